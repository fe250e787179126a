"""Fits the gate, on what the engine with today's ECG detector leaves of noisy scenes."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

from streamwsf.engine import learned
from streamwsf.engine.trace.gate import FEATURES, FRAME_HZ
from streamwsf.engine.trace.residual import PARTS
from streamwsf.training import labelling, network, pairs
from streamwsf.training.ecg import Hearts
from streamwsf.training.pairs import PIECE_S, RATES, Piece

log = logging.getLogger(__name__)

DILATIONS = (1, 2, 4, 8, 16, 32)
WIDTH = 48
STEPS = 24_000
BATCH = 8
STEPS_A_SCENE = 3
REPORTS = 10
MIX = {"em": 6, "ma": 4, "bw": 0.7, "ward": 2.5, "White": 0.5, "Band": 1, "Pops": 1.5, "Jolts": 2, "Tremor": 0.7}
# Mostly recordings: a made-up heart repeats exactly, so nothing is lost by shutting the gate on it.
SHARES = {"mitdb": 45, "qtdb": 22, "ludb": 13, "drawn": 9, "cut": 11}
NEGLIGIBLE = 1e-3  # share of the signal's power below which an error no longer matters
SHRUNKEN, ERASURE = 0.8, 120.0  # a complex under this share of its size costs this much, times the shortfall squared


def _loss(weights: network.Weights, *arrays: Any) -> Any:
    """The error's log power, so that light noise counts as much as heavy, and a price on a shrunken beat."""
    features, floors, parts, model, truth = (array.astype(jnp.float32) for array in arrays[:-1])
    beats, fs = arrays[-1], truth.shape[1] // PIECE_S
    gains = 1 - (1 - floors) * jax.nn.sigmoid(-network.forward(weights, features, DILATIONS))
    frame, share = np.divmod(np.arange(truth.shape[1]) * FRAME_HZ / fs, 1)
    before, after = gains[:, frame.astype(int)], gains[:, frame.astype(int) + 1]
    trace = model + ((before + share[:, None].astype(np.float32) * (after - before)) * parts).sum(axis=-1)
    # The truth's level is not known, so slow errors count little.
    error, half = trace - truth, fs // 2
    sums = jnp.cumsum(jnp.pad(error, ((0, 0), (half, half)), "edge"), axis=1)
    error -= 0.9 * (sums[:, 2 * half :] - sums[:, : -2 * half]) / (2 * half)
    power = (error**2).reshape(len(error), 2, -1).mean(axis=-1) + NEGLIGIBLE * truth.var(axis=1, keepdims=True) + 1e-6
    near = (
        jnp.arange(len(beats))[:, None, None],
        beats[..., None] + np.arange(-round(0.06 * fs), round(0.06 * fs) + 1),
    )
    shortfall = jax.nn.relu(SHRUNKEN - jnp.ptp(trace[near], axis=-1) / (jnp.ptp(truth[near], axis=-1) + 1e-3))
    return jnp.log(power).mean() + ERASURE * (shortfall**2 * (beats >= 0)).sum() / ((beats >= 0).sum() + 1)


def _examples(rng: Generator, folder: Path, held: bool, scenes: int) -> list[list[Piece]]:
    """For each sample rate, the pieces of about `scenes` scenes between them."""
    source = Hearts(folder, held)
    detector_weights = network.load(learned.path("ecg"))
    spoilt = [
        x for scene in source.unlabelled for x in labelling.artefact(labelling.heartbeats(scene, detector_weights))
    ]
    source.noises["ward"] = np.concatenate(spoilt) if spoilt else source.noises["em"]
    source.mix, source.shares, found = MIX, SHARES, []
    log.info("%.0f s of artefact from the wards", sum(map(len, spoilt)) / pairs.FS)
    for fs in RATES:
        found.append([piece for _ in range(scenes // len(RATES)) for piece in pairs.pieces(rng, source, fs)])
        while not found[-1]:
            found[-1] += pairs.pieces(rng, source, fs)
    return found


def _stacked(pieces: list[Piece]) -> list[Any]:
    return [np.stack(arrays) for arrays in zip(*pieces, strict=True)]


def fit(folder: Path, path: Path, steps: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    seen = _examples(rng, folder, False, steps // STEPS_A_SCENE)
    unseen = _stacked(_examples(np.random.default_rng(0), folder, True, min(steps, 200))[-2])
    fitter, losses = network.Fitter(network.initial(rng, FEATURES, WIDTH, len(DILATIONS), PARTS), _loss, steps), []
    for step in range(1, steps + 1):
        pool = seen[step % len(RATES)]
        losses.append(fitter.step(*_stacked([pool[k] for k in rng.integers(len(pool), size=BATCH)])))
        if step % max(steps // REPORTS, 1) == 0:
            held = jax.jit(_loss)(fitter.weights, *unseen)
            log.info("Step %d: loss %.4f, on held-out patients %.4f", step, np.mean(losses), held)
            losses = []
    network.save(fitter.weights, DILATIONS, path)
