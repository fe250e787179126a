"""The orders that each criterion picks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from streamwsf.dsp import criteria
from streamwsf.dsp.jit import Complexes, Floats, compiled
from streamwsf.offline.model import Mask, Progress, Track
from streamwsf.offline.regression import LEAST_MSE, Fit, Orders, SingleFit, draw

MOST_SWEEPS = 8


@dataclass(frozen=True)
class Choice:
    orders: Orders
    curves: list[Floats]
    """For each component, the criterion at orders 1, 2, … with the other components at `orders`."""


def consistent_shape(x: Floats, known: Mask, track: Track, top: int) -> Complexes:
    """One component's shape at Wang's order, which seldom takes in a harmonic that is only noise."""
    fit, count = SingleFit(x, known, track, top), int(known.sum())
    curve = [criteria.wang(mse, r, count, criteria.WANG_C) for r, mse in enumerate(fit.mse_along((1,), 0), 1)]
    return fit.shapes((int(np.argmin(curve)) + 1,))[0]


def autocovariance(x: Floats, lags: int) -> Floats:
    """Σ x(n)·x(n + lag) for the lags 0 to `lags`, from short transforms, so that time is in proportion to length."""
    size = int(fft.next_fast_len(16 * lags, real=True))
    step = size - lags
    rows = np.lib.stride_tricks.sliding_window_view(np.pad(x, (0, size)), size)[: len(x) : step]
    return fft.irfft((fft.rfft(rows[:, :step], size).conj() * fft.rfft(rows)).sum(axis=0), size)[: lags + 1]


class Selector:
    """Minimises the criteria over the orders of a fit. With several components, r in a penalty is their sum."""

    def __init__(
        self, fit: Fit, x: Floats, usable: Mask, tracks: Sequence[Track], noise_variance: float, wang_c: float
    ) -> None:
        self._fit, self._x, self._usable, self._tracks = fit, x, usable, tracks
        self._count = count = int(usable.sum())
        self._least = LEAST_MSE * float(x[usable] @ x[usable]) / count
        self._of_mse = {
            "gcv": lambda mse, order: criteria.gcv(mse, order, count),
            "risk": lambda mse, order: criteria.risk(mse, order, count, noise_variance),
            "wang": lambda mse, order: criteria.wang(mse, order, count, wang_c),
        }
        self._curves: dict[tuple[str, int, Orders], Floats] = {}

    def choices(self, progress: Progress) -> dict[str, Choice]:
        found = {name: self._descend(name, self._start(name), lambda _: None) for name in self._of_mse}
        # Kavalieris-Hannan needs a pass over the signal for each point, too much for a whole grid.
        return found | {"kavalieris": self._descend("kavalieris", found["wang"].orders, progress)}

    def _start(self, name: str) -> Orders:
        """For two components the least of the whole grid; otherwise the highest orders."""
        tops = self._fit.tops
        if len(tops) != 2:
            return tops
        grid = np.array([self._curve(name, (first, 1), 1, lambda _: None) for first in range(1, tops[0] + 1)])
        return tuple(int(at) + 1 for at in np.unravel_index(grid.argmin(), grid.shape))

    def _descend(self, name: str, orders: Orders, progress: Progress) -> Choice:
        """Move one order at a time to its best value, until none moves."""
        for _ in range(MOST_SWEEPS):
            before, curves = orders, []
            for component in range(len(orders)):
                curves.append(self._curve(name, orders, component, progress))
                orders = _replaced(orders, component, int(curves[-1].argmin()) + 1)
            if orders == before:
                break
        return Choice(orders, curves)

    def _curve(self, name: str, orders: Orders, component: int, progress: Progress) -> Floats:
        key = name, component, _replaced(orders, component, 0)
        if key not in self._curves:
            mse, values = self._fit.mse_along(orders, component), []
            for order in range(1, len(mse) + 1):
                point = _replaced(orders, component, order)
                of_mse = self._of_mse.get(name)
                values.append(of_mse(mse[order - 1], sum(point)) if of_mse else self._kavalieris(point))
                progress((component + order / len(mse)) / len(orders))
            self._curves[key] = np.array(values)
        return self._curves[key]

    def _kavalieris(self, orders: Orders) -> float:
        residual = self._x - sum(map(draw, self._fit.shapes(orders), self._tracks))
        lags = int(math.log(self._count) ** 2)
        lagged = autocovariance(residual * self._usable, lags) / self._count
        lagged[0] += self._least
        return compiled(criteria.kavalieris)(lagged, sum(orders), float(self._count), np.empty((2, lags + 1)))


def _replaced(orders: Orders, component: int, order: int) -> Orders:
    return (*orders[:component], order, *orders[component + 1 :])
