"""Tracks with a smooth phase: the paper's, from the band around each ridge, and those locked to the wave shape."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline

from streamwsf.dsp import gabor
from streamwsf.dsp.jit import Floats
from streamwsf.offline import ridges
from streamwsf.offline.lock import Lock
from streamwsf.offline.model import Mask, Progress, Track, Tracking, no_rhythm
from streamwsf.offline.regression import draw
from streamwsf.offline.selection import consistent_shape

WIDEST_REACH = 0.4
"""Of the fundamental: the most that the band around the ridge reaches to either side, clear of the second harmonic."""
REACH_SPREADS = 4.0
"""Otherwise it reaches this many of the window's standard deviations in frequency."""
APART_SPREADS = 2.0
"""Ridges closer than this many are one."""
TRACKING_ORDER = 60
"""The most harmonics that are peeled off, or locked to."""
LOCK_ORDERS = (1, 2, 4, 8, 16, TRACKING_ORDER, TRACKING_ORDER)
"""A harmonic joins once the lower ones have brought the phase within its reach."""
BASELINE_BELOW = 0.25
"""Of the band's low end."""


def track(
    x: Floats, known: Mask, band: ridges.Band, width: float, components: int, refine: bool, progress: Progress
) -> Tracking:
    """Peel the ridges one after another, then estimate each again from what the others leave."""
    baseline = _slow_part(x, known, band) if refine else np.zeros(len(x))
    tracks: list[Track] = []
    models = np.zeros((components, len(x)))
    turns = [*range(components)] * (1 if components == 1 else 2)
    for turn, i in enumerate(turns):
        models[i] = 0
        rest = (x - baseline - models.sum(axis=0)) * known
        frequency = ridges.find_ridge(rest, known, band, width)
        if turn >= len(turns) - components and not (
            ridges.stands_out(rest, known, width, frequency)
            and all(_apart(frequency[known], other.frequency[known], width) for other in tracks[:i])
        ):
            raise no_rhythm(i)
        tracks[i : i + 1] = [_from_ridge(rest, known, width, frequency, narrow=refine and components == 1)]
        if components > 1:
            top = tracks[i].highest_order(known, TRACKING_ORDER)
            models[i] = draw(consistent_shape(rest, known, tracks[i], top), tracks[i])
        progress((turn + 1) / len(turns) * (0.3 if refine else 1))
    if refine:
        locks = [Lock(found, known) for found in tracks]
        for turn, most in enumerate(LOCK_ORDERS):
            for i, lock in enumerate(locks):
                models[i] = 0
                models[i] = lock.improve(x - baseline - models.sum(axis=0), most, TRACKING_ORDER)
            baseline = _slow_part(x - models.sum(axis=0), known, band)
            progress(0.3 + 0.7 * (turn + 1) / len(LOCK_ORDERS))
        tracks = [lock.track for lock in locks]
    return Tracking([_with_own_frequency(found) for found in tracks], baseline, known)


def _apart(one: Floats, other: Floats, width: float) -> bool:
    """Whether the window can mostly tell two ridges apart. If not, one is only what the other's model missed."""
    return bool(np.median(np.abs(one - other)) > APART_SPREADS / (2 * math.pi * width))


def _with_own_frequency(found: Track) -> Track:
    """The phase's slope over two cycles in place of the ridge, whose swings the window has flattened."""
    span = round(2 / float(np.median(found.frequency)))
    return replace(found, frequency=ndimage.uniform_filter1d(np.gradient(found.phase), span, mode="nearest"))


def _from_ridge(x: Floats, known: Mask, width: float, frequency: Floats, narrow: bool) -> Track:
    """Algorithm 1, steps 4 and 5. A `narrow` band lets in too little noise to slip a cycle, and so starts a lock."""
    usual = float(np.median(frequency[known]))
    reach = min(WIDEST_REACH * usual, (1.0 if narrow else REACH_SPREADS) / (2 * math.pi * width))
    at = gabor.centres(len(x), min(0.15 / reach, width / 2))
    carrier = np.cumsum(frequency)
    sums = gabor.band_sum(x, known, width, at, frequency[at], reach)
    slow = CubicSpline(at, sums * np.exp(-2j * np.pi * carrier[at]))(np.arange(len(x)))
    amplitude = np.abs(slow)
    amplitude /= amplitude[known].mean() + 1e-300
    return Track(amplitude, carrier + np.unwrap(np.angle(slow)) / (2 * np.pi), frequency)


def _slow_part(x: Floats, known: Mask, band: ridges.Band) -> Floats:
    """What lies well below the band. Each end is mirrored, and each gap bridged."""
    places = np.arange(len(x))
    bridged = x if known.all() else np.interp(places, places[known], x[known])
    cutoff = BASELINE_BELOW * band[0]
    sections = signal.butter(4, cutoff, fs=1, output="sos")
    return signal.sosfiltfilt(sections, bridged, padtype="even", padlen=min(len(x) - 1, round(3 / cutoff)))
