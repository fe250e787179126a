"""From a plan to a fresh state: sizes, filters and tables."""

from __future__ import annotations

import functools
import math
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from streamwsf.dsp import design, filterbank
from streamwsf.dsp.jit import Floats, Record
from streamwsf.dsp.lanes import LANES
from streamwsf.engine import state
from streamwsf.engine.settings import CRITERIA, Plan

WHITE_WINDOW_HOPS = 21  # short, so that a burst of muscle noise is met at once
COLOURED_WINDOW_HOPS = 64
BACKGROUND_WINDOW_HOPS = 40
PACING_SPIKE_S = 0.004


def fresh_state(plan: Plan) -> tuple[NDArray[np.void], Floats]:
    """The engine's record, in an array of one, and its tape."""
    engines = np.frombuffer(bytearray(_fresh_record(plan)), state.ENGINE)
    tape = np.zeros((state.TAPE_ROWS, engines[0]["length"]))
    tape[state.FAULT] = state.MISSING
    return engines, tape


@functools.lru_cache(maxsize=16)
def _fresh_record(plan: Plan) -> bytes:
    """Kept, because a service may have to start a hundred engines within one hop."""
    engines = np.zeros(1, state.ENGINE)
    e: Record = engines.view(np.recarray)[0]
    for name, value in asdict(plan.profile).items():
        e.profile[name] = value
    e.fs, e.hop, e.ahead_hops, e.components = plan.fs, plan.hop, plan.ahead_hops, plan.components
    e.criterion = CRITERIA.index(plan.criterion)
    e.out = plan.hop * math.ceil(1.1 / plan.profile.slow_hz * plan.fs / plan.hop)
    e.length = e.out + (plan.ahead_hops + 1) * plan.hop
    e.shown, e.rhythm.main, e.warming = -1, -1, True
    e.input.flat_samples = round(plan.profile.flat_s * plan.fs)
    e.input.rail_samples = round(0.75 * plan.profile.delay_s * plan.fs)
    knots = plan.ahead_hops + 1 + round(0.6 / plan.profile.baseline_hz[0] * plan.fs / plan.hop)
    e.trend.knots = min(knots, state.MAX_KNOTS)
    e.trend.weights = state.HOLD_WEIGHT
    e.spectra["ridge_hz"] = plan.profile.band_hz[0]
    _hum(e.hum, plan)
    _stft(e.stft, plan)
    _bank(e.bank, plan)
    if plan.profile.anchored:
        _matcher(e.matcher, plan)
    return engines.tobytes()


def _hops(plan: Plan, usual: int) -> int:
    """A window of `usual` hops of the profile's own length, in hops of this plan's."""
    return int(np.clip(round(usual * plan.profile.hop_s * plan.fs / plan.hop), 5, state.MAX_RANKED))


def _hum(hum: Record, plan: Plan) -> None:
    """A line for each harmonic of each mains frequency, where it falls after aliasing."""
    found: list[float] = []
    for mains_hz in plan.mains_hz:
        parent = len(found)
        for harmonic in range(1, state.MAX_LINES // 2 + 1):
            alias_hz = abs(math.remainder(harmonic * mains_hz, plan.fs))
            if alias_hz >= plan.profile.hum_above_hz and all(abs(alias_hz - other) > 3 for other in found):
                hum.lines[len(found)].parent = parent
                found.append(alias_hz)
    hum.count = len(found)
    if found:
        hum.highpass[0] = design.highpass(0.7 * min(found) / plan.fs)
    for line, alias_hz in zip(hum.lines, found, strict=False):
        line.nominal = 2 * math.pi * alias_hz / plan.fs
        line.correction = 1 / design.response(hum.highpass, np.array([alias_hz / plan.fs]))[0]


def _stft(stft: Record, plan: Plan) -> None:
    low, high = plan.profile.band_hz
    top_hz = min(2.2 * high, plan.fs / 2)
    stft.decimation = max(1, int(plan.fs / (2.4 * top_hz)))
    stft.bins = bins = min(math.ceil(top_hz * 4 * math.pi * plan.profile.spectrum_s), state.MAX_BINS)
    step_s = stft.decimation / plan.fs
    poles = np.exp((2j * np.pi * top_hz * np.arange(bins) / bins - 1 / plan.profile.spectrum_s) * step_s)
    stft.poles[:, :bins] = poles.real, poles.imag
    stft.candidates_hz = np.geomspace(low, high, state.CANDIDATES)
    stft.places = stft.candidates_hz * bins / top_hz


@functools.lru_cache(maxsize=16)
def cepstrum_kernels(bins: int, places: tuple[float, ...]) -> Floats:
    """For each candidate fundamental, the tapered cosine that gives the cepstrum at its period. Shared by engines."""
    k = np.arange(bins)
    taper = np.cos(np.pi / 2 * k / bins) ** 0.5 * (k >= 0.5 * places[0])
    cosines = np.cos(2 * np.pi * k / np.array(places)[:, None])
    kernels = aligned_rows(len(places), bins)
    kernels[:, :bins] = taper * (cosines - (cosines @ taper / taper.sum())[:, None])
    return kernels


def _matcher(matcher: Record, plan: Plan) -> None:
    edges = np.array(plan.profile.match_edges_hz)
    matcher.decimation = max(1, int(plan.fs / (3 * edges[-1])))
    rate = plan.fs / matcher.decimation
    matcher.taps = taps = min(round(plan.profile.match_s * rate), state.MAX_TAPS)
    matcher.taper[:taps] = np.hanning(taps + 2)[1:-1] ** 2
    matcher.taper /= matcher.taper.sum()
    matcher.freedom = 2 * np.diff(edges) * plan.profile.match_s
    grid = np.linspace(0, 0.5, 2000)
    for band in range(state.MATCH_BANDS):
        matcher.sections[band] = design.highpass(edges[band] / rate), design.lowpass(edges[band + 1] / rate)
        matcher.white_gain[band] = np.mean(np.abs(design.response(matcher.sections[band], grid)) ** 2)
        matcher.levels[band].size = _hops(plan, BACKGROUND_WINDOW_HOPS)
    matcher.white_gain /= matcher.decimation
    matcher.spike_step = max(1, round(PACING_SPIKE_S * plan.fs))
    filter_delay = 0.2 / edges[2] * plan.fs
    matcher.lag = (3.5 + (taps - 1) / 2) * matcher.decimation + filter_delay + 2 * matcher.spike_step


def _bank(bank: Record, plan: Plan) -> None:
    bank.levels = levels = int(np.clip(round(math.log2(plan.fs / 2 / plan.profile.slow_hz)), 1, state.MAX_LEVELS))
    bank.margin = whole_lanes(filterbank.margin(2 ** (levels - 1)))
    bank.quiet = int(np.clip(math.floor(math.log2(max(plan.fs / 4 / plan.profile.quiet_hz, 1))), 0, levels - 1))
    bank.white_gain[: levels + 1] = design.octave_gains(levels)
    for level in range(levels + 1):
        centre_hz = plan.fs / 2 ** (level + 1.5)
        octaves = max(math.log2(centre_hz / plan.profile.slow_hz), 0)
        bank.thresholds[level] = min(plan.profile.threshold * plan.profile.threshold_rise**octaves, 20.0)
        if centre_hz > plan.profile.burst_above_hz:
            # The spectrum of muscle noise is level up to about 30 Hz, and may fall steeply from there.
            bank.burst_limit[level] = np.interp(math.log2(centre_hz), np.log2([8, 16, 32]), [0.3, 1.0, 16.0])
        bank.median_to_mean[level] = (1 - 2 / (9 * (2 + plan.hop / 2 ** (level + 1)))) ** -3
        bank.rankings[level].size = _hops(plan, WHITE_WINDOW_HOPS if level <= bank.quiet else COLOURED_WINDOW_HOPS)


def whole_lanes(length: int) -> int:
    return -(-length // LANES) * LANES


def aligned_rows(rows: int, length: int) -> Floats:
    """Zeros in which every row starts on a cache line, and is at least `length` long."""
    length = whole_lanes(length)
    space = np.zeros(rows * length + LANES)
    skip = -(space.ctypes.data // 8) % LANES
    return space[skip : skip + rows * length].reshape(rows, length)
