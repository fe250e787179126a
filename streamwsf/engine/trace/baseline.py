"""The baseline: a Whittaker smoother, taken from what the model leaves so that it does not bend the ST segment."""

from __future__ import annotations

import math
from typing import Annotated

from streamwsf.dsp.basics import clip, copy, follow, mean, slide
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.dsp.trend import whittaker
from streamwsf.engine.stream import BASELINE, CLEAN, FAULT, MODEL, MODELLED, VALID, Stream

MAX_KNOTS = 384
HOLD_WEIGHT = 0.005  # of a knot with no signal, against 1 for a good one
STIFF, FLEXIBLE = 0.35, 0.85  # shares of the heart's frequency that the two baselines' cut-offs may reach
POWER_MEMORY_HOPS = 30


class Trend(Record):
    knots: int
    values: Annotated[Floats, MAX_KNOTS]
    weights: Annotated[Floats, MAX_KNOTS]
    solved: Annotated[Floats, MAX_KNOTS + 1]
    last: float
    smooth: Annotated[Floats, 3]
    wander: float
    cutoff_hz: float
    stiff_hz: float  # the cut-off of the baseline that the shapes learn above
    spread: float  # the usual variance within a knot
    signal_power: float  # above the baseline
    residual_power: float  # of what the model leaves of that


def prepare(trend: Trend, s: Stream) -> None:
    trend.knots = min(s.ahead_hops + 1 + round(0.6 / s.profile.baseline_hz[0] * s.fs / s.hop), MAX_KNOTS)
    trend.weights[:] = HOLD_WEIGHT


@kernel
def estimate(trend: Trend, s: Stream, beat_hz: float, stale: float, buffer: Floats, work: Floats) -> None:
    """Write BASELINE from the published hop on: a curve through one knot a hop, as flexible as the wander needs.

    `beat_hz` is the frequency of the beats, or 0 if there are none. While their shape is `stale`, what it leaves
    repeats with them, and the curve stiffens so as not to follow that.
    """
    n = trend.knots
    first = n - s.ahead_hops - 1
    slide(trend.values[:n], 1)
    slide(trend.weights[:n], 1)
    for knot in range(first, n):
        _place_knot(trend, s, buffer, knot, s.out + (knot - first) * s.hop)
    calm, rough = s.profile.baseline_hz[0], s.profile.baseline_hz[1]
    wander = _wander(trend, s, trend.values[first], mean(buffer[MODELLED, s.out : s.out + s.hop]) if beat_hz else 1.0)
    trend.cutoff_hz, solved = calm + (rough - calm) * min(s.profile.wander_scale * math.sqrt(wander), 1.3), trend.solved
    trend.stiff_hz = min(s.profile.band_hz[0], STIFF * beat_hz) if beat_hz else s.profile.band_hz[0]
    trend.cutoff_hz = (
        min(trend.cutoff_hz, (FLEXIBLE + stale * (STIFF - FLEXIBLE)) * beat_hz) if beat_hz else trend.cutoff_hz
    )
    _smooth(trend, s, trend.cutoff_hz, solved[:n], work)
    solved[n] = 2 * solved[n - 1] - solved[n - 2]
    start = trend.last
    for knot in range(first, n):
        end, piece = 0.5 * (solved[knot] + solved[knot + 1]), buffer[BASELINE, s.out + (knot - first) * s.hop :]
        for i in range(s.hop):
            piece[i] = start + (end - start) * (i + 0.5) / s.hop
        start = end
    trend.last = 0.5 * (solved[first] + solved[first + 1])


@kernel
def _smooth(trend: Trend, s: Stream, cutoff_hz: float, out: Floats, work: Floats) -> None:
    stiffness = (2 * math.pi * cutoff_hz * s.hop / s.fs) ** -4
    whittaker(trend.values[: trend.knots], trend.weights[: trend.knots], stiffness, out, work)


@kernel
def for_fitting(trend: Trend, s: Stream, buffer: Floats, at: int, out: Floats, work: Floats) -> None:
    """The baseline that the shapes learn above, for the past hop at `at`. Call it before this hop's `estimate`.

    It is never flexible enough to follow a cycle. So whatever repeats with the beats goes to the shapes, and once they
    draw it the published baseline lets it go.
    """
    stiff_hz, knot = min(trend.stiff_hz, trend.cutoff_hz), trend.knots - s.ahead_hops - (s.out - at) // s.hop
    if not stiff_hz > 0.0 or knot < 1 or (trend.cutoff_hz <= trend.stiff_hz and not s.profile.has_qrs):
        copy(out, buffer[BASELINE, at : at + s.hop])
        return
    solved = work[0, : trend.knots]
    _smooth(trend, s, stiff_hz, solved, work[1:])
    start, end = 0.5 * (solved[knot - 1] + solved[knot]), 0.5 * (solved[knot] + solved[knot + 1])
    for i in range(s.hop):
        out[i] = start + (end - start) * (i + 0.5) / s.hop


@kernel
def _place_knot(trend: Trend, s: Stream, buffer: Floats, knot: int, at: int) -> None:
    clean, model, fault, modelled = buffer[CLEAN, at:], buffer[MODEL, at:], buffer[FAULT, at:], buffer[MODELLED, at:]
    total = squares = modelled_share = 0.0
    origin = clean[0] - model[0]
    for i in range(s.hop):
        left = clean[i] - (model[i] if fault[i] == VALID else 0.0) - origin
        total, squares, modelled_share = total + left, squares + left * left, modelled_share + modelled[i]
    spread = max(squares / s.hop - (total / s.hop) ** 2, 0.0)
    weight = s.profile.unmodelled + (1.0 - s.profile.unmodelled) * modelled_share / s.hop
    if trend.signal_power > 0.0:
        leap = origin + total / s.hop - trend.last
        weight /= 1.0 + (spread + 0.1 * leap * leap) / (4.0 * trend.signal_power)  # a spike or a rail is no wander
    if s.profile.has_qrs and trend.signal_power > 0.0:
        # A complex that is too new to be drawn would pull the baseline its way before every beat.
        weight /= 1.0 + spread / (4.0 * trend.spread + 0.003 * trend.signal_power)
        if at == s.out:
            trend.spread = follow(trend.spread, min(spread, 4.0 * trend.spread + 0.01 * trend.signal_power), 0.05)
    # A knot with no signal holds the curve lightly where it was, which keeps the equations well conditioned.
    weight *= fault[0] == VALID
    trend.weights[knot] = weight + HOLD_WEIGHT
    trend.values[knot] = (weight * (origin + total / s.hop) + HOLD_WEIGHT * trend.last) / (weight + HOLD_WEIGHT)


@kernel
def _wander(trend: Trend, s: Stream, value: float, modelled_share: float) -> float:
    """The recent power just below the signal's band, as a share of the signal's. A beat not drawn is no wander."""
    alpha = min(2 * math.pi * 0.7 * s.profile.baseline_hz[1] * s.hop / s.fs, 1.0)
    trend.smooth[0] += alpha * max(modelled_share, s.profile.unmodelled) * (value - trend.smooth[0])
    trend.smooth[1] += alpha * (trend.smooth[0] - trend.smooth[1])
    trend.smooth[2] += 0.3 * alpha * (trend.smooth[1] - trend.smooth[2])
    if trend.signal_power > 0.0:
        share = clip((trend.smooth[1] - trend.smooth[2]) ** 2 / trend.signal_power, 0.0, 10.0)
        trend.wander += 0.12 * alpha * (share - trend.wander)
    wander: float = trend.wander
    return wander


@kernel
def measure_power(trend: Trend, s: Stream, buffer: Floats) -> None:
    """Follow the power of the signal above its baseline, and of what the model leaves of it, at the published hop."""
    signal = residual = 0.0
    for i in range(s.out, s.out + s.hop):
        level = buffer[CLEAN, i] - buffer[BASELINE, i]
        signal, residual = signal + level * level, residual + (level - buffer[MODEL, i]) ** 2
    if buffer[FAULT, s.out] == VALID:
        alpha = s.hop / (s.profile.hop_s * s.fs * POWER_MEMORY_HOPS)
        trend.signal_power = follow(trend.signal_power, signal / s.hop, alpha)
        trend.residual_power = follow(trend.residual_power, residual / s.hop, 2 * alpha)
