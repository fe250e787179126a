"""Finds the stretches of a recording that are clean enough to stand for the truth.

A network that is shown a noisy record as the truth learns to keep noise.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from streamwsf.dsp.jit import Floats
from streamwsf.training.scene import FS, Scene, between, centred_band, complex_size

CLEAN = 0.16  # the most `roughness` in a clean stretch: 16 dB under the signal
GROUP = 10  # beats that are compared with their own median
FEWEST = 8  # beats in a stretch
COMPLEX_S = 0.07  # on each side of a beat. Its own changes of size are no noise.


class Stretch(NamedTuple):
    whole: Scene
    leads: list[int]
    first: int
    last: int

    def played(self, rng: Generator, length: int, speed: float, leads: int) -> Scene:
        """So many of its leads, with complexes of unit size. It repeats if it is too short."""
        chosen, needed = rng.permutation(self.leads)[:leads], round(speed * length) + 2
        latest = np.searchsorted(self.whole.beats, self.whole.beats[self.last] - needed)
        first = int(rng.integers(self.first, max(latest - 1, self.first) + 1))
        scene = self.whole.looped(first, self.last, needed).played(0, speed, length)
        x = scene.x[:, chosen] - np.median(scene.x[:, chosen], axis=0)
        return replace(scene, x=x / complex_size(x, scene.beats[scene.ventricular != 1]), pure=True)


def roughness(scene: Scene) -> Floats:
    """For each beat and lead: the RMS of what the median beat leaves between the complexes, over the lead's RMS.

    An ectopic or early beat, and one beside it, takes the value of its neighbours.
    """
    beats, x = scene.beats.astype(int), centred_band(scene.x, 0.67, 100)
    intervals = np.diff(beats, prepend=0, append=len(x))
    period = min(np.median(intervals), FS)
    offsets = np.arange(-round(0.3 * period), round(0.55 * period))
    plain = ~ndimage.binary_dilation(scene.ventricular == 1) & (
        np.minimum(intervals[:-1], intervals[1:]) > 0.8 * period
    )
    if plain.sum() < FEWEST // 2:
        return np.full((len(beats), x.shape[1]), np.inf)
    found = []
    for group in np.array_split(beats[plain], max(plain.sum() // GROUP, 1)):
        cycles = x[group[:, None] + offsets]
        median = np.median(cycles, axis=0)
        left = (cycles - median)[:, np.abs(offsets) > COMPLEX_S * FS]
        found.append(np.sqrt((left**2).mean(axis=1) / ((median**2).mean(axis=0) + 1e-18)))
    return np.column_stack([np.interp(beats, beats[plain], lead) for lead in np.concatenate(found).T])


def stretches(scene: Scene, rough: Floats, leads: int) -> list[Stretch]:
    """Runs of beats that are clean in one lead, or in two leads together. `rough` is the scene's `roughness`."""
    steady = ndimage.uniform_filter1d(np.minimum(rough, 1.0), 5, axis=0) < CLEAN
    clean = steady & (rough < 2 * CLEAN) & (scene.known[scene.beats.astype(int)] > 0)[:, None]
    clean &= (np.diff(scene.beats, prepend=scene.beats[0]) < 2.5 * FS)[:, None]
    count, found = clean.shape[1], []
    for chosen in ([(k + j) % count for j in range(leads)] for k in range(count if count >= leads else 0)):
        for (run,) in ndimage.find_objects(ndimage.label(clean[:, chosen].all(axis=1))[0]):
            if scene.beats[run.stop - 1] - scene.beats[run.start] > 12 * FS and run.stop - run.start > FEWEST:
                found.append(Stretch(scene, chosen, run.start, run.stop - 1))
    return found


def any_speed(rng: Generator, scene: Scene) -> float:
    """Near 1, or now and then fast enough to give an infant's rate and narrow complex."""
    fastest = np.median(np.diff(scene.beats)) / (0.27 * FS) if len(scene.beats) > 3 else 0.0
    return between(rng, 1.45, min(fastest, 2.4)) if fastest > 1.5 and rng.random() < 0.14 else between(rng, 0.65, 1.45)
