"""An undecimated octave filter bank with no phase shift, and local Wiener gains for its bands.

With H the half-band low-pass at a level, analysis is `coarse = H·fine, band = fine − coarse`, and synthesis is
`fine = band + H·(coarse + band)`, which is exact because H² + (1 + H)(1 − H) = 1.
"""

from __future__ import annotations

from streamwsf.dsp.jit import Floats, kernel

REACH = 3
"""How many steps the filter and the energy window look to either side."""


@kernel
def mirror(row: Floats, start: int, stop: int, width: int) -> None:
    """Extend `row[start:stop]` by `width` samples on each side, by reflection."""
    for i in range(width):
        row[start - 1 - i] = row[min(start + i, stop - 1)]
        row[stop + i] = row[max(stop - 1 - i, start)]


@kernel
def halve(source: Floats, target: Floats, start: int, stop: int, step: int) -> None:
    """`target[start:stop] = H·source`, with the taps (−1, 0, 9, 16, 9, 0, −1)/32 set `step` apart."""
    far_left, left, centre = source[start - 3 * step :], source[start - step :], source[start:]
    right, far_right, out = source[start + step :], source[start + 3 * step :], target[start:stop]
    for i in range(len(out)):
        out[i] = 0.5 * centre[i] + 0.28125 * (left[i] + right[i]) - 0.03125 * (far_left[i] + far_right[i])


@kernel
def split(band: Floats, coarse: Floats, start: int, stop: int, step: int) -> None:
    """One level of analysis: `band` comes in as the finer signal and is left as what `coarse` lacks of it."""
    mirror(band, start, stop, REACH * step)
    halve(band, coarse, start, stop, step)
    detail, smooth = band[start:stop], coarse[start:stop]
    for i in range(len(detail)):
        detail[i] -= smooth[i]
    mirror(band, start, stop, REACH * step)


@kernel
def merge(band: Floats, coarse: Floats, start: int, stop: int, step: int, work: Floats) -> None:
    """One level of synthesis, into `band[start:stop]`. Reads both rows `REACH` steps beyond that range."""
    wide = slice(start - REACH * step, stop + REACH * step)
    detail, both = band[wide], coarse[wide]
    for i in range(len(both)):
        both[i] += detail[i]
    halve(coarse, work, start, stop, step)
    detail, smooth = band[start:stop], work[start:stop]
    for i in range(len(detail)):
        detail[i] += smooth[i]


@kernel
def local_power(band: Floats, out: Floats, start: int, stop: int, step: int) -> None:
    """`out[start:stop]` is the mean square of `band` under a tapered window of seven taps set `step` apart."""
    a, b, c, d = band[start - 3 * step :], band[start - 2 * step :], band[start - step :], band[start:]
    e, f, g, power = band[start + step :], band[start + 2 * step :], band[start + 3 * step :], out[start:stop]
    for i in range(len(power)):
        near, middle, far = c[i] ** 2 + e[i] ** 2, b[i] ** 2 + f[i] ** 2, a[i] ** 2 + g[i] ** 2
        power[i] = (4.0 * d[i] ** 2 + 3.0 * near + 2.0 * middle + far) / 16.0
