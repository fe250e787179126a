"""What `analyze` hands back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedComponent:
    """One oscillation, A·s(2πφ). `model`, `amplitude`, `phase` and `rate` have a value per sample, NaN in a gap."""

    order: int
    coefficients: NDArray[np.complex128]
    """c₁ to c_order in s(φ) = offset + Re Σ c_k·exp(2πikφ), in the input's units."""
    offset: float
    cycle: NDArray[np.float64]
    """The wave-shape function: s at evenly spaced phases from −½ up to ½."""
    curves: dict[str, NDArray[np.float64]]
    """Each criterion at orders 1, 2, … r_max, with any other components at that criterion's choice."""
    model: NDArray[np.float64]
    amplitude: NDArray[np.float64]
    """A: about 1 for a usual cycle."""
    phase: NDArray[np.float64]
    """φ, in cycles."""
    rate: NDArray[np.float64]
    """Cycles per minute. Also NaN where no rhythm was followed."""

    def __repr__(self) -> str:
        return f"<FittedComponent of order {self.order}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis:
    """A recording's components and its reconstruction. Signals are in the input's units, and NaN in a gap."""

    fs: float
    method: str
    criterion: str
    band_hz: tuple[float, float]
    window_s: float
    """The standard deviation of the STFT's Gaussian window."""
    noise_variance: float
    """The STFT's estimate of the white noise, which the unbiased risk uses."""
    components: tuple[FittedComponent, ...]
    """By rising fundamental."""
    orders_by_criterion: dict[str, tuple[int, ...]]
    denoised: NDArray[np.float64]
    """The reconstruction, without the baseline."""
    baseline: NDArray[np.float64]
    """The trend that was taken off, offset included."""

    @property
    def orders(self) -> tuple[int, ...]:
        """The order that each component was drawn with."""
        return tuple(component.order for component in self.components)

    def __repr__(self) -> str:
        return f"<Analysis of {len(self.denoised)} samples, orders {self.orders}>"
