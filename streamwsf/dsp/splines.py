"""Cubic splines on even knots, with a roughness penalty whose weight the data choose."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from streamwsf.dsp.jit import Floats

PENALTIES = 10.0 ** np.arange(-2, 8.1, 0.5)
"""The weights that are tried, as multiples of the data's mean weight on a coefficient."""
FREEDOM_PRICE = 2.6
"""Mallows' is 2, which now and then follows the noise."""
DAMPING = 1e-4
"""Keeps a step defined across a long gap. It does not move the point that the steps converge to."""


class Spline:
    """The B-splines over `length` samples with knots about `spacing` apart."""

    def __init__(self, length: int, spacing: float) -> None:
        pieces = max(round(length / spacing), 3)
        self.size = pieces + 3
        self.places = (np.arange(self.size) - 1) * length / pieces
        """The sample on which each coefficient is centred."""
        position = np.arange(length) * (pieces / length)
        self._piece = position.astype(np.int64)
        self._starts = np.searchsorted(self._piece, np.arange(pieces))
        u = position - self._piece
        self._basis = np.array([(1 - u) ** 3, 4 + u * u * (3 * u - 6), 1 + 3 * u * (1 + u - u * u), u**3]) / 6

    def __call__(self, coefficients: Floats) -> Floats:
        values = np.zeros(len(self._piece))
        for i, basis in enumerate(self._basis):
            values += basis * coefficients[i:][self._piece]
        return values

    def step(self, coefficients: Floats, slope: Floats, residual: Floats, variance: float, order: int) -> Floats:
        """The c that minimises ‖residual − slope·B(c − coefficients)‖² + λ‖Δᵒʳᵈᵉʳ c‖².

        λ has the least estimated risk (Mallows' Cp), given white noise of the `variance`.
        """
        gram, pull = self._normal_equations(slope, residual, max(order, 3))
        scale = gram[0].mean()
        if not scale > 0:
            return coefficients
        gram[0] += DAMPING * scale
        stencil = np.diff(np.eye(order + 1), order)[:, 0]
        penalty = np.zeros_like(gram)
        for i in range(order + 1):
            for j in range(i + 1):
                penalty[i - j, j : j + self.size - order] += stencil[i] * stencil[j]
        push = np.convolve(np.diff(coefficients, order), stencil)
        tried, misfits, volumes = [], [], []
        for weight in scale * PENALTIES:
            factor, change, failed = lapack.dpbsv(gram + weight * penalty, pull - weight * push, lower=1)
            if failed:
                break
            tried.append(coefficients + change)
            misfits.append(-change @ (pull + weight * np.convolve(np.diff(tried[-1], order), stencil)))
            volumes.append(2 * np.log(factor[0]).sum())
        if len(tried) < 2:
            return coefficients
        # The smoother's trace, from d log det(G + λP) / d log λ = trace((G + λP)⁻¹λP).
        freedom = self.size - np.gradient(volumes, np.log(PENALTIES[: len(tried)]))
        return tried[np.argmin(np.array(misfits) / variance + FREEDOM_PRICE * freedom)]

    def _normal_equations(self, slope: Floats, residual: Floats, bands: int) -> tuple[Floats, Floats]:
        """BᵀS²B, in LAPACK's lower band storage, and BᵀS·residual."""
        gram, pull, pieces = np.zeros((bands + 1, self.size)), np.zeros(self.size), self.size - 3
        scaled = self._basis * slope
        for i in range(4):
            pull[i : i + pieces] += np.add.reduceat(scaled[i] * residual, self._starts)
            for j in range(i + 1):
                gram[i - j, j : j + pieces] += np.add.reduceat(scaled[i] * scaled[j], self._starts)
        return gram, pull
