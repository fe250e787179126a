"""The signal in three bands, and how well a template explains a stretch of it."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from streamwsf.dsp import design
from streamwsf.dsp.basics import biquads, despike, dot, interpolate, slide, vertex
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine import quantiles
from streamwsf.engine.quantiles import SortedWindow
from streamwsf.engine.stream import Stream

BANDS = 3
MAX_TAPS = 64
HISTORY = 320  # the longest hop, the detector's lags and a stretch, at the highest rate
BACKGROUND_HOPS = 40
PACING_SPIKE_S = 0.004
PRIOR_FREEDOM = 4.0  # how many values the background level is worth, against those in the stretch itself
QUIET_SHARE = 0.3  # the quantile of the hops' power that lies between complexes even at 200 a minute
QUIET_TO_MEAN = 1.6
SEARCH = 0.25  # share of a stretch by which the detector's time may be out
TIMING_ERROR = 0.06  # and by which it usually is, for a complex


class Matcher(Record):
    decimation: int
    taps: int
    spike_step: int
    delay: float  # of the bands, behind the signal
    sections: Annotated[Floats, BANDS, 2, 6]
    memory: Annotated[Floats, BANDS, 2, 2]
    freedom: Annotated[Floats, BANDS]  # independent values in a stretch
    white_gain: Annotated[Floats, BANDS]
    total: float  # of the samples since the last decimated one
    count: int
    history: Annotated[Floats, BANDS, HISTORY]  # newest last
    hop_power: Annotated[Floats, BANDS]
    hop_count: int
    levels: Annotated[list[SortedWindow], BANDS]
    noise: Annotated[Floats, BANDS]


class Stretch(Record):
    """The bands around an anchor."""

    taps: Annotated[Floats, BANDS, MAX_TAPS]
    power: Annotated[Floats, BANDS]


def prepare(m: Matcher, s: Stream) -> None:
    edges = np.array(s.profile.match_edges_hz)
    m.decimation = max(1, int(s.fs / (3 * edges[-1])))
    rate = s.fs / m.decimation
    m.taps = min(round(s.profile.match_s * rate), MAX_TAPS)
    m.freedom[:] = 2 * np.diff(edges) * s.profile.match_s
    for band in range(BANDS):
        m.sections[band] = design.highpass(edges[band] / rate), design.lowpass(edges[band + 1] / rate)
        gain = design.response(m.sections[band], np.linspace(0, 0.5, 2000))
        m.white_gain[band] = np.mean(np.abs(gain) ** 2) / m.decimation
        quantiles.prepare(m.levels[band], s, BACKGROUND_HOPS)
    m.spike_step = max(1, round(PACING_SPIKE_S * s.fs))
    m.delay = 0.2 / edges[2] * s.fs + 2 * m.spike_step + (m.decimation - 1) / 2


@kernel
def take_hop(m: Matcher, s: Stream, clean: Floats, white: float, rectified: Floats) -> None:
    """Filter the last hop of `clean`. `rectified` gets the size of its upper bands, for the STFT."""
    despike(rectified, clean[len(clean) - s.hop - 4 * m.spike_step :], m.spike_step)
    at = HISTORY - (m.count + s.hop) // m.decimation
    for band in range(BANDS):
        slide(m.history[band], HISTORY - at)
    for i in range(s.hop):
        m.total += rectified[i]
        m.count += 1
        if m.count == m.decimation:
            for band in range(BANDS):
                y = m.history[band, at] = biquads(m.sections[band], m.memory[band], m.total / m.count)
                m.hop_power[band] += y * y
            m.total, m.count, m.hop_count, at = 0.0, 0, m.hop_count + 1, at + 1
        rectified[i] = abs(m.history[1, at - 1]) + abs(m.history[2, at - 1])
    for band in range(BANDS):
        if not s.profile.has_qrs:  # no part of the cycle is quiet, so only the white noise is known
            m.noise[band] = white * m.white_gain[band]
        elif m.hop_count >= 4:
            quantiles.push(m.levels[band], m.hop_power[band] / m.hop_count)
            m.noise[band] = QUIET_TO_MEAN * quantiles.quantile(m.levels[band], QUIET_SHARE)
            m.hop_power[band] = 0.0
        m.noise[band] = max(m.noise[band], 1e-150)
    if m.hop_count >= 4:
        m.hop_count = 0


@kernel
def _place(m: Matcher, now: int, time: float) -> float:
    """Where in the history the stretch around `time` begins."""
    return HISTORY - 1 - (now - 1 - m.count - m.delay - time) / m.decimation - 0.5 * (m.taps - 1)


@kernel
def reach(m: Matcher, now: int) -> float:
    """The latest time around which a template can be looked for."""
    return now - 1 - m.count - m.delay - ((0.5 + SEARCH) * m.taps + 1) * m.decimation


@kernel
def take_stretch(m: Matcher, now: int, time: float, stretch: Stretch) -> None:
    place = min(max(_place(m, now, time), 1.0), HISTORY - m.taps - 1.001)
    for band in range(BANDS):
        taps = stretch.taps[band, : m.taps]
        interpolate(taps, m.history[band], place)
        stretch.power[band] = max(dot(taps, taps) / m.taps, 1e-150)


@kernel
def align(m: Matcher, s: Stream, shape: Stretch, time: float, scores: Floats) -> float:
    """The time near `time` at which `shape` fits best, to a fraction of a sample."""
    place, width = _place(m, s.now, time), int(SEARCH * m.taps + 0.5)
    last = min(max(int(place + 0.5) + width, 2 * width), HISTORY - m.taps)
    first, best = last - 2 * width, 0
    for k in range(2 * width + 1):
        scores[k] = -0.5 * m.taps * ((first + k - place) / (TIMING_ERROR * m.taps)) ** 2 * s.profile.has_qrs
    for band in range(BANDS):
        weight = m.freedom[band] / (m.noise[band] + s.profile.variability * shape.power[band])
        for k in range(2 * width + 1):
            scores[k] += weight * dot(shape.taps[band, : m.taps], m.history[band, first + k :])
    for k in range(2 * width + 1):
        if scores[k] > scores[best]:
            best = k
    fraction = vertex(scores[best - 1], scores[best], scores[best + 1]) if 0 < best < 2 * width else 0.0
    return time + (first + best + fraction - place) * m.decimation


@kernel
def compare(
    m: Matcher, s: Stream, shape: Stretch, seen: Stretch, products: Floats
) -> tuple[float, float, float, float]:
    """The log-likelihood ratio of `shape` against noise, its misfit, its gain, and that gain's precision.

    Each band's noise level is itself uncertain, which makes the band a Student's t: a burst in one band lowers that
    band's weight instead of vetoing the cycle, and a large event that the shape does not explain earns nothing.
    """
    variability, gain, own = s.profile.variability, 1.0, 1.0
    for band in range(BANDS):
        products[band] = dot(seen.taps[band, : m.taps], shape.taps[band]) / m.taps
    for again in range(2):
        both = own = 0.0
        for band in range(BANDS):
            variance, freedom = m.noise[band] + variability * shape.power[band], m.freedom[band]
            left = _left(shape, seen, products, band, gain) if again else variance
            weight = freedom * (PRIOR_FREEDOM + freedom) / (PRIOR_FREEDOM * variance + freedom * left)
            both, own = both + weight * products[band], own + weight * shape.power[band]
        gain = max(both / own, 1e-6)
    match_llr = misfit = expected = 0.0
    for band in range(BANDS):
        variance, freedom = m.noise[band] + variability * gain * gain * shape.power[band], m.freedom[band]
        prior, left = PRIOR_FREEDOM * variance, _left(shape, seen, products, band, gain)
        match_llr += (
            0.5 * (PRIOR_FREEDOM + freedom) * math.log((prior + freedom * seen.power[band]) / (prior + freedom * left))
        )
        misfit, expected = misfit + freedom * math.log((m.noise[band] + left) / variance), expected + freedom
    return match_llr, misfit / expected, gain, own


@kernel
def _left(shape: Stretch, seen: Stretch, products: Floats, band: int, gain: float) -> float:
    return float(max(seen.power[band] - 2.0 * gain * products[band] + gain * gain * shape.power[band], 0.0))


@kernel
def resemblance(m: Matcher, s: Stream, shape: Stretch, seen: Stretch, products: Floats) -> tuple[float, float]:
    """Their correlation, and the logarithm of the ratio of their sizes, with the noise allowed for.

    `products` is as `compare` left it.
    """
    both = own = other = 0.0
    for band in range(BANDS):
        weight = m.freedom[band] / (m.noise[band] + 10.0 * s.profile.variability * shape.power[band])
        both, own = both + weight * products[band], own + weight * shape.power[band]
        other += weight * max(seen.power[band] - m.noise[band], 0.3 * seen.power[band])
    return both / math.sqrt(own * other), 0.5 * math.log(other / own)
