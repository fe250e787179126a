"""Least-squares wave shapes for every order. A shape is c₀ to c_r in s(φ) = Re Σ c_k·exp(2πikφ)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from streamwsf.dsp import harmonics
from streamwsf.dsp.jit import Complexes, Floats, compiled
from streamwsf.dsp.lanes import LANES
from streamwsf.offline.model import Mask, Track

Orders = tuple[int, ...]

BLOCK = 2048
"""Samples at a time: few enough to stay in the processor's cache while every harmonic passes over them."""
PRIOR = 1e-9
"""Keeps the normal equations solvable where harmonics coincide."""
LEAST_MSE = 1e-10
"""Of the signal's power. Below it a residual is rounding error, and must not decide the order."""


def wave(shape: Complexes, phase: Floats) -> Floats:
    """s(phase)."""
    out, rows = np.empty(len(phase)), np.array([shape.real, shape.imag])
    compiled(harmonics.synthesize)(rows, len(shape) - 1, np.ascontiguousarray(phase), out)
    return out + shape[0].real


def draw(shape: Complexes, track: Track) -> Floats:
    """A·s(φ)."""
    return track.amplitude * wave(shape, track.phase)


class SingleFit:
    """One component, by the live engine's Levinson recursion."""

    def __init__(self, x: Floats, usable: Mask, track: Track, top: int) -> None:
        weighted, kept = track.amplitude * usable, x * usable
        mass, load = weighted * track.amplitude, weighted * x
        moments, products = np.zeros((2, 2 * top + 1)), np.zeros((2, top + 1))
        compiled(harmonics.accumulate)(moments, products, top, np.ascontiguousarray(track.phase), mass, load)
        work = np.zeros((harmonics.WORK_ROWS, 2 * top + 1 + LANES))
        explained, self._fits = np.zeros(top + 1), np.zeros((top + 1, 2, top + 1))
        prior = 1e-3 * PRIOR * moments[0, 0] + 1e-300
        reached = compiled(harmonics.fit_orders)(moments, products, top, prior, explained, self._fits, work)
        self.tops: Orders = (max(reached, 1),)
        energy = kept @ kept
        self._mse = np.maximum(energy - explained[1 : self.tops[0] + 1], LEAST_MSE * energy + 1e-300) / usable.sum()

    def mse_along(self, orders: Orders, component: int) -> Floats:
        """The mean squared error as one component's order runs from 1 to its top, the others staying at `orders`."""
        return self._mse

    def shapes(self, orders: Orders) -> list[Complexes]:
        real, imaginary = self._fits[orders[0], :, : orders[0] + 1]
        return [real + 1j * imaginary]


class JointFit:
    """Several components at once (the paper's section 4.3). Their shapes have no constant term."""

    def __init__(self, x: Floats, usable: Mask, tracks: Sequence[Track], tops: Orders) -> None:
        self.tops = tops
        self._firsts = 2 * np.cumsum([0, *tops])
        size = self._firsts[-1]
        self._gram, self._products = np.zeros((size, size)), np.zeros(size)
        for at in range(0, len(x), BLOCK):
            part = slice(at, at + BLOCK)
            atoms = np.hstack([_atoms(track, part, top) for track, top in zip(tracks, tops, strict=True)])
            atoms *= usable[part, None]
            self._gram += atoms.T @ atoms
            self._products += x[part] @ atoms
        self._gram[np.diag_indices(size)] += PRIOR * self._gram.diagonal().max() + 1e-300
        self._energy, self._count = float(x[usable] @ x[usable]), int(usable.sum())

    def mse_along(self, orders: Orders, component: int) -> Floats:
        """As for `SingleFit`. With the running component's columns last, one Cholesky factor serves all its orders."""
        top = self.tops[component]
        others = [self._columns(i, order) for i, order in enumerate(orders) if i != component]
        used = np.concatenate([*others, self._columns(component, top)])
        factor = np.linalg.cholesky(self._gram[np.ix_(used, used)])
        explained = np.cumsum(linalg.solve_triangular(factor, self._products[used], lower=True) ** 2)
        return np.maximum(self._energy - explained[1 - 2 * top :: 2], LEAST_MSE * self._energy) / self._count

    def shapes(self, orders: Orders) -> list[Complexes]:
        used = np.concatenate([self._columns(i, order) for i, order in enumerate(orders)])
        solved = np.linalg.solve(self._gram[np.ix_(used, used)], self._products[used])
        return [np.r_[0, part] for part in np.split(solved[::2] - 1j * solved[1::2], np.cumsum(orders)[:-1])]

    def _columns(self, component: int, order: int) -> np.ndarray:
        return self._firsts[component] + np.arange(2 * order)


Fit = SingleFit | JointFit


def _atoms(track: Track, part: slice, top: int) -> Floats:
    """The columns A·cos 2πkφ and A·sin 2πkφ, in turn, for k from 1 to `top`."""
    turn = np.exp(2j * math.pi * track.phase[part])
    powers = np.cumprod(np.repeat(turn[:, None], top, axis=1), axis=1)
    return powers.view(np.float64) * track.amplitude[part, None]
