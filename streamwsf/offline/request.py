"""What a user may ask of `analyze`, checked."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from streamwsf.dsp.jit import Floats
from streamwsf.engine.settings import PROFILES, checked_band, choice, positive
from streamwsf.errors import InputError
from streamwsf.offline.model import Mask

METHODS = ("refined", "paper")
SLOWEST_CYCLES = 4
"""A recording must be able to hold this many of the band's slowest cycles."""
FEWEST_SAMPLES = 64


def band_of(profile: str | None, band_hz: tuple[float, float] | None, fs: float) -> tuple[float, float]:
    if profile is not None:
        usual = PROFILES[choice("profile", profile, tuple(PROFILES))].band_hz
        return checked_band(usual if band_hz is None else band_hz, fs)
    if band_hz is None:
        raise InputError(f"Say where the fundamental lies: give band_hz, or a profile ({', '.join(PROFILES)}).")
    return checked_band(band_hz, fs)


def known_samples(x: Floats, fs: float, band_hz: tuple[float, float]) -> Mask:
    known = np.isfinite(x)
    least = max(SLOWEST_CYCLES * fs / band_hz[0], FEWEST_SAMPLES)
    if known.sum() < least:
        raise InputError(
            f"The signal is too short: {known.sum() / fs:.3g} s outside its gaps, and a fundamental as low as "
            f"{band_hz[0]:g} Hz needs {least / fs:.3g} s. Give more, or raise the low end of band_hz."
        )
    if x[known].min() == x[known].max():
        raise InputError("The signal is a flat line. Check the channel and the lead.")
    if not 1e-100 < np.abs(x[known]).max() < 1e100:
        raise InputError("The signal's values are too large or too small to square. Rescale it.")
    return known


def checked_window(window_s: float, band_hz: tuple[float, float]) -> float:
    shortest, longest = 0.5 / band_hz[1], 10 / band_hz[0]
    if not shortest <= positive("window_s", window_s) <= longest:
        raise InputError(f"window_s must be from {shortest:.3g} to {longest:.3g} s for this band, not {window_s:g}.")
    return float(window_s)


def checked_orders(order: int | Sequence[int], components: int) -> tuple[int, ...]:
    orders = tuple(order) if isinstance(order, Sequence | np.ndarray) else (order,) * components
    if len(orders) != components or any(isinstance(r, bool) or not isinstance(r, Integral) or r < 1 for r in orders):
        raise InputError(f"order must be a whole number from 1, or one for each component, not {order!r}.")
    return tuple(map(int, orders))
