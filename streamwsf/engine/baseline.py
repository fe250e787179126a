"""Step 6, first half: the baseline, taken from what the model leaves so that it does not bend the ST segment."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import clip, follow, slide
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.dsp.trend import whittaker
from streamwsf.engine.state import BASELINE, CLEAN, FAULT, HOLD_WEIGHT, MODEL, SOUND, TRUST

POWER_MEMORY_HOPS = 30


@kernel
def estimate_baseline(e: Record, tape: Floats, work: Floats) -> None:
    """Write BASELINE from the published hop on: a curve through one knot a hop, as supple as the wander needs."""
    trend, n = e.trend, e.trend.knots
    first = n - e.ahead_hops - 1
    slide(trend.values[:n], 1)
    slide(trend.weights[:n], 1)
    for knot in range(first, n):
        _place_knot(e, tape, knot, e.out + (knot - first) * e.hop)
    calm, rough = e.profile.baseline_hz[0], e.profile.baseline_hz[1]
    cutoff_hz = calm + (rough - calm) * min(e.profile.wander_scale * math.sqrt(_wander(e, trend.values[first])), 1.3)
    solved = trend.solved
    whittaker(trend.values[:n], trend.weights[:n], (2 * math.pi * cutoff_hz * e.hop / e.fs) ** -4, solved[:n], work)
    solved[n] = 2 * solved[n - 1] - solved[n - 2]
    start = trend.last
    for knot in range(first, n):
        end, piece = 0.5 * (solved[knot] + solved[knot + 1]), tape[BASELINE, e.out + (knot - first) * e.hop :]
        for i in range(e.hop):
            piece[i] = start + (end - start) * (i + 0.5) / e.hop
        start = end
    trend.last = 0.5 * (solved[first] + solved[first + 1])


@kernel
def _place_knot(e: Record, tape: Floats, knot: int, at: int) -> None:
    clean, model, fault, trust = tape[CLEAN, at:], tape[MODEL, at:], tape[FAULT, at:], tape[TRUST, at:]
    total = squares = trusted = 0.0
    origin = clean[0] - model[0]
    for i in range(e.hop):
        left = clean[i] - (model[i] if fault[i] == SOUND else 0.0) - origin
        total, squares, trusted = total + left, squares + left * left, trusted + min(trust[i], 1.0)
    spread = max(squares / e.hop - (total / e.hop) ** 2, 0.0)
    weight = e.profile.unmodelled + (1.0 - e.profile.unmodelled) * trusted / e.hop
    if e.signal_power > 0.0:
        leap = origin + total / e.hop - e.trend.last
        weight /= 1.0 + (spread + 0.1 * leap * leap) / (4.0 * e.signal_power)  # a spike or a rail is no wander
    # A knot that says nothing holds the curve lightly where it was, which keeps the equations well conditioned.
    weight *= fault[0] == SOUND
    e.trend.weights[knot] = weight + HOLD_WEIGHT
    e.trend.values[knot] = (weight * (origin + total / e.hop) + HOLD_WEIGHT * e.trend.last) / (weight + HOLD_WEIGHT)


@kernel
def _wander(e: Record, value: float) -> float:
    """The recent power just below the signal's band, as a share of the signal's."""
    trend = e.trend
    pace = min(2 * math.pi * 0.7 * e.profile.baseline_hz[1] * e.hop / e.fs, 1.0)
    trend.smooth[0] += pace * (value - trend.smooth[0])
    trend.smooth[1] += pace * (trend.smooth[0] - trend.smooth[1])
    trend.smooth[2] += 0.3 * pace * (trend.smooth[1] - trend.smooth[2])
    if e.signal_power > 0.0:
        share = clip((trend.smooth[1] - trend.smooth[2]) ** 2 / e.signal_power, 0.0, 10.0)
        trend.wander += 0.12 * pace * (share - trend.wander)
    wander: float = trend.wander
    return wander


@kernel
def measure_power(e: Record, tape: Floats) -> None:
    """Follow the power of the signal above its baseline, and of what the model leaves of it, at the published hop."""
    signal = residual = 0.0
    for i in range(e.out, e.out + e.hop):
        level = tape[CLEAN, i] - tape[BASELINE, i]
        signal, residual = signal + level * level, residual + (level - tape[MODEL, i]) ** 2
    if tape[FAULT, e.out] == SOUND:
        pace = e.hop / (e.profile.hop_s * e.fs * POWER_MEMORY_HOPS)
        e.signal_power = follow(e.signal_power, signal / e.hop, pace)
        e.residual_power = follow(e.residual_power, residual / e.hop, 2 * pace)
