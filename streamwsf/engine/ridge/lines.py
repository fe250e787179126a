"""How plainly the STFT's newest column shows a pulse's line at each rate."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import mean
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine.ridge.spectrum import Grid, Spectrum

SLOWEST, STEP, RATES = 26.0, 2.0, 98  # a minute
LINE = 2.1  # a pulse's power in its bin, over the background's
PLAIN = 3.0  # no bin counts for more than this over the background, or a cadence would outweigh the pulse
BESIDE = 6.0  # a minute. A rate counts less if there is more power this near, for then it is another line's skirt.
# An arm swings at half the rate of the steps, and a slow pulse has a second harmonic. So a line counts less by these
# shares if a stronger one stands an octave above, or below.
BELOW_ONE, ABOVE_ONE = 0.5, 0.35
BROAD = 36  # bins on each side that give the background
EULER = 0.5772  # by which the mean logarithm of an exponential lies under the logarithm of its mean


@kernel
def evidence(spectrum: Spectrum, grid: Grid, powers: Floats, whitened: Floats, out: Floats) -> None:
    """Write each bin's `powers`, and to `out` for each rate the log-likelihood of a line there, against none."""
    _whiten(spectrum, grid, powers, out, whitened)
    for k in range(RATES):
        rate = SLOWEST + STEP * k
        own = _at(powers, grid, rate) + 1e-150
        above = _partner(powers, whitened, grid, 2.0 * rate, own)
        below = _partner(powers, whitened, grid, 0.5 * rate, 2.0 * own)
        beside = max(_at(powers, grid, rate - BESIDE), _at(powers, grid, rate + BESIDE), own)
        power = min(_at(whitened, grid, rate), PLAIN) * math.sqrt(own / beside)
        power *= 1.0 - max(BELOW_ONE * above, ABOVE_ONE * below)
        out[k] = power * LINE / (1.0 + LINE) - math.log(1.0 + LINE)


@kernel
def share_at(powers: Floats, grid: Grid, rate: float) -> float:
    """The share of all the power that a line at this rate has."""
    at = min(max(int(_place(grid, rate) + 0.5), 2), grid.bins - 1)
    near = powers[at - 2 : min(at + 3, grid.bins)]
    return len(near) * mean(near) / (grid.bins * mean(powers[: grid.bins]))


@kernel
def _whiten(spectrum: Spectrum, grid: Grid, powers: Floats, logs: Floats, out: Floats) -> None:
    """Each bin's power over the background's. For noise it is exponential, with a mean of 1.

    The background is a geometric mean of the bins around it, which a strong cadence among them raises little.
    """
    re, im = spectrum.stages[-1, 0], spectrum.stages[-1, 1]
    for k in range(grid.bins):
        powers[k] = re[k] * re[k] + im[k] * im[k] + 1e-150
        logs[k] = math.log(powers[k])
    lowest = min(int(_place(grid, SLOWEST)), grid.bins - 1)
    for k in range(lowest, min(int(grid.places[-1]) + 2, grid.bins)):
        total = 0.0
        for offset in range(1 - BROAD, BROAD):
            total += (BROAD - abs(offset)) * logs[min(max(k + offset, lowest), grid.bins - 1)]
        out[k] = math.exp(logs[k] - total / BROAD**2 - EULER)


@kernel
def _place(grid: Grid, rate: float) -> float:
    return rate / 60.0 * float(grid.places[0] / grid.candidates_hz[0])


@kernel
def _at(bins: Floats, grid: Grid, rate: float) -> float:
    """The value at a rate, or 0 outside the band."""
    place = _place(grid, rate)
    if rate < SLOWEST or not grid.places[0] <= place <= grid.places[-1]:
        return 0.0
    return float(bins[int(place)] + (place - int(place)) * (bins[int(place) + 1] - bins[int(place)]))


@kernel
def _partner(powers: Floats, whitened: Floats, grid: Grid, rate: float, strong: float) -> float:
    """0 to 1: how plainly there is a line at this rate, with a power that is `strong`."""
    return min(_at(whitened, grid, rate) / PLAIN, 1.0) ** 2 * min(_at(powers, grid, rate) / strong, 1.0)
