"""Puts real ectopic beats, changes of conduction, pauses and ST shifts into a recording of one or two leads."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from streamwsf.dsp.jit import Floats
from streamwsf.training.hearts import MIDDLE, TIMES, atrial_waves
from streamwsf.training.scene import FS, Scene, between, centred_band, complex_size, one_of, placed, sign

ROUGHEST = 0.4  # of the beats around one that is cut out
ALIKE = 12  # beats that stand for one focus
UNLIKE = 0.4  # a beat that differs from the usual one by this share is labelled as a ventricular one is
FUSED = 0.88  # a beat that comes after this share of the interval fuses with the usual one


def ventricular_beats(scene: Scene, rough: Floats) -> Floats:
    """A recording's ventricular beats, as beats by `TIMES` by two leads, in units of its usual complex."""
    x = centred_band(scene.x[:, [0, -1]], 0.3, 115)
    x = x / complex_size(x, scene.beats[scene.ventricular == 0])
    room = np.diff(scene.beats, prepend=0, append=len(x)) / FS
    usable = (scene.ventricular == 1) & (room[:-1] > 0.35) & (room[1:] > 0.6) & (rough.max(axis=1) < ROUGHEST)
    usable &= (scene.beats > MIDDLE) & (scene.beats < len(x) - len(TIMES))
    found = [
        _cut(x[int(scene.beats[k]) - MIDDLE :][: len(TIMES)], -0.15, min(0.58, room[k + 1] - 0.18))
        for k in np.flatnonzero(usable)
    ]
    return np.reshape(found, (-1, len(TIMES), 2))


def _cut(x: Floats, first_s: float, last_s: float) -> Floats:
    """What lies between two of `TIMES`, above the line that joins its ends, and faded in and out."""
    first, last = np.searchsorted(TIMES, [first_s, last_s])
    share = np.clip((TIMES - first_s) / (last_s - first_s), 0, 1)[:, None]
    fade = np.interp(TIMES, [first_s, first_s + 0.025, last_s - 0.025, last_s], [0, 1, 1, 0])[:, None]
    cut: Floats = fade * (x - x[first] - share * (x[last] - x[first]))
    return cut


def _stretched(shape: Floats, factor: float) -> Floats:
    return np.column_stack([np.interp(TIMES / factor, TIMES, lead, 0, 0) for lead in shape.T])


def _focus(rng: Generator, donors: list[Floats], leads: int, period_s: float, widest: float) -> list[Floats]:
    """Like beats of one donor, at another size and width, and either way up."""
    beats = one_of(rng, donors)
    distances = ((beats - beats[rng.integers(len(beats))]) ** 2).sum(axis=(1, 2))
    beats = beats[np.argsort(distances)[: min(ALIKE, len(beats) // 4 + 1)]][..., rng.permutation(2)[:leads]]
    size = np.ptp(beats[0], axis=0) + 1e-9
    gains = np.clip(size * between(rng, 0.55, 1.4), 0.35, 3.5) / size * rng.choice([-1, 1], leads)
    width = between(rng, 0.75, widest) * min(period_s / 0.6, 1.0) ** 0.7
    return [_stretched(gains * beat, width) for beat in beats]


class _Editor:
    """Takes beats out of a scene, and puts others in."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.kept = scene, np.ones(len(scene.beats), bool)
        self.x = np.pad(scene.x, ((len(TIMES), len(TIMES)), (0, 0)), "edge")
        self.added: list[tuple[float, float]] = []

    def _around(self, time: float) -> Floats:
        return self.x[int(time) - MIDDLE + len(TIMES) :][: len(TIMES)]

    def take(self, k: int, with_p_wave: bool, share: float = 1.0) -> Floats:
        before_s, after_s = np.diff(self.scene.beats[k - 1 : k + 2]) / FS
        first_s = -min(0.27, 0.34 * before_s) if with_p_wave else -min(0.09, 0.16 * before_s)
        shape = _cut(self._around(self.scene.beats[k]), first_s, min(0.58, 0.68 * after_s))
        self._around(self.scene.beats[k])[:] -= share * shape
        self.kept[k] = False
        return shape

    def put(self, shape: Floats, time: float, ventricular: float) -> None:
        self._around(time)[:] += shape
        self.added.append((float(int(time)), ventricular))

    def result(self) -> Scene:
        added = np.reshape(self.added, (-1, 2))
        beats = np.r_[self.scene.beats[self.kept], added[:, 0]]
        ventricular, order = np.r_[self.scene.ventricular[self.kept], added[:, 1]], np.argsort(beats)
        return replace(
            self.scene, x=self.x[len(TIMES) : -len(TIMES)], beats=beats[order], ventricular=ventricular[order]
        )


def with_ectopic_beats(
    rng: Generator, scene: Scene, donors: list[Floats], least_share: float, widest: float = 1.2
) -> Scene:
    """Some beats give way to early ones: lone, in a bigeminy or in runs; ventricular, fused or supraventricular."""
    beats, editor, leads = scene.beats, _Editor(scene), scene.x.shape[1]
    if len(beats) < 6 or not donors:
        return scene
    period = float(np.median(np.diff(beats)))
    foci = [
        (_focus(rng, donors, leads, period / FS, widest), rng.uniform(0.45, 0.98))
        for _ in range(one_of(rng, (1, 1, 2, 3)))
    ]
    share, every = between(rng, least_share, 0.4), one_of(rng, (0, 0, 0, 0, 0, 0, 2, 3))
    atrial, runs, k = one_of(rng, (0, 0, 0, 0.3, 0.9)), one_of(rng, (0, 0, 0.1, 0.4)), 1
    while (k := k + 1) < len(beats) - 1:
        due = k % every == 0 and rng.random() < 0.9 if every else rng.random() < share
        if not due or (scene.ventricular[k - 1 : k + 2] == 1).any() or not editor.kept[k - 1]:
            continue
        shapes, coupling = one_of(rng, foci)
        interval = beats[k] - beats[k - 1]
        time = beats[k - 1] + min(max(min(coupling * rng.normal(1, 0.05), 1.0) * interval, 0.3 * FS), interval)
        if rng.random() < atrial:
            editor.put(editor.take(k, True) * rng.uniform(0.8, 1.1), time, 0.0)
        elif time - beats[k - 1] > FUSED * interval:
            weight = min(rng.uniform(0.35, 1.3), 1.0)
            editor.take(k, False, weight)
            editor.put(weight * one_of(rng, shapes), max(time, beats[k] - 0.03 * FS), 1.0 if weight > 0.7 else np.nan)
        else:
            spacing = FS * rng.uniform(0.3, 0.55)
            times = time + spacing * np.arange(one_of(rng, (2, 2, 3, 5, 9)) if rng.random() < runs else 1)
            hidden = [j for j in range(k, len(beats) - 1) if j == k or beats[j] < times[-1] + 0.36 * FS]
            for j in hidden:
                editor.take(j, rng.random() < 0.5)
            for at in times[(times < beats[hidden[-1] + 1] - 0.3 * FS) | (times == time)]:
                editor.put(one_of(rng, shapes) * rng.uniform(0.9, 1.1), at, 1.0)
            k = hidden[-1]
    return editor.result()


def with_other_conduction(rng: Generator, scene: Scene) -> Scene:
    """Runs of beats come on time with another complex and T wave, as with an intermittent bundle branch block."""
    editor, leads, other = _Editor(scene), scene.x.shape[1], False
    switches, width = between(rng, 0.03, 0.5), rng.uniform(0.9, 1.5)
    times_s, sizes = (
        np.array([-0.09, -0.045, 0, 0.045, 0.1, 0.25, 0.45]),
        between(rng, 0.08, 0.5) * np.array([0, 0.5, 1, 1, 0.3, 0.6, 0]),
    )
    change = np.column_stack([np.interp(TIMES, times_s, sizes * rng.normal(0, 0.7, len(sizes))) for _ in range(leads)])
    change, gain = ndimage.gaussian_filter1d(change, 0.01 * FS, axis=0), between(rng, 0.7, 1.3)
    for k in range(1, len(scene.beats) - 1):
        other ^= rng.random() < switches * (2 if other else 1)
        if other and scene.ventricular[k] != 1:
            shape = editor.take(k, False)
            wider = shape + np.interp(TIMES, [0.07, 0.15], [1, 0])[:, None] * (_stretched(shape, width) - shape)
            unlike = (gain * wider + change - shape).std() > UNLIKE * shape.std()
            editor.put(gain * wider + change, scene.beats[k], 1.0 if unlike else np.nan)
    return editor.result()


def in_atrial_fibrillation(rng: Generator, scene: Scene) -> Scene:
    """The same complexes and T waves at irregular times, over fibrillatory or flutter waves."""
    editor, length, period = _Editor(scene), len(scene.x), np.median(np.diff(scene.beats)) * between(rng, 0.75, 1.1)
    shapes = [editor.take(k, False) for k in range(1, len(scene.beats) - 1) if scene.ventricular[k] != 1]
    unrest = between(rng, 0.01, 0.15)
    waves = np.column_stack([atrial_waves(rng, length, unrest) for _ in range(scene.x.shape[1])])
    editor = _Editor(replace(scene, x=waves, beats=np.zeros(0), ventricular=np.zeros(0)))
    intervals = period * np.exp(rng.uniform(0.08, 0.28) * rng.standard_normal(2 * len(scene.beats)))
    for time, shape in zip(np.cumsum(np.maximum(intervals, 0.3 * FS)), itertools.cycle(shapes)):
        if time < length:
            editor.put(shape, time, 0.0)
    return editor.result()


def with_block(rng: Generator, scene: Scene) -> Scene:
    """Complexes are dropped, now and then or for a long while. Their P waves may stay."""
    editor, count = _Editor(scene), len(scene.beats)
    if count < 8:
        return scene
    numbers, start = np.arange(1, count - 1), rng.integers(count // 5 + 1, count * 3 // 4)
    dropped = numbers % rng.integers(2, 7) == 0 if rng.random() < 0.3 else numbers < start + between(rng, 2, 60)
    with_p_wave = rng.random() < 0.35
    for k in numbers[dropped & (numbers >= start)]:
        editor.take(k, with_p_wave)
    return editor.result()


def with_st_shift(rng: Generator, scene: Scene) -> Scene:
    """Episodes in which every ST segment is raised or lowered. Each begins and ends at once, or over some beats."""
    length, count = len(scene.x), len(scene.beats)
    corners_s = np.cumsum([rng.uniform(0.02, 0.05), 0.03, rng.uniform(0.08, 0.18), rng.uniform(0.06, 0.15)])
    shift = np.interp(TIMES, corners_s, [0, 1, rng.uniform(0.6, 1.5), 0])
    gains = np.cumsum(np.isin(np.arange(count), np.cumsum(rng.integers(12, 40, count // 12 + 1)))) % 2.0
    gains = ndimage.uniform_filter1d(gains, one_of(rng, (1, 1, 1, 5, 15)))
    sizes = [sign(rng) * between(rng, 0.06, 0.4) for _ in range(scene.x.shape[1])]
    return replace(scene, x=scene.x + np.outer(placed(shift, MIDDLE, scene.beats, gains, length), sizes))
