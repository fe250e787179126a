"""An undecimated octave filter bank with no phase shift, and local Wiener gains for its bands.

With H the half-band low-pass at a level, analysis is `coarse = H·fine, band = fine − coarse`, and synthesis is
`fine = band + H·(coarse + band)`, which is exact because H² + (1 + H)(1 − H) = 1.
"""

from __future__ import annotations

from typing import Any

from streamwsf.dsp.basics import fill
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, peek, poke

REACH = 3
"""How many steps the filter and the energy window look to either side."""


@kernel
def hold(row: Floats, start: int, stop: int, width: int) -> None:
    """Extend `row[start:stop]` by `width` samples on each side, at the level of that end."""
    fill(row[start - width : start], row[start])
    fill(row[stop : stop + width], row[stop - 1])


@kernel
def _half_band(row: Floats, at: int, step: int) -> Any:
    """Lanes of H·row, with the taps (−1, 0, 9, 16, 9, 0, −1)/32 set `step` apart."""
    near, far = peek(row, at - step) + peek(row, at + step), peek(row, at - 3 * step) + peek(row, at + 3 * step)
    return 0.5 * peek(row, at) + 0.28125 * near - 0.03125 * far


@kernel
def split(fine: Floats, band: Floats, coarse: Floats, start: int, stop: int, step: int) -> None:
    """One level of analysis, over `start:stop`. Rows reach `margin(step)` beyond that on each side."""
    hold(fine, start, stop, REACH * step)
    for at in range(start, stop, LANES):
        smooth = _half_band(fine, at, step)
        poke(coarse, at, smooth)
        poke(band, at, peek(fine, at) - smooth)
    hold(band, start, stop, REACH * step)


@kernel
def merge(band: Floats, both: Floats, fine: Floats, start: int, stop: int, step: int) -> None:
    """One level of synthesis, into `fine[start:stop]`. `both` is coarse + band, up to `REACH` steps beyond that."""
    for at in range(start, stop, LANES):
        poke(fine, at, peek(band, at) + _half_band(both, at, step))


@kernel
def local_power(band: Floats, at: int, step: int) -> Any:
    """Lanes of the mean square of `band` under a tapered window of seven taps set `step` apart."""
    centre = peek(band, at)
    power = 0.25 * centre * centre
    for tap in range(1, REACH + 1):
        left, right = peek(band, at - tap * step), peek(band, at + tap * step)
        power += (4 - tap) / 16 * (left * left + right * right)
    return power


def margin(step: int) -> int:
    """Samples that are read beyond each end of a range."""
    return REACH * step + LANES
