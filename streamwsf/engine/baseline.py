"""Step 7: the baseline, taken from what the model leaves so that it does not bend the ST segment."""

from __future__ import annotations

import math
from typing import Annotated

from streamwsf.dsp.basics import clip, copy, follow, mean, slide
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.dsp.trend import whittaker
from streamwsf.engine.stream import BASELINE, CLEAN, FAULT, MODEL, SOUND, TRUST, Stream

MAX_KNOTS = 384
HOLD_WEIGHT = 0.005  # of a knot with no signal, against 1 for a good one
STIFF, SUPPLE = 0.35, 0.85  # shares of the heart's frequency that the two baselines' cut-offs may reach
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
def estimate(trend: Trend, s: Stream, beat_hz: float, stale: float, tape: Floats, work: Floats) -> None:
    """Write BASELINE from the published hop on: a curve through one knot a hop, as supple as the wander needs.

    `beat_hz` is the frequency of the beats, or 0 if there are none. While their shape is `stale`, what it leaves
    repeats with them, and the curve stiffens so as not to follow that.
    """
    n = trend.knots
    first = n - s.ahead_hops - 1
    slide(trend.values[:n], 1)
    slide(trend.weights[:n], 1)
    for knot in range(first, n):
        _place_knot(trend, s, tape, knot, s.out + (knot - first) * s.hop)
    calm, rough = s.profile.baseline_hz[0], s.profile.baseline_hz[1]
    wander = _wander(trend, s, trend.values[first], mean(tape[TRUST, s.out : s.out + s.hop]) if beat_hz else 1.0)
    trend.cutoff_hz, solved = calm + (rough - calm) * min(s.profile.wander_scale * math.sqrt(wander), 1.3), trend.solved
    trend.stiff_hz = min(s.profile.band_hz[0], STIFF * beat_hz) if beat_hz else s.profile.band_hz[0]
    trend.cutoff_hz = (
        min(trend.cutoff_hz, (SUPPLE + stale * (STIFF - SUPPLE)) * beat_hz) if beat_hz else trend.cutoff_hz
    )
    _smooth(trend, s, trend.cutoff_hz, solved[:n], work)
    solved[n] = 2 * solved[n - 1] - solved[n - 2]
    start = trend.last
    for knot in range(first, n):
        end, piece = 0.5 * (solved[knot] + solved[knot + 1]), tape[BASELINE, s.out + (knot - first) * s.hop :]
        for i in range(s.hop):
            piece[i] = start + (end - start) * (i + 0.5) / s.hop
        start = end
    trend.last = 0.5 * (solved[first] + solved[first + 1])


@kernel
def _smooth(trend: Trend, s: Stream, cutoff_hz: float, out: Floats, work: Floats) -> None:
    stiffness = (2 * math.pi * cutoff_hz * s.hop / s.fs) ** -4
    whittaker(trend.values[: trend.knots], trend.weights[: trend.knots], stiffness, out, work)


@kernel
def under_shapes(trend: Trend, s: Stream, tape: Floats, at: int, out: Floats, work: Floats) -> None:
    """The baseline that the shapes learn above, for the past hop at `at`. Call it before this hop's `estimate`.

    It is never supple enough to follow a cycle. So whatever repeats with the beats goes to the shapes, and once they
    draw it the published baseline lets it go.
    """
    stiff_hz, knot = min(trend.stiff_hz, trend.cutoff_hz), trend.knots - s.ahead_hops - (s.out - at) // s.hop
    if not stiff_hz > 0.0 or knot < 1 or (trend.cutoff_hz <= trend.stiff_hz and not s.profile.spiky):
        copy(out, tape[BASELINE, at : at + s.hop])
        return
    solved = work[2, : trend.knots]
    _smooth(trend, s, stiff_hz, solved, work)
    start, end = 0.5 * (solved[knot - 1] + solved[knot]), 0.5 * (solved[knot] + solved[knot + 1])
    for i in range(s.hop):
        out[i] = start + (end - start) * (i + 0.5) / s.hop


@kernel
def _place_knot(trend: Trend, s: Stream, tape: Floats, knot: int, at: int) -> None:
    clean, model, fault, trust = tape[CLEAN, at:], tape[MODEL, at:], tape[FAULT, at:], tape[TRUST, at:]
    total = squares = trusted = 0.0
    origin = clean[0] - model[0]
    for i in range(s.hop):
        left = clean[i] - (model[i] if fault[i] == SOUND else 0.0) - origin
        total, squares, trusted = total + left, squares + left * left, trusted + trust[i]
    spread = max(squares / s.hop - (total / s.hop) ** 2, 0.0)
    weight = s.profile.unmodelled + (1.0 - s.profile.unmodelled) * trusted / s.hop
    if trend.signal_power > 0.0:
        leap = origin + total / s.hop - trend.last
        weight /= 1.0 + (spread + 0.1 * leap * leap) / (4.0 * trend.signal_power)  # a spike or a rail is no wander
    if s.profile.spiky and trend.signal_power > 0.0:
        # A complex that is too new to be drawn would pull the baseline its way before every beat.
        weight /= 1.0 + spread / (4.0 * trend.spread + 0.003 * trend.signal_power)
        if at == s.out:
            trend.spread = follow(trend.spread, min(spread, 4.0 * trend.spread + 0.01 * trend.signal_power), 0.05)
    # A knot that says nothing holds the curve lightly where it was, which keeps the equations well conditioned.
    weight *= fault[0] == SOUND
    trend.weights[knot] = weight + HOLD_WEIGHT
    trend.values[knot] = (weight * (origin + total / s.hop) + HOLD_WEIGHT * trend.last) / (weight + HOLD_WEIGHT)


@kernel
def _wander(trend: Trend, s: Stream, value: float, trusted: float) -> float:
    """The recent power just below the signal's band, as a share of the signal's. A beat not drawn is no wander."""
    pace = min(2 * math.pi * 0.7 * s.profile.baseline_hz[1] * s.hop / s.fs, 1.0)
    trend.smooth[0] += pace * max(trusted, s.profile.unmodelled) * (value - trend.smooth[0])
    trend.smooth[1] += pace * (trend.smooth[0] - trend.smooth[1])
    trend.smooth[2] += 0.3 * pace * (trend.smooth[1] - trend.smooth[2])
    if trend.signal_power > 0.0:
        share = clip((trend.smooth[1] - trend.smooth[2]) ** 2 / trend.signal_power, 0.0, 10.0)
        trend.wander += 0.12 * pace * (share - trend.wander)
    wander: float = trend.wander
    return wander


@kernel
def measure_power(trend: Trend, s: Stream, tape: Floats) -> None:
    """Follow the power of the signal above its baseline, and of what the model leaves of it, at the published hop."""
    signal = residual = 0.0
    for i in range(s.out, s.out + s.hop):
        level = tape[CLEAN, i] - tape[BASELINE, i]
        signal, residual = signal + level * level, residual + (level - tape[MODEL, i]) ** 2
    if tape[FAULT, s.out] == SOUND:
        pace = s.hop / (s.profile.hop_s * s.fs * POWER_MEMORY_HOPS)
        trend.signal_power = follow(trend.signal_power, signal / s.hop, pace)
        trend.residual_power = follow(trend.residual_power, residual / s.hop, 2 * pace)
