"""ECG scenes: recordings with their authors' labels, changed at random, among made-up hearts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from streamwsf.dsp.jit import Floats
from streamwsf.errors import InputError
from streamwsf.training import artefacts, corpus, hearts
from streamwsf.training.corpus import Recording
from streamwsf.training.scene import FS, Scene, between, centred_band, interrupted, one_of, sign

FIBRILLATION = ("VF", "VFIB", "VFL")
NOT_LEADS = ("PLETH", "ABP", "RESP")
# How often each source is drawn, of those that there are.
SHARES = {"mitdb": 26, "qtdb": 11, "ludb": 13, "model-labelled": 15, "drawn": 15, "cut": 13, "fibrillation": 5}


class Hearts:
    """The ECGs of the patients who are fitted to, or of those held out."""

    mix: Mapping[str, float] = artefacts.ELECTRODE
    shares: Mapping[str, float] = SHARES

    def __init__(self, folder: Path, held: bool) -> None:
        self.noises = corpus.noises(folder, FS, held)
        found = {
            database: [r for r in corpus.read(folder, database) if r.held == held]
            for database in ("mitdb", "qtdb", "ludb", "vfdb", "cudb", "challenge-2015")
        }
        self.scenes = {
            name: [labelled(r) for r in found[name] if len(r.beats) > 3] for name in ("mitdb", "qtdb", "ludb")
        }
        if not self.scenes["mitdb"]:
            raise InputError(f"{folder / 'mitdb'} must hold records of PhysioNet's mitdb, with their annotations.")
        self.donors = self.scenes["mitdb"] * 4 + self.scenes["qtdb"] * 2 + self.scenes["ludb"]
        self.unlabelled = [unlabelled(r) for name in ("vfdb", "cudb", "challenge-2015") for r in found[name]]
        self.episodes = [episode for scene in self.unlabelled + self.scenes["mitdb"] for episode in _episodes(scene)]

    def scene(self, rng: Generator, length: int) -> Scene:
        """One lead, with a complex of about unit size."""
        scene = self._source(rng, length)
        chance, donor = rng.random(), one_of(rng, self.donors) if rng.random() < 0.75 else None
        if chance < 0.2:
            scene = interrupted(rng, scene, hearts.standstill(rng, length, donor))
        elif chance < 0.25:
            scene = interrupted(rng, scene, self._fibrillation(rng, length))
        elif chance < 0.31:  # another lead, or another gain
            other = self._source(rng, length) if rng.random() < 0.5 else scene
            scene = interrupted(rng, scene, replace(other, x=other.x * sign(rng) * between(rng, 0.08, 10)))
        elif chance < 0.35:
            scene = hearts.standstill(rng, length, donor)
        elif chance < 0.365:
            scene = hearts.rodent(rng, length)
        elif chance < 0.4 and len(scene.beats) < 1.8 * length / FS:
            scene = replace(scene, x=scene.x + hearts.fetus(rng, length))
        elif chance < 0.52:
            scene = hearts.squeezed_in(rng, scene, donor)
        return replace(scene, x=scene.x + hearts.pacing(rng, scene)) if rng.random() < 0.19 else scene

    def _source(self, rng: Generator, length: int) -> Scene:
        kinds = [kind for kind in self.shares if self.scenes.get(kind) or kind in ("drawn", "cut", "fibrillation")]
        shares = np.array([self.shares[kind] for kind in kinds])
        kind = kinds[rng.choice(len(kinds), p=shares / shares.sum())]
        if kind == "fibrillation":
            return self._fibrillation(rng, length)
        if kind in ("drawn", "cut"):
            return hearts.heart(rng, length, one_of(rng, self.donors) if kind == "cut" else None)
        return excerpt(rng, one_of(rng, self.scenes[kind]), length)

    def _fibrillation(self, rng: Generator, length: int) -> Scene:
        if not self.episodes or rng.random() < 0.3:
            return hearts.fibrillation(rng, length)
        sizes = np.sqrt([len(x) for x in self.episodes])
        x = self.episodes[rng.choice(len(sizes), p=sizes / sizes.sum())]
        x = np.pad(x, ((0, 2 * length), (0, 0)), "reflect")
        scene = excerpt(rng, Scene(x, np.zeros(0), np.zeros(0), np.ones(len(x)), np.ones(len(x))), length)
        return replace(scene, x=scene.x * between(rng, 0.15, 1.5))


def excerpt(rng: Generator, whole: Scene, length: int) -> Scene:
    """Some of a recording, at another speed, seen along one lead or a mixture of two."""
    speed = between(rng, 0.65, 1.45)
    start = rng.uniform(0, max(len(whole.x) - speed * length, 1))
    if rng.random() < 0.6 and len(rare := whole.beats[whole.ventricular != 0]):
        start = float(np.clip(rng.choice(rare) - rng.random() * length, 0, max(len(whole.x) - speed * length, 1)))
    scene = whole.played(start, speed, length)
    x = scene.x[:, rng.integers(scene.x.shape[1])]
    if rng.random() < 0.35:
        other = scene.x[:, rng.integers(scene.x.shape[1])]
        x = x + rng.uniform(-0.8, 0.8) * other * x.std() / (other.std() + 1e-9)
    if rng.random() < 0.4:
        x = artefacts.tilted(rng, x)
    near = np.clip(scene.beats.astype(int)[:, None] + np.arange(-15, 16), 0, length - 1)
    size = np.median(np.ptp(x[near], axis=1)) if len(near) else 3 * x.std()
    return replace(scene, x=(x - np.median(x)) / (size + 1e-9))


def unlabelled(recording: Recording) -> Scene:
    """The leads, with what the rhythm's labels or an alarm's verdict say about fibrillation."""
    x = recording.resampled(FS, [k for k, name in enumerate(recording.channels) if name not in NOT_LEADS])
    ventricular_alarm = recording.verdict[1:] == ("true",) and recording.verdict[0].startswith("Ventricular")
    fibrillation = np.full(len(x), np.nan if ventricular_alarm else 0.0)
    for at, name in recording.rhythms:
        fibrillation[round(at * FS / recording.fs) :] = (
            1 if name in FIBRILLATION else np.nan if name in ("VT", "NOISE") else 0
        )
    return Scene(x, np.zeros(0), np.zeros(0), np.zeros(len(x)), fibrillation, pure=False)


def labelled(recording: Recording) -> Scene:
    """With each label moved to the middle of its complex, since the databases differ on where to put it."""
    scene = unlabelled(recording)
    sharp = centred_band(ndimage.median_filter(scene.x, (5, 1)), 5, 25)
    energy = ndimage.gaussian_filter1d((sharp**2 / (sharp.var(axis=0) + 1e-12)).sum(axis=1), 0.025 * FS)
    near = np.clip(
        np.round(recording.beats * FS / recording.fs).astype(int)[:, None] + np.arange(-17, 22), 0, len(energy) - 1
    )
    beats = near[np.arange(len(near)), energy[near].argmax(axis=1)].astype(float)
    labels = recording.labels
    ventricular = np.select([np.isin(labels, list("VE")), np.isin(labels, list("Fa/fQ"))], [1.0, np.nan], 0.0)
    if recording.database != "ludb":
        return replace(scene, beats=beats, ventricular=ventricular, known=1.0 * (scene.label != 1), pure=True)
    # Ten seconds, whose first and last beats have no label and whose ectopic beats have none of their own.
    first, last = (int(beat - 0.35 * np.diff(beats).min()) for beat in beats[[0, -1]])
    loop = scene.x[first:last] - np.linspace(scene.x[first], scene.x[last], last - first, endpoint=False)
    turns = int(40 * FS / len(loop)) + 1
    beats = (beats[:-1] - first + len(loop) * np.arange(turns)[:, None]).ravel()
    count = turns * len(loop)
    steady = np.ptp(np.diff(beats)) < 0.2 * np.diff(beats).mean()
    ventricular = np.full(len(beats), 0.0 if steady else np.nan)
    return Scene(np.tile(loop, (turns, 1)), beats, ventricular, np.ones(count), np.zeros(count))


def _episodes(scene: Scene) -> list[Floats]:
    runs = ndimage.find_objects(ndimage.label(scene.label == 1)[0])
    return [scene.x[run][round(0.5 * FS) :] for run in runs if run[0].stop - run[0].start > 3 * FS]
