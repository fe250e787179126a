"""From a scene to what the detector sees of it under noise, and what it should say."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from streamwsf.dsp.jit import Floats
from streamwsf.engine.detection.detector import FIBRILLATION, FIRST_LAG, LAGS, NOISE, OUTPUTS, UPRIGHT
from streamwsf.engine.profiles import Profile
from streamwsf.training import artefacts, waves
from streamwsf.training.scene import FRAME, FS, Scene, band, between, detector_frames, sign

FRAMES = 480
LENGTH = FRAMES * FRAME
# For complexes and for waves: the band in which noise matters, and its RMS there at which the answer NOISE is one half.
HALF_READABLE = {True: (1.5, 35.0, 0.15), False: (1.0, 10.0, 0.22)}


class Source(Protocol):
    noises: dict[str, Floats]
    mix: Any

    def scene(self, rng: Generator, length: int) -> Scene: ...


def disturbance(
    rng: Generator, recorded: Mapping[str, Floats], mix: Mapping[str, float], size: float, length: int
) -> Floats:
    """Hiss, and up to three other noises, for a signal whose RMS is `size`."""
    noise = size * between(rng, 0.002, 0.1) * rng.standard_normal(length)
    for _ in range(rng.choice(4, p=[0.2, 0.45, 0.25, 0.1])):
        strength = rng.uniform(0.4, 1.5) if rng.random() < 0.5 else between(rng, 0.08, 2.5)
        noise += size * strength * artefacts.noise(rng, recorded, mix, length)
    if rng.random() < 0.06:  # a knock that dwarfs the signal
        hit = slice(at := rng.integers(length), at + round(FS * between(rng, 0.02, 3)))
        noise[hit] += size * between(rng, 3, 100) * artefacts.noise(rng, recorded, mix, length)[hit]
    return noise


def example(rng: Generator, source: Source, profile: Profile) -> tuple[Floats, Floats]:
    """Frames, and the right answer to each, which is NaN where it is not known."""
    scene = source.scene(rng, LENGTH + 2 * FRAME)
    length = len(scene.x)
    size = float(np.clip(band(scene.x, 0.7, 100).std(), 0.1, 0.4))
    noise = disturbance(rng, source.noises, source.mix, size, length) * (1.0 if scene.pure else between(rng, 0.05, 1))
    x = artefacts.amplified(rng, scene.x + noise)
    if rng.random() < 0.06:
        scene, x = _with_gap(rng, scene, x)
    way_up = sign(rng)
    x = way_up * x
    step = between(rng, 1, 2 * profile.detector_hz / profile.min_fs) if rng.random() < 0.2 else 1.0
    if step > 1:
        x = np.interp(np.arange(0, length, step), np.arange(length), np.convolve(x, [0.25, 0.5, 0.25], "same"))
    ends = FRAME * np.arange(1, FRAMES + 1) - 1
    answers = np.full((FRAMES, OUTPUTS), np.nan)
    beat, nearest = _nearness(scene.beats, ends)
    answers[:, FIBRILLATION if profile.has_qrs else UPRIGHT] = scene.label[np.maximum(ends - LAGS * FRAME, 0)]
    if profile.has_qrs:
        series = [beat, np.where(beat > 0.5, np.r_[scene.ventricular, 0][nearest], np.nan)]
    else:
        series = [beat, _nearness(waves.troughs(scene), ends)[0]]
        if way_up * (x[np.argmax(x != x[0])] - x[0]) < 0:  # it is seen upside down
            series, answers[:, UPRIGHT] = series[::-1], 1 - answers[:, UPRIGHT]
    for k, targets in enumerate(series):
        targets = np.where(scene.known[ends] > 0, targets, np.nan)
        for lag in range(FIRST_LAG, FIRST_LAG + LAGS):
            answers[lag:, k * LAGS + lag - FIRST_LAG] = targets[:-lag]
    if scene.pure:
        low_hz, high_hz, half = HALF_READABLE[profile.has_qrs]
        ratio = (artefacts.level(band(noise, low_hz, high_hz), 40)[ends] / half) ** 2
        # With no wave there is nothing to measure the noise against.
        waveless = np.isnan(answers[:, UPRIGHT]) & (not profile.has_qrs)
        answers[:, NOISE] = np.where(waveless, np.nan, ratio / (1 + ratio))
    return detector_frames(x, profile, step)[:FRAMES], answers


def _with_gap(rng: Generator, scene: Scene, x: Floats) -> tuple[Scene, Floats]:
    """With its level held for a while, as the engine holds it where there is no signal."""
    start = int(rng.integers(len(x)))
    stop = min(start + round(FS * between(rng, 0.05, 6)), len(x) - 1)
    x, known = np.r_[x[:start], np.full(stop - start, x[start]), x[stop:] - x[stop] + x[start]], scene.known.copy()
    for edge in (start, stop):
        known[max(edge - 3 * FRAME, 0) : edge + 3 * FRAME] = 0
    kept = (scene.beats < start) | (scene.beats >= stop)
    return replace(scene, beats=scene.beats[kept], ventricular=scene.ventricular[kept], known=known), x


def _nearness(times: Floats, ends: Any) -> tuple[Floats, Any]:
    """For each frame: 1 if one of `times` is within a frame or so, falling to 0; and which is the nearest."""
    if not len(times):
        return np.zeros(len(ends)), np.zeros(len(ends), int)
    distances = np.abs(ends[:, None] - times) / FRAME
    nearest, gaps = distances.argmin(axis=1), np.diff(times, prepend=-np.inf, append=np.inf) / FRAME
    reach = np.minimum(0.28 * np.minimum(gaps[:-1], gaps[1:]), 1.6)[nearest]
    return np.clip(0.5 + 1.5 * (reach - distances.min(axis=1)), 0, 1), nearest
