"""The paper's baselines (section 5): denoising by a threshold on the STFT."""

from __future__ import annotations

import numpy as np

from streamwsf.dsp import gabor
from streamwsf.dsp.jit import Floats

THRESHOLD = 3.0
"""Standard deviations of the noise in the STFT's real part, as in the paper."""


def thresholded(x: Floats, width: float) -> dict[str, Floats]:
    """A signal without gaps after the "hard" and the "soft" threshold. Each sample is the sum of its own column."""
    variance = gabor.noise_variance(x, np.ones(len(x), np.bool_), width)
    threshold = THRESHOLD * np.sqrt(variance / 2 * (gabor.window(width) ** 2).sum())
    size = gabor.fft_size(width)
    weights = np.r_[1, np.full(size // 2 - 1, 2), 1] / size
    hard, soft = np.empty((2, len(x)))
    for rows, block in gabor.columns(x, width, np.arange(len(x))):
        kept = 1 - threshold / np.maximum(np.abs(block), threshold + 1e-300)
        passed = block.real * (np.abs(block) > threshold)
        hard[rows], soft[rows] = passed @ weights, (passed * kept) @ weights
    return {"hard": hard, "soft": soft}
