"""Puts smooth components back as a `Memory` has them, where replaying the past has not locked them.

A replay is too short for some components, and an older checkpoint holds only the last two cycles of each.
"""

from __future__ import annotations

import math

import numpy as np

from streamwsf.dsp.jit import Complexes, Floats
from streamwsf.engine.checkpoints.memory import Memory
from streamwsf.engine.shape import fitting, tracking
from streamwsf.engine.shape.fitting import Fit
from streamwsf.engine.shape.tracking import Track
from streamwsf.engine.state import Engine
from streamwsf.engine.stream import CLEAN, Stream

SAME_FREQUENCY = 0.15  # share
SETTLED_HOPS = 1e6


def relock(e: Engine, memory: Memory, buffer: Floats) -> None:
    """`e` has just taken the replay, and `buffer` is its own."""
    s, end = e.stream, e.stream.ahead_hops + 1
    remembered = {int(row): memory.cycles[memory.cycles[:, 1] == row] for row in memory.cycles[:, 1]}
    turns = {k: cycles[-1, 0] - cycles[-2, 0] for k, cycles in remembered.items()}
    found = [s.hop / track.frequency for track in e.tracks if track.present[1 : end + 1].all()]
    if all(any(abs(other / turn - 1) < SAME_FREQUENCY for other in found) for turn in turns.values()):
        return
    for track in e.tracks:
        track.active = track.locked = False
        track.present[:] = 0.0
    for k, cycles in remembered.items():
        track, size = e.tracks[k], cycles[-1, 2]
        _restore_fit(e.fits[k], s, memory.shapes[k], turns[k], memory.levels[1])
        _restore_track(track, s, s.hop / turns[k], size, s.hop * e.fits[k].power)
        times = s.hop * np.arange(-end, 1) - s.waiting
        inside = np.clip(times, cycles[0, 0], cycles[-1, 0])
        track.phases[: end + 1] = np.interp(inside, cycles[:, 0], np.arange(len(cycles))) + (times - inside) / turns[k]
        track.shown_turn = (track.phases[end] - track.phases[0]) / end
        track.phases[: end + 1] += round(memory.levels[2] - track.phases[1])
        track.drift = buffer[CLEAN, -round(max(turns.values())) :].mean()


def _restore_track(track: Track, s: Stream, frequency: float, size: float, energy: float) -> None:
    """`energy` is the shape's, in a hop."""
    track.active = track.locked = True
    track.age, track.steady, track.hops_off_ridge = SETTLED_HOPS, SETTLED_HOPS, 0.0
    track.frequency = track.mean_frequency = frequency
    track.frequency_variance, track.walk = (tracking.RIDGE_ERROR * frequency) ** 2, tracking.FIRST_WALK
    track.noise = track.bias = track.drift_slope = 0.0
    track.with_phase[:] = track.with_frequency[:] = track.with_amplitude[:] = 0.0
    track.amplitudes[:], track.present[: s.ahead_hops + 2] = size, 1.0
    track.slow[:] = track.fast[:] = size**2 * energy


def _restore_fit(fit: Fit, s: Stream, shape: Complexes, cycle: float, white: float) -> None:
    """The sums of a whole window of this shape in white noise, with every phase seen equally often."""
    fit.cycle, fit.top = cycle, fitting.highest_order(s, cycle)
    shape, weight = np.trim_zeros(shape[: fit.top], "b"), 0.5 / fitting.WEIGHT_FLOOR
    fit.order = fit.reached = len(shape)
    fit.moments[:] = fit.products[:] = fit.coefficients[:] = fit.lagged[:] = 0.0
    fit.coefficients[:, 1 : len(shape) + 1] = shape.real, shape.imag
    fit.power = math.fsum(np.abs(shape) ** 2) / 2
    fit.moments[0, 0] = fit.weight = weight * s.profile.window_s * s.fs
    fit.weight_squared, fit.energy = weight * fit.weight, fit.weight * (fit.power + white)
    fit.products[:, 1 : len(shape) + 1] = fit.weight * shape.real / 2, -fit.weight * shape.imag / 2
