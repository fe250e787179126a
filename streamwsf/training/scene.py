"""A stretch of signal whose truth is known, and the small tools that every maker of one needs."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from scipy import signal

from streamwsf.dsp import design, records
from streamwsf.dsp.jit import Floats, compiled, kernel
from streamwsf.engine.detection import features
from streamwsf.engine.profiles import Profile

FS = 240.0
"""Scenes are made at twice the ECG detector's rate. A pulse or a breath is made on the same clock, played faster."""
FRAME = 2 * features.STRIDE  # samples

_Item = TypeVar("_Item")


@dataclass
class Scene:
    """Times are in samples. In every array of labels NaN means that the truth is not known."""

    x: Floats
    """Samples, or samples by leads."""
    beats: Floats
    ventricular: Floats
    """For each beat: 1 if it is ventricular."""
    known: Floats
    """For each sample: 1 where `beats` is complete, else 0."""
    label: Floats
    """For each sample, the target of the detector's output `FIBRILLATION`, or for a wave of `UPRIGHT`."""
    pure: bool = True
    """Whether it is known to hold little noise of its own."""

    def played(self, start: float, speed: float, length: int) -> Scene:
        """`length` samples from `start` on, at `speed` times the pace."""
        at = np.minimum(start + speed * np.arange(length), len(self.x) - 1.001)
        below, beats = at.astype(int), (self.beats - start) / speed
        share = (at - below).reshape(-1, *[1] * (self.x.ndim - 1))
        inside = (beats >= 0) & (beats < length) & (self.beats < at[-1])
        x = (1 - share) * self.x[below] + share * self.x[below + 1]
        known = self.known[below] * (at < at[-1])
        return Scene(x, beats[inside], self.ventricular[inside], known, self.label[below], self.pure)

    def looped(self, first: int, last: int, length: int) -> Scene:
        """The cycles from the beat `first` to the beat `last`, repeated for `length` samples."""
        before = 0.35 * np.diff(self.beats[first : last + 1]).min()
        start, stop = (max(int(self.beats[k] - before), 0) for k in (first, last))
        loop = self.x[start:stop] - np.linspace(self.x[start], self.x[stop], stop - start, endpoint=False)
        turns, at = np.arange(length // len(loop) + 1), np.arange(length) % len(loop)
        beats = (self.beats[first:last] - start + len(loop) * turns[:, None]).ravel()
        ventricular, inside = np.tile(self.ventricular[first:last], len(turns)), beats < length
        return Scene(
            loop[at], beats[inside], ventricular[inside], self.known[start + at], self.label[start + at], self.pure
        )

    def spliced(self, other: Scene, start: int, stop: int) -> Scene:
        """With `other` in its place from `start` to `stop`, joined with no step."""
        inside = (np.arange(len(self.x)) >= start) & (np.arange(len(self.x)) < stop)
        x = np.where(inside, other.x, self.x)
        for at in (start, stop):
            if 0 < at < len(x):
                x[at:] += (x[at - 1] - x[at]) * np.exp(-np.arange(len(x) - at) / (0.3 * FS))
        ours, theirs = (self.beats < start) | (self.beats >= stop), (other.beats >= start) & (other.beats < stop)
        beats = np.r_[self.beats[ours], other.beats[theirs]]
        order = np.argsort(beats)
        return replace(
            self,
            x=x,
            beats=beats[order],
            ventricular=np.r_[self.ventricular[ours], other.ventricular[theirs]][order],
            known=np.where(inside, other.known, self.known),
            label=np.where(inside, other.label, self.label),
            pure=self.pure and other.pure,
        )


@kernel
def _extract(extractors: Any, samples: Floats, frames: Floats) -> int:
    return features.extract(extractors[0], samples, frames)


def detector_frames(x: Floats, profile: Profile, step: float = 1.0) -> Floats:
    """The frames of a scene's signal, which is sampled every `step` of the scene's samples."""
    extractors, frames = (
        records.blank(features.Extractor),
        np.zeros((int(len(x) * step / FRAME) + 1, features.FEATURES)),
    )
    fs = 2 * profile.detector_hz / step
    features.prepare(records.opened(features.Extractor, extractors), fs, profile.detector_hz, profile.detector_above_hz)
    return frames[: compiled(_extract)(extractors, np.ascontiguousarray(x - x[0]), frames)]


def beatless(x: Floats, label: float = 0.0) -> Scene:
    return Scene(x, np.zeros(0), np.zeros(0), np.ones(len(x)), np.full(len(x), label))


def interrupted(rng: Generator, scene: Scene, other: Scene) -> Scene:
    """`other` takes over between two beats, for a while or for good."""
    length = len(scene.x)
    rests = scene.beats[:-1] + rng.uniform(0.55, 0.75) * np.diff(scene.beats)
    if len(rests) < 3:
        return scene
    start = rng.choice(rests[: 2 * len(rests) // 3])
    later = rests[rests > start + FS * between(rng, 1, 20)]
    return scene.spliced(other, int(start), int(later[0]) if len(later) else length)


def complex_size(x: Floats, beats: Floats) -> Any:
    """The median peak-to-peak size of the complexes, for each lead."""
    near = np.clip(beats.astype(int)[:, None] + np.arange(-15, 16), 0, len(x) - 1)
    return (np.median(np.ptp(x[near], axis=1), axis=0) if len(near) else 3 * x.std(axis=0)) + 1e-9


def between(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def sign(rng: Generator) -> float:
    return 1.0 if rng.random() < 0.5 else -1.0


def one_of(rng: Generator, items: list[_Item] | tuple[_Item, ...]) -> _Item:
    return items[rng.integers(len(items))]


def by_share(rng: Generator, shares: Mapping[_Item, float]) -> _Item:
    weights = np.array(list(shares.values()))
    return list(shares)[rng.choice(len(weights), p=weights / weights.sum())]


def band(x: Floats, low_hz: float, high_hz: float) -> Floats:
    """A causal band-pass."""
    sections = np.array([design.highpass(low_hz / FS), design.lowpass(high_hz / FS)])
    out: Floats = signal.sosfilt(sections, x - x[0], axis=0)
    return out


def centred_band(x: Floats, low_hz: float, high_hz: float) -> Floats:
    """A band-pass that moves nothing in time."""
    return band(band(x, low_hz, high_hz)[::-1], low_hz, high_hz)[::-1]


def drift(rng: Generator, length: int, hz: float) -> Floats:
    """A smooth random curve of about unit size that changes `hz` times a second."""
    at = rng.random() + np.arange(length) * (hz / FS)
    knots, below = rng.standard_normal(int(at[-1]) + 2), at.astype(int)
    share = at - below
    curve: Floats = knots[below] + share * share * (3 - 2 * share) * np.diff(knots)[below]
    return curve


def placed(shape: Floats, middle: int, times: Floats, gains: Floats, length: int) -> Floats:
    """A copy of `shape` for each time, with its sample `middle` there."""
    x = np.zeros(length + 2 * len(shape))
    for at, gain in zip(np.round(times).astype(int) - middle + len(shape), gains, strict=True):
        if 0 <= at <= length + len(shape):
            x[at : at + len(shape)] += gain * shape
    return x[len(shape) : -len(shape)]


@functools.cache
def seconds(length: int) -> Floats:
    return np.arange(length) / FS


def rhythm(rng: Generator, period_s: float, length: int, shortest_s: float) -> tuple[Floats, Floats]:
    """The times of a steady, swaying, changing or irregular rhythm's beats, and for each whether it is ectopic."""
    count = int(2.5 * length / FS / period_s) + 8
    spread = rng.uniform(0.1, 0.3) if rng.random() < 0.2 else between(rng, 0.002, 0.06)
    sway = between(rng, 0.005, 0.12) * np.sin(np.arange(count) * rng.uniform(0.3, 1.8))
    intervals = period_s * np.exp(spread * rng.standard_normal(count) + sway)
    if rng.random() < 0.12:
        intervals[rng.integers(count // 3 + 1) :] *= between(rng, 0.5, 2)
    if rng.random() < 0.1:  # beats that are dropped
        intervals *= 1 + (rng.random(count) < 0.2)
    ectopic, kind = np.zeros(count, bool), rng.random()
    if kind < 0.12:
        ectopic[:: rng.integers(2, 5)] = True
    elif kind < 0.45:
        ectopic = rng.random(count) < between(rng, 0.03, 0.3)
    early = ectopic * intervals * rng.uniform(0.1, 0.5) * rng.uniform(0.85, 1.15, count)
    # The next beat keeps to the old rhythm, starts a new one, or comes as if the ectopic beat had not been.
    pause = one_of(rng, (early, early, 0.4 * early, 0 * early, early - ectopic * intervals))
    intervals += np.roll(pause, 1) - early
    if rng.random() < 0.1:  # a run of them
        run = slice(start := rng.integers(count // 3 + 1), start + rng.integers(2, 30))
        ectopic[run], intervals[run] = True, shortest_s * rng.uniform(1.2, 2.5)
    times = np.round(FS * (np.cumsum(np.maximum(intervals, shortest_s)) - rng.uniform(2, 3) * period_s))
    return times, ectopic.astype(float)
