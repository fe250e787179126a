"""Filter coefficients. Frequencies are in cycles a sample; importing scipy.signal would add a second to start-up."""

from __future__ import annotations

import functools
import math

import numpy as np

from streamwsf.dsp.jit import Complexes, Floats


def _butterworth(cutoff: float, sign: float) -> Floats:
    angle = 2 * math.pi * min(cutoff, 0.45)
    alpha, cos = math.sin(angle) / math.sqrt(2), math.cos(angle)
    edge = (1 - sign * cos) / 2
    return np.array([edge, 2 * sign * edge, edge, 1 + alpha, -2 * cos, 1 - alpha]) / (1 + alpha)


def lowpass(cutoff: float) -> Floats:
    """A second-order Butterworth section, in SciPy's `sos` layout."""
    return _butterworth(cutoff, 1.0)


def highpass(cutoff: float) -> Floats:
    """A second-order Butterworth section, in SciPy's `sos` layout."""
    return _butterworth(cutoff, -1.0)


def response(sections: Floats, frequencies: Floats) -> Complexes:
    """The complex gain of a chain of sections."""
    powers = np.exp(-2j * np.pi * np.outer(np.arange(3), frequencies))
    gain: Complexes = np.prod((sections[:, :3] @ powers) / (sections[:, 3:] @ powers), axis=0)
    return gain


@functools.cache
def octave_gains(levels: int) -> tuple[float, ...]:
    """The variance that unit white noise leaves in each band of `filterbank`, finest first, and in the remainder."""
    angles = np.pi * (np.arange(8 << levels) + 0.5) / (8 << levels)
    passed, gains = np.ones(len(angles)), []
    for level in range(levels):
        half = 0.5 + 0.5625 * np.cos(2**level * angles) - 0.0625 * np.cos(3 * 2**level * angles)
        gains.append(float(np.mean((passed * (1 - half)) ** 2)))
        passed = passed * half
    return (*gains, float(np.mean(passed**2)))
