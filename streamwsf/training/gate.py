"""Fits the gate, on what the engine with today's ECG detector and decider makes of noisy scenes."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

from streamwsf.engine import learned
from streamwsf.engine.trace.gate import BY_RESIDUAL, BY_SHAPE, FAST_SHARE, MOST_EXPONENT, OUTPUTS, RECALL, SHRINK
from streamwsf.engine.trace.gate_features import FEATURES, FRAME_HZ, POINTS
from streamwsf.engine.trace.guard import FIRST_BAND
from streamwsf.engine.trace.residual import BANDS
from streamwsf.training import gate_examples, network
from streamwsf.training.gate_examples import Piece
from streamwsf.training.patients import Patients
from streamwsf.training.running import Engines

log = logging.getLogger(__name__)

DILATIONS = (1, 2, 4, 8, 16, 32)
WIDTH = 48
STEPS = 20_000
BATCH = 8
AT_RISK = 1  # of a batch's pieces are drawn from the few with a ventricular beat that the guard misses
STEPS_A_SCENE = 6
REPORTS = 10

POINTS_HZ = POINTS * FRAME_HZ
SLOW_HZ, SLOW_SHARE = 0.67, 0.15  # the truth's level is not known, so a slower error counts only by this share
NEGLIGIBLE = 1e-3  # share of the signal's power below which an error no longer matters
COMPLEX_S, BEAT_S = (-0.06, 0.06), (-0.1, 0.35)
# A beat is bent by as much as its error exceeds the input's. The price is for each such beat, over its own RMS.
BENT_SLACK, BENT_PRICE, VENTRICULAR_BENT_PRICE = 0.03, 0.15, 1.2
# A complex is shrunken by as much as it falls short of this share of its size. The price is for the square of that.
SHRUNKEN, SHRUNKEN_PRICE, VENTRICULAR_SHRUNKEN_PRICE = 0.8, 6.0, 30.0
COVERAGE, COVERAGE_WEIGHT = 0.975, 2.0  # above the 95 % that is promised, as new patients and new noise fare worse


def _at_points(values: Any) -> Any:
    """From a value at each frame, straight lines through each frame's points."""
    share = (np.arange(POINTS, dtype=np.float32) / POINTS)[:, None]
    between = values[:, :-1, None] + share * (values[:, 1:, None] - values[:, :-1, None])
    return between.reshape(len(values), -1, values.shape[-1])


def trace(outputs: Any, p: Piece) -> tuple[Any, Any]:
    """The output and its error band, as `engine/trace/gate.py` makes them."""
    free = (1 - p.guard[..., None]) * (1 - p.beat_guard[..., None] * (np.arange(BANDS + 1) >= FIRST_BAND))
    shut = free * jax.nn.sigmoid(-outputs[..., : BANDS + 1])
    shrink, recall, fast = (jax.nn.sigmoid(outputs[..., k, None]) for k in (SHRINK, RECALL, FAST_SHARE))
    shares = (-shrink, recall * fast, recall * (1 - fast))
    weights = jnp.concatenate([1 - shut, *(shut[..., :BANDS] * share for share in shares)], axis=-1)
    by_shape, by_residual = (
        jnp.exp(jnp.clip(outputs[..., k], -MOST_EXPONENT, MOST_EXPONENT)) for k in (BY_SHAPE, BY_RESIDUAL)
    )
    uncertainty = p.scale * (by_shape + by_residual * p.residual)
    return p.model + (_at_points(weights) * p.terms).sum(axis=-1), _at_points(uncertainty[..., None])[..., 0]


def _fast_part(x: Any) -> Any:
    """Through a second-order Butterworth high-pass, forward and backward."""
    margin = round(2 * POINTS_HZ)
    padded = jnp.pad(x, ((0, 0), (margin, margin)), "reflect")
    ratios = (np.fft.rfftfreq(padded.shape[1], 1 / POINTS_HZ) / SLOW_HZ) ** 4
    return jnp.fft.irfft(jnp.fft.rfft(padded) * (ratios / (1 + ratios)).astype(np.float32))[:, margin:-margin]


def _around(x: Any, beats: Any, span_s: tuple[float, float]) -> Any:
    offsets = np.arange(round(span_s[0] * POINTS_HZ), round(span_s[1] * POINTS_HZ) + 1)
    return x[np.arange(len(beats))[:, None, None], beats[..., None] + offsets]


def _rms(x: Any) -> Any:
    return jnp.sqrt(x.var(axis=-1) + 1e-8)


def measures(weights: network.Weights, p: Piece) -> tuple[Any, Any, Any, Any]:
    """For each piece the error's log power and the band's pinball loss; for each beat how bent and shrunken it is."""
    p = Piece._make([*(values.astype(jnp.float32) for values in p[:-2]), p.beats, p.ventricular])
    output, uncertainty = trace(network.forward(weights, p.features, DILATIONS), p)
    whole = (output - p.truth) * p.valid
    error, noise = _fast_part(whole), _fast_part(p.noise * p.valid)
    power = (error**2).mean(axis=1) + SLOW_SHARE**2 * (whole - error).var(axis=1)
    power += NEGLIGIBLE * p.truth.var(axis=1) + 1e-6
    # On a log scale, so that a quiet stretch counts as much as a noisy one. A quantile is the same on any scale.
    over = jnp.log(jnp.abs(jax.lax.stop_gradient(error)) + 1e-4) - jnp.log(uncertainty + 1e-4)
    pinball = (jnp.maximum(COVERAGE * over, (COVERAGE - 1) * over) * p.valid).mean(axis=1)
    errors, noises, sizes = (_rms(_around(x, p.beats, BEAT_S)) for x in (error, noise, p.truth))
    got, true = (jnp.ptp(_around(x, p.beats, COMPLEX_S), axis=-1) for x in (output, p.truth))
    return jnp.log(power), pinball, (errors - noises) / (sizes + 0.01), 1 - got / (true + 1e-3)


def _loss(weights: network.Weights, *arrays: Any) -> Any:
    """The log of the error's power makes light noise count as much as heavy. Harm to a beat has a price on top."""
    p = Piece._make(arrays)
    log_power, pinball, bent, shrunken = measures(weights, p)
    harm = jnp.where(p.ventricular, VENTRICULAR_BENT_PRICE, BENT_PRICE) * jnp.tanh(2 * jax.nn.relu(bent - BENT_SLACK))
    harm += (
        jnp.where(p.ventricular, VENTRICULAR_SHRUNKEN_PRICE, SHRUNKEN_PRICE) * jax.nn.relu(shrunken - 1 + SHRUNKEN) ** 2
    )
    return jnp.mean(log_power + COVERAGE_WEIGHT * pinball + (harm * (p.beats >= 0)).sum(axis=1))


def examples(rng: Generator, folder: Path, held: bool, scenes: int) -> list[Piece]:
    patients, engines = Patients(folder, held), Engines(learned.weights(learned.DECIDER))
    return [piece for own in rng.spawn(scenes) for piece in gate_examples.pieces(own, patients, engines)]


def _unguarded(piece: Piece) -> bool:
    """Whether it has a ventricular beat that only the network can keep."""
    return bool((np.maximum(piece.beat_guard, piece.guard)[piece.beats[piece.ventricular] // POINTS] < 0.5).any())


def _stacked(pieces: list[Piece]) -> list[Any]:
    return [np.stack(arrays) for arrays in zip(*pieces, strict=True)]


def fit(folder: Path, path: Path, steps: int, seed: int) -> None:
    seen = examples(np.random.default_rng(seed), folder, False, steps // STEPS_A_SCENE + 1)
    unseen = examples(np.random.default_rng(0), folder, True, min(steps, 60))
    network.save(fitted(np.random.default_rng(seed), seen, unseen, steps), DILATIONS, path)


def fitted(rng: Generator, seen: list[Piece], unseen: list[Piece], steps: int) -> network.Weights:
    weights = network.initial(rng, FEATURES, WIDTH, len(DILATIONS), OUTPUTS)
    weights["out_bias"][[SHRINK, RECALL, FAST_SHARE, BY_SHAPE, BY_RESIDUAL]] = -2
    fitter, losses, held = network.Fitter(weights, _loss, steps), [], _stacked(unseen)
    at_risk = np.array([k for k, piece in enumerate(seen) if _unguarded(piece)] or [0])
    for step in range(1, steps + 1):
        batch = [*rng.integers(len(seen), size=BATCH - AT_RISK), *rng.choice(at_risk, AT_RISK)]
        losses.append(fitter.step(*_stacked([seen[k] for k in batch])))
        if step % max(steps // REPORTS, 1) == 0:
            log.info(
                "Step %d: loss %.4f, on held-out patients %.4f",
                step,
                np.mean(losses),
                jax.jit(_loss)(fitter.weights, *held),
            )
            losses = []
    return fitter.weights
