"""The gate's examples: a noisy scene is run through the engine, and what the gate met is kept beside the truth."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from streamwsf.dsp.jit import Floats
from streamwsf.engine.denoiser import Denoiser
from streamwsf.engine.runtime import workspace
from streamwsf.engine.trace import gate, residual
from streamwsf.training import artefacts, examples, hearts
from streamwsf.training.ecg import Hearts
from streamwsf.training.scene import FS, Scene, between, centred_band, placed, sign

RATES = (200, 250, 360, 500)
SETTLE_S, PIECE_S, PIECES = 8, 14, 3
MOST_BEATS = 64  # in a piece
ATRIAL = 0.15  # of the scenes get flutter or fibrillatory waves, which the detector sees as noise


class Piece(NamedTuple):
    features: Any
    floors: Any
    parts: Any
    """Samples by parts, of the residual that the Wiener gains kept."""
    model: Any
    truth: Any
    beats: Any
    """Their samples, and then −1."""


def pieces(rng: Generator, source: Hearts, fs: int) -> list[Piece]:
    seconds = SETTLE_S + PIECES * PIECE_S + 1
    scene, quiet = _with_st_shift(rng, source.scene(rng, round(seconds * FS))), 1.0
    if rng.random() < ATRIAL:
        atria = hearts.atrial_waves(rng, len(scene.x), between(rng, 0.01, 0.15))
        scene, quiet = replace(scene, x=scene.x + atria), between(rng, 0.02, 1)
    clean = centred_band(scene.x, 0.4, 115)
    size = float(np.clip(clean.std(), 0.08, 0.4))
    if (kind := rng.random()) < 0.2:
        noise = np.zeros(len(clean))
    elif kind < 0.7:
        noise = size * between(rng, 0.25, 1.5) * artefacts.noise(rng, source.noises, source.mix, len(clean))
    else:
        noise = examples.disturbance(rng, source.noises, source.mix, size, len(clean)) * between(rng, 0.3, 1)
    truth, noise = (signal.resample_poly(x, fs, round(FS)) for x in (clean, noise))
    hiss = (
        size * (between(rng, 0.05, 1.2) if kind < 0.2 else between(rng, 0.003, 0.05)) * rng.standard_normal(len(truth))
    )
    features, floors, parts, model = _met(truth + quiet * (noise + hiss), fs)
    found = []
    for start_s in range(SETTLE_S, seconds - PIECE_S, PIECE_S):
        frames = slice(round(start_s * gate.FRAME_HZ), round((start_s + PIECE_S) * gate.FRAME_HZ) + 1)
        part, beats = slice(start_s * fs, (start_s + PIECE_S) * fs), scene.beats / FS - start_s
        at = np.round(beats[(beats > 0.1) & (beats < PIECE_S - 0.1)] * fs).astype(np.int32)[:MOST_BEATS]
        if floors[frames].mean() < 0.9 and scene.known[round(start_s * FS) : round((start_s + PIECE_S) * FS)].all():
            arrays = (features[frames], floors[frames], parts[part], model[part], truth[part])
            padded = np.pad(at, (0, MOST_BEATS - len(at)), constant_values=-1)
            found.append(Piece._make([*(np.clip(a, -1e4, 1e4).astype(np.float16) for a in arrays), padded]))
    return found


def _met(x: Floats, fs: int) -> tuple[Floats, Floats, Floats, Floats]:
    """For each frame the gate's features and floor, and for each sample the parts and the model."""
    denoiser = Denoiser(fs)
    hop, state = denoiser.hop_samples, denoiser._ensemble.engines["gate"][0]
    seen, lowest = state["features"], state["floors"]
    bands = workspace.this_thread.workspace(workspace.sizes_of(denoiser._ensemble.views[0]))[2][residual.FIRST_PART :][
        : residual.PARTS, :hop
    ]
    count = int(len(x) / fs * gate.FRAME_HZ) + 2
    features, floors, parts, models, done = (
        np.zeros((count, gate.FEATURES)),
        np.ones((count, residual.PARTS)),
        [],
        [],
        0,
    )
    for start in range(0, len(x), hop):
        if len(block := denoiser.process(x[start : start + hop])):
            parts.append(bands.T.copy())
            models.append(block.model)
            for frame in range(done, done := int(state["frames"])):
                features[frame], floors[frame] = seen[frame % gate.KEPT], lowest[frame % gate.KEPT]
    return features, floors, np.concatenate(parts), np.concatenate(models)


def _with_st_shift(rng: Generator, scene: Scene) -> Scene:
    """Now and then every ST segment rises or falls at once."""
    if rng.random() > 0.2:
        return scene
    later = scene.beats[scene.beats > rng.uniform(SETTLE_S * FS, len(scene.x))]
    corners_s = np.cumsum([rng.uniform(0.02, 0.05), 0.03, rng.uniform(0.08, 0.18), rng.uniform(0.06, 0.15)])
    shift = np.interp(hearts.TIMES, corners_s, [0, 1, rng.uniform(0.6, 1.5), 0]) * sign(rng) * between(rng, 0.06, 0.4)
    return replace(scene, x=scene.x + placed(shift, hearts.MIDDLE, later, np.ones(len(later)), len(scene.x)))
