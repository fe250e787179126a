"""What the engine hands back."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class State(IntEnum):
    """What the engine knows about a sample."""

    WARMUP = 0
    """The signal has just started and no rhythm is established yet."""
    LOCKED = 1
    """Cycles of a learned shape are arriving."""
    NO_RHYTHM = 2
    """There is a signal, but no cycles in it."""
    NO_SIGNAL = 3
    """A gap, a flat line or a railed amplifier."""


class Block:
    """Consecutive output samples. Every array has one value per sample."""

    __slots__ = ("_rows", "start")

    def __init__(self, start: int, rows: NDArray[np.float64]) -> None:
        self.start = start
        self._rows = rows


@dataclass(frozen=True)
class WaveShape:
    """The current wave-shape function. Unless the engine is locked, `order` is 0 and the shape's arrays are empty."""

    order: int
    coefficients: NDArray[np.complex128]
    cycle: NDArray[np.float64]
    criterion: str
    curve: NDArray[np.float64]
    frequencies_hz: NDArray[np.float64]
    spectrum: NDArray[np.float64]
    ridge_hz: float
