"""The window, and the ridge of the de-shaped STFT (Algorithm 1, steps 1 to 3)."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from streamwsf.dsp import gabor, ridge, stft
from streamwsf.dsp.jit import Floats, compiled
from streamwsf.offline.model import Mask

Band = tuple[float, float]

WIDTHS = 2 ** np.arange(0, 3.1, 0.5)
"""The windows that are tried, as multiples of the shortest that tells the band's harmonics apart."""
LENGTH_PRICE = 0.2
"""The entropy that each of those steps must save. A steady tone saves 0.35."""
STEP = 0.01
"""Candidates for the fundamental lie this share apart."""
SMOOTHNESS, REACH, JUMP = 0.004, 25, 8.0
"""The price of a squared step, the longest step, and the price of any longer. A column's peak earns 1."""
CEPSTRUM_HARMONICS = 8
"""The cepstrum sees this many harmonics of the band's top. Higher ones are blurred by any change of rate."""
NOISE_FLOOR = 3.0
"""Times the noise's power, taken off before the cepstrum, whose root would raise noise to the harmonics' size."""
NOISE_PROMINENCE, NOISE_LUCK = 7.0, 1100.0
"""A ridge through white noise stays under the first, plus the second over the squared length in windows."""


def sharpest_width(x: Floats, known: Mask, band: Band, components: int) -> float:
    """The window with the least Rényi entropy, after a price on its length.

    The least entropy of all is no use. An ECG's is at the length of its QRS complex. A rate that swings regularly has
    it where the window spans the swings, and shows fixed sidebands instead of a ridge.
    """
    shortest = components * max(0.5 / band[0], 1 / math.sqrt(band[0] * band[1]))
    widths = [width for width in shortest * WIDTHS if width <= max(known.sum() / 12, shortest)]
    at = gabor.survey(known)
    entropies = [gabor.renyi_entropy(x, width, at, band[0]) for width in widths]
    return float(widths[np.argmin(entropies + LENGTH_PRICE * np.arange(len(widths)))])


def find_ridge(x: Floats, known: Mask, band: Band, width: float) -> Floats:
    """The fundamental's frequency at each sample."""
    candidates = np.geomspace(*band, max(math.ceil(math.log(band[1] / band[0]) / STEP), 3))
    at = gabor.centres(len(x), width / 2)
    picture = _deshaped(x, known, width, at, candidates)
    picture *= gabor.coverage(known, gabor.window(width), at)[:, None] / (picture.max(axis=1, keepdims=True) + 1e-300)
    path = ndimage.gaussian_filter1d(candidates[best_path(picture)], 1.0, mode="nearest")
    return np.interp(np.arange(len(x)), at, path)


def best_path(picture: Floats) -> gabor.Indices:
    """The bin in each row that makes the picture's sum, less the price of the steps, greatest."""
    count = picture.shape[1]
    history, scores, work = np.empty_like(picture), np.zeros(count), np.empty(count)
    for row, column in enumerate(picture):
        compiled(ridge.extend)(scores, column, SMOOTHNESS, REACH, JUMP, work)
        history[row] = scores
    steps = np.abs(np.arange(1 - count, count))
    prices = np.where(steps <= REACH, SMOOTHNESS * steps**2, JUMP)
    path = np.full(len(picture), scores.argmax())
    for row in range(len(picture) - 2, -1, -1):
        path[row] = (history[row] - prices[count - 1 - path[row + 1] :][:count]).argmax()
    return path


def _deshaped(x: Floats, known: Mask, width: float, at: gabor.Indices, candidates: Floats) -> Floats:
    size = gabor.fft_size(width)
    bins = min(math.ceil(CEPSTRUM_HARMONICS * candidates[-1] * size) + 2, size // 2)
    frequencies = np.arange(bins) / size
    cosines = np.cos(2 * np.pi * frequencies / candidates[:, None]) * (frequencies > 0.5 * candidates[0])
    floor = NOISE_FLOOR * gabor.noise_variance(x, known, width) * (gabor.window(width) ** 2).sum()
    picture, places, work = np.empty((len(at), len(candidates))), candidates * size, np.empty(bins)
    for rows, block in gabor.columns(x, width, at):
        power = np.abs(block[:, :bins]) ** 2
        # A remnant stays, so that a rhythm under the floor still has a ridge.
        for column, out in zip(np.maximum(power - floor, 1e-6 * power), picture[rows], strict=True):
            compiled(stft.deshape)(column, cosines, places, out, work)
    return picture


def stands_out(x: Floats, known: Mask, width: float, frequency: Floats) -> bool:
    """Whether the ridge is more than the best path through noise, which looks the better the shorter the record."""
    return any(
        prominence(x, known, tried, frequency) > NOISE_PROMINENCE + NOISE_LUCK * (tried / known.sum()) ** 2
        for tried in (width, 2 * width)
    )


def prominence(x: Floats, known: Mask, width: float, frequency: Floats) -> float:
    """How many times the power on the ridge, or on its second or third harmonic, exceeds the troughs beside it."""
    at, size = gabor.survey(known), gabor.fft_size(width)
    multiples = np.arange(1, 4)[:, None] + np.array([0, -0.6, -0.45, -0.3, 0.3, 0.45, 0.6])
    powers = []
    for rows, block in gabor.columns(x, width, at):
        bins = np.round(frequency[at[rows], None] * size * multiples.ravel()).astype(np.int64)
        powers.append(np.abs(np.take_along_axis(block, bins.clip(0, size // 2), axis=1)) ** 2)
    usual = np.median(np.concatenate(powers), axis=0).reshape(multiples.shape) + 1e-300
    troughs = np.sqrt(usual[:, 1:4].min(axis=1)) * np.sqrt(usual[:, 4:].min(axis=1))
    return float((usual[:, 0] / troughs).max())
