"""ECG scenes: recordings with their authors' labels, changed at random, among made-up hearts."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from streamwsf.dsp.jit import Floats
from streamwsf.errors import InputError
from streamwsf.training import artefacts, bank, corpus, hearts, labelling, network, screening, splicing
from streamwsf.training.corpus import Recording
from streamwsf.training.scene import FS, Scene, between, by_share, centred_band, complex_size, interrupted, one_of, sign

log = logging.getLogger(__name__)

FIBRILLATION = ("VF", "VFIB", "VFL")
NOT_LEADS = ("PLETH", "ABP", "RESP")
LABELLED = ("mitdb", "svdb", "qtdb", "ludb")
UNLABELLED = ("vfdb", "cudb", "challenge-2015", "challenge-2017")
# How often each source is drawn, of those that there are. The last three are made up.
SHARES = {"mitdb": 20, "svdb": 11, "qtdb": 8, "ludb": 11, "challenge-2015": 13, "challenge-2017": 9}
SHARES |= {"drawn": 13, "cut": 10, "fibrillation": 5}
SPLICED = 0.4  # of the excerpts get other patients' ectopic beats
PURE = 0.3  # the median roughness under which a recording's own noise is negligible


class Hearts:
    """The ECGs of the patients who are fitted to, or of those held out, and the noise that goes with them."""

    mix: Mapping[str, float] = artefacts.ELECTRODE

    def __init__(self, folder: Path, held: bool) -> None:
        def read(database: str) -> list[Recording]:
            return [recording for recording in corpus.read(folder, database) if recording.held == held]

        self.noises = corpus.noises(folder, FS, held)
        self.scenes = {name: [labelled(r) for r in read(name) if len(r.beats) > 3] for name in LABELLED}
        if not self.scenes["mitdb"]:
            raise InputError(f"{folder / 'mitdb'} must hold records of PhysioNet's mitdb, with their annotations.")
        self.donors = self.scenes["mitdb"] * 4 + self.scenes["qtdb"] * 2 + self.scenes["ludb"]
        self.ectopic: list[Floats] = []
        for scene in self.scenes["mitdb"] + self.scenes["svdb"] + self.scenes["qtdb"]:
            rough = screening.roughness(scene)
            scene.pure = bool(np.median(rough) < PURE)
            if len(beats := splicing.ventricular_beats(scene, rough)):
                self.ectopic += [beats] * (1 + min(len(beats) // 15, 2))
        self._unlabelled = [(r, unlabelled(r)) for name in UNLABELLED for r in read(name)]
        wholes = [scene for _, scene in self._unlabelled] + self.scenes["mitdb"]
        self.episodes = [episode for scene in wholes for episode in _episodes(scene)]
        self._bank("clinic", [x for r in read("challenge-2011") for x in bank.from_twelve_leads(r)])
        self._bank("muscle", [x for r in read("emg") for x in bank.from_muscles(r)])

    def label(self, weights: network.Weights) -> None:
        """Have a detector label the recordings that have no beats. They then give scenes, and artefact."""
        noise: dict[str, list[Floats]] = {"handheld": [], "ward": []}
        for recording, scene in self._unlabelled:
            handheld = recording.database == "challenge-2017"
            if handheld:
                noise["handheld"] += bank.from_labelled(labelling.likely_beats(scene, weights))
            if recording.verdict != ("noisy",) and (found := labelling.heartbeats(scene, weights)):
                self.scenes.setdefault("challenge-2017" if handheld else "challenge-2015", []).append(found)
                if recording.verdict[1:] == ("false",):  # a true alarm's odd waves may be the heart's
                    noise["ward"] += bank.from_labelled(found)
        for name, pieces in noise.items():
            self._bank(name, pieces)

    def _bank(self, name: str, pieces: list[Floats]) -> None:
        if pieces:
            self.noises[name] = bank.joined(pieces)
            log.info("%.0f minutes of %s artefact", len(self.noises[name]) / FS / 60, name)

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
        kind = by_share(rng, {k: n for k, n in SHARES.items() if self.scenes.get(k) or k not in LABELLED + UNLABELLED})
        if kind == "fibrillation":
            return self._fibrillation(rng, length)
        if kind in ("drawn", "cut"):
            return hearts.heart(rng, length, one_of(rng, self.donors) if kind == "cut" else None)
        scene, chance = excerpt(rng, one_of(rng, self.scenes[kind]), length), rng.random()
        if chance > SPLICED + 0.05 or not scene.known[scene.beats.astype(int)].all():
            return scene
        scene = replace(scene, x=scene.x[:, None])
        scene = (
            splicing.with_ectopic_beats(rng, scene, self.ectopic, 0.08)
            if chance < SPLICED
            else splicing.with_block(rng, scene)
        )
        return replace(scene, x=scene.x[:, 0])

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
    speed = screening.any_speed(rng, whole)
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
    return replace(scene, x=(x - np.median(x)) / complex_size(x, scene.beats))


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
    steady = np.ptp(np.diff(beats)) < 0.2 * np.diff(beats).mean()
    ventricular = np.full(len(beats), 0.0 if steady else np.nan)
    scene = replace(scene, beats=beats, ventricular=ventricular, known=np.ones(len(scene.x)), pure=True)
    return scene.looped(0, len(beats) - 1, round(45 * FS))


def _episodes(scene: Scene) -> list[Floats]:
    runs = ndimage.find_objects(ndimage.label(scene.label == 1)[0])
    return [scene.x[run][round(0.5 * FS) :] for run in runs if run[0].stop - run[0].start > 3 * FS]
