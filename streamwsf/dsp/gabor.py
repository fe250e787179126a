"""The STFT of a whole recording under a Gaussian window, a bounded block of columns at a time.

Times are in samples and frequencies in cycles a sample. `width` is the window's standard deviation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from streamwsf.dsp.jit import Complexes, Floats

Indices = NDArray[np.int64]

REACH = 4.0
"""The window is cut this many widths from its centre, where it has fallen by 70 dB."""
BLOCK_VALUES = 1 << 19
SURVEY_COLUMNS = 64
RENYI_ORDER = 3
NORMAL_QUARTILE = 0.6745


def window(width: float) -> Floats:
    half = math.ceil(REACH * width)
    return np.exp(-0.5 * (np.arange(-half, half + 1) / width) ** 2)


def fft_size(width: float) -> int:
    """Even, and long enough for about two bins to the window's standard deviation in frequency."""
    return 2 * int(fft.next_fast_len(math.ceil(1.5 * REACH * width) + 1, real=True))


def centres(length: int, hop: float) -> Indices:
    """Columns about `hop` apart, from the first sample to the last."""
    count = min(max(math.ceil(length / hop), 4), length)
    return np.linspace(0, length - 1, count).round().astype(np.int64)


def segments(x: Floats, half: int, at: Indices) -> Iterator[tuple[slice, Floats]]:
    """Blocks of the stretches within `half` of each centre, with the part of `at` that each block covers."""
    views = sliding_window_view(np.pad(x, half), 2 * half + 1)
    step = max(BLOCK_VALUES // (2 * half + 1), 1)
    for first in range(0, len(at), step):
        rows = slice(first, first + step)
        yield rows, views[at[rows]]


def columns(x: Floats, width: float, at: Indices) -> Iterator[tuple[slice, Complexes]]:
    """F(n, k) = Σ x(n + m)·g(m)·exp(−2πikm/K) for each n in `at`, in blocks with a row for each."""
    taper, size = window(width), fft_size(width)
    half = len(taper) // 2
    for rows, block in segments(x, half, at):
        turned = np.zeros((len(block), size))
        turned[:, : half + 1] = block[:, half:] * taper[half:]
        turned[:, -half:] = block[:, :half] * taper[:half]
        yield rows, fft.rfft(turned)


def coverage(known: NDArray[np.bool_], taper: Floats, at: Indices) -> Floats:
    """The share of `taper`'s sum that falls on known samples, for each centre."""
    blocks = segments(known.astype(np.float64), len(taper) // 2, at)
    return np.concatenate([block @ taper for _, block in blocks]) / taper.sum()


def survey(known: NDArray[np.bool_]) -> Indices:
    """A bounded number of centres, spread evenly over the known samples."""
    places = np.flatnonzero(known)
    return places[((np.arange(SURVEY_COLUMNS) + 0.5) * len(places) / SURVEY_COLUMNS).astype(np.int64)]


def renyi_entropy(x: Floats, width: float, at: Indices, lowest: float) -> float:
    """The Rényi entropy of the spectrogram above the frequency `lowest`. The sharpest picture has the least."""
    size = fft_size(width)
    total = peaked = 1e-100
    for _, block in columns(x, width, at):
        power = np.abs(block[:, int(lowest * size) :]) ** 2
        total, peaked = total + power.sum(), peaked + (power**RENYI_ORDER).sum()
    return math.log(peaked / total**RENYI_ORDER) / (1 - RENYI_ORDER) - math.log(size)


def noise_variance(x: Floats, known: NDArray[np.bool_], width: float) -> float:
    """2·(median |Re F| / (0.6745·‖g‖))². The paper leaves out the 2, but the real part has only half the noise."""
    at, squared = survey(known), window(width) ** 2
    norms = np.sqrt(squared.sum() * coverage(known, squared, at))
    sizes = np.concatenate([np.abs(block.real) / norms[rows, None] for rows, block in columns(x, width, at)])
    return 2 * float(np.median(sizes) / NORMAL_QUARTILE) ** 2


def band_sum(x: Floats, known: NDArray[np.bool_], width: float, at: Indices, ridge: Floats, reach: float) -> Complexes:
    """The analytic signal at `at`, from the STFT within `reach` of the frequencies `ridge` (Algorithm 1, step 4).

    It is scaled so that a tone on the ridge keeps its size, at the ends and beside gaps too.
    """
    size, taper = fft_size(width), window(width)
    bins = max(reach * size, 0.5)
    near = np.arange(-math.ceil(bins) - 1, math.ceil(bins) + 2)
    sums = np.empty(len(at), np.complex128)
    for rows, block in columns(x, width, at):
        centre = ridge[rows, None] * size
        taken = centre.round().astype(np.int64) + near
        shares = np.clip(bins + 0.5 - np.abs(taken - centre), 0, 1) * ((taken >= 0) & (taken <= size // 2))
        sums[rows] = (np.take_along_axis(block, taken.clip(0, size // 2), axis=1) * shares).sum(axis=1)
    response = taper * np.sinc(2 * bins / size * (np.arange(len(taper)) - len(taper) // 2))
    return sums / (bins * response.sum() * np.maximum(coverage(known, response, at), 0.3))
