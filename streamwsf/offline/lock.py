"""Gauss-Newton steps that lock a smooth phase and amplitude to every harmonic of the wave shape."""

from __future__ import annotations

import math

import numpy as np

from streamwsf.dsp.jit import Floats
from streamwsf.dsp.splines import Spline
from streamwsf.offline.model import Mask, Track
from streamwsf.offline.regression import LEAST_MSE, wave
from streamwsf.offline.selection import consistent_shape

PHASE_PENALTY = 3
"""The order of the penalised difference. A high one follows a rate's slow swings and cuts the noise above them."""
AMPLITUDE_PENALTY = 2
KNOT_CYCLES = 1.0
"""Knots any closer would let the phase bend the wave shape itself."""


class Lock:
    """One component's phase and amplitude as splines, started from its ridge."""

    def __init__(self, start: Track, known: Mask) -> None:
        samples = np.arange(len(known))
        self._known, self._ridge = known, start.frequency
        cycle = 1 / float(np.median(start.frequency[known]))
        self._spline = Spline(len(known), KNOT_CYCLES * cycle)
        places = self._spline.places
        inside = places.clip(0, samples[-1])
        beyond = (places - inside) * np.interp(places, samples, start.frequency)
        self._phase = np.interp(places, samples, start.phase) + beyond
        self._amplitude = np.interp(places, samples, start.amplitude)
        self.track = Track(self._spline(self._amplitude), self._spline(self._phase), self._ridge)
        self._top = start.highest_order(known, len(known))

    def improve(self, x: Floats, locked_orders: int, drawn_orders: int) -> Floats:
        """One step on the phase, against up to `locked_orders` harmonics, then one on the amplitude. Returns A·s(φ)."""
        known, track = self._known, self.track
        shape = consistent_shape(x, known, track, min(self._top, drawn_orders))
        residual = (x - track.amplitude * wave(shape, track.phase)) * known
        variance = (residual @ residual + LEAST_MSE * (x @ x)) / known.sum() + 1e-300
        turning = (2j * math.pi * np.arange(len(shape)) * shape)[: locked_orders + 1]
        slope = track.amplitude * wave(turning, track.phase) * known
        self._phase = self._spline.step(self._phase, slope, residual, variance, PHASE_PENALTY)
        phase = self._spline(self._phase)
        cycle = wave(shape, phase) * known
        sizes = self._spline.step(self._amplitude, cycle, x - track.amplitude * cycle, variance, AMPLITUDE_PENALTY)
        amplitude = np.maximum(self._spline(sizes), 0)
        usual = amplitude[known].mean() + 1e-300
        self._amplitude, self.track = sizes / usual, Track(amplitude / usual, phase, self._ridge)
        return amplitude * cycle
