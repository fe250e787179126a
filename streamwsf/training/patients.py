"""Minute-long noisy ECGs whose truth is known, for the networks that learn from the running engine."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from streamwsf.dsp.jit import Floats
from streamwsf.engine import learned
from streamwsf.errors import InputError
from streamwsf.training import artefacts, ecg, examples, hearts, network, screening, splicing
from streamwsf.training.scene import Scene, between, by_share, centred_band, one_of

# How often each database gives a clean stretch. The last two are model-labelled.
CLEAN_SHARES = {"mitdb": 26, "svdb": 20, "qtdb": 22, "ludb": 12, "challenge-2015": 12, "challenge-2017": 8}
MIX = {"em": 7, "ma": 4, "clinic": 3, "handheld": 3, "ward": 1.5, "muscle": 1.2}
MIX |= {"Band": 0.7, "Pops": 0.8, "Jolts": 1.5, "Strides": 0.6, "Tremor": 0.3}
SNR_DB = (-4.0, 16.0)
# Shares of the clean stretches that are changed in each way.
ECTOPIC, CONDUCTED_OTHERWISE, BLOCKED, ST_SHIFTED, ATRIAL, PACED = 0.42, 0.14, 0.08, 0.2, 0.05, 0.08


class Patients:
    """Their scenes have a column for each lead."""

    def __init__(self, folder: Path, held: bool) -> None:
        self.hearts = ecg.Hearts(folder, held)
        self.hearts.label(network.load(learned.path("ecg")))
        # For one lead and for two: each database's patients, and each patient's clean stretches.
        self._clean: dict[int, dict[str, list[list[screening.Stretch]]]] = {1: {}, 2: {}}
        for name, scenes in self.hearts.scenes.items():
            for scene in (scene for scene in scenes if len(scene.beats) > screening.FEWEST):
                rough = screening.roughness(scene)
                for leads, found in self._clean.items():
                    if stretches := screening.stretches(scene, rough, leads):
                        found.setdefault(name, []).append(stretches)
        if not self._clean[2]:
            raise InputError(f"No record in {folder} has two leads that are clean for 12 s. Add more of mitdb.")

    def clean(
        self, rng: Generator, length: int, leads: int, blocked: float = BLOCKED, fibrillating: bool = False
    ) -> Scene:
        """A screened stretch, into which ectopic beats, a block, an ST shift or atrial waves may be put."""
        found = self._clean[leads]
        stretches = one_of(rng, found[by_share(rng, {name: CLEAN_SHARES[name] for name in found})])
        stretch = stretches[by_share(rng, {k: each.last - each.first for k, each in enumerate(stretches)})]
        scene = stretch.played(rng, length, screening.any_speed(rng, stretch.whole), leads)
        if fibrillating:
            scene = splicing.in_atrial_fibrillation(rng, scene)
        if rng.random() < CONDUCTED_OTHERWISE:
            scene = splicing.with_other_conduction(rng, scene)
        if rng.random() < ECTOPIC:
            scene = splicing.with_ectopic_beats(rng, scene, self.hearts.ectopic, least_share=0.015, widest=1.45)
        if rng.random() < blocked:
            scene = splicing.with_block(rng, scene)
        if rng.random() < ST_SHIFTED:
            scene = splicing.with_st_shift(rng, scene)
        if rng.random() < ATRIAL:
            scene = replace(scene, x=scene.x + hearts.atrial_waves(rng, length, between(rng, 0.01, 0.15))[:, None])
        return replace(scene, x=scene.x + hearts.pacing(rng, scene)[:, None]) if rng.random() < PACED else scene

    def recorded(self, rng: Generator, length: int) -> Scene:
        """An excerpt as it was, with its own arrhythmia and its own noise."""
        names = {
            name: share for name, share in CLEAN_SHARES.items() if name in ecg.LABELLED[:3] and self.hearts.scenes[name]
        }
        scene = ecg.excerpt(rng, one_of(rng, self.hearts.scenes[by_share(rng, names)]), length)
        return replace(scene, x=scene.x[:, None])

    def eventful(self, rng: Generator, length: int) -> Scene:
        """One of the detector's scenes, with their asystoles, fibrillations, changes of lead and made-up hearts."""
        scene = self.hearts.scene(rng, length)
        return replace(scene, x=scene.x[:, None])

    def noise(self, rng: Generator, size: float, length: int, snr_db: tuple[float, float] = SNR_DB) -> Floats:
        """For a lead whose RMS is `size`."""
        noises = self.hearts.noises
        if rng.random() < 0.12:
            return examples.disturbance(rng, noises, self.hearts.mix, size, length)
        x = artefacts.noise(rng, noises, MIX, length)
        if rng.random() < 0.3:
            x += between(rng, 0.2, 1) * artefacts.noise(rng, noises, MIX, length)
        x = centred_band(x, 0.55, 115) if rng.random() < 0.5 else x  # as behind a monitor's own filter
        x *= size * 10 ** (-rng.uniform(*snr_db) / 20) / (centred_band(x, 0.55, 115).std() + 1e-9)
        wander = rng.random() < 0.15
        return x + size * between(rng, 0.3, 3) * artefacts.noise(rng, noises, {"bw": 1}, length) if wander else x

    def noises(self, rng: Generator, truth: Floats, snr_db: tuple[float, float] = SNR_DB) -> Floats:
        """For each lead. Of two, the first may be quiet, or share an electrode with the second."""
        sizes = np.clip(truth.std(axis=0), 0.08, 0.5)
        x = np.column_stack([self.noise(rng, size, len(truth), snr_db) for size in sizes])
        if len(sizes) > 1 and (kind := rng.random()) < 0.55:
            x[:, 0] = x[:, 0] * between(rng, 0.01, 0.3) if kind < 0.35 else x[:, 1] * rng.uniform(-1.2, 1.2)
        return x
