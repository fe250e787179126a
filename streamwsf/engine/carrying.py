"""Carrying a pulse's rate through motion that hides its beats, for as long as its line can be seen in the STFT.

This is a forward pass over the rates, at each of which the pulse either shows as a line or is hidden. A heart's rate
moves slowly, hidden or not, so the line of a cadence that sets in elsewhere does not take over, even if it gives beats.
"""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from streamwsf.dsp import ridge
from streamwsf.dsp.basics import mean, multiply, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.spectrum import Grid, Spectrum
from streamwsf.engine.stream import Stream

SLOWEST, STEP, RATES = 26.0, 2.0, 98  # a minute
SLOWEST_GIVEN = 45.0  # a slower line is more often a breath or a sway, so only beats may claim such a rate
RESTING = (80.0, 30.0)  # the mean and the spread of a rate of which nothing is known yet
# The constants were chosen on bedside pulses under made-up strides, against the same artefact with no pulse.
DRIFT = 2.2  # a minute, in one second
HIDES, SHOWS = 0.15, 2e-4  # chances, in one second. So a line must last some ten seconds to be believed by itself.
LINE = 2.8  # a pulse's power in its bin, over the background's
PLAIN = 3.0  # no bin counts for more than this over the background, or a cadence would outbid the pulse
SAY = 0.9  # columns that count as independent, in one time constant of the STFT
# An arm swings at half the rate of the steps, and a slow pulse has a second harmonic. So a line counts less by these
# shares if a stronger one stands an octave above, or below.
BELOW_ONE, ABOVE_ONE = 0.5, 0.27
BROAD = 24  # bins on each side that give the background
STOPPED, DROWNED = 0.3, 100.0  # the whole signal's power, over the line's of late
SURE = (0.9, 1.0)  # the quality of beats that say where the line is
SEED_S, SEED_WIDTH = 0.8, 3.0
# When the beats are lost, the STFT holds their line for this many time constants more, even if the pulse has stopped.
ECHO, UNPROVEN = 3.0, 0.3  # until then the chance that it shows is held to this
SHOWN = (0.35, 0.6)  # the chances at which a rate is withdrawn, and given
NEAR = 4  # steps that count as one rate
APART = 0.12  # beats whose rate differs from the line's by this share are of something else,
NOISY, NOISE_S = 0.04, 4.0  # unless the witness has lately heard less noise than this
EULER = 0.5772  # by which the mean logarithm of an exponential lies under the logarithm of its mean
BEST_QUALITY = 0.6  # with no accelerometer, a line may always be a cadence


class Carry(Record):
    showing: Annotated[Floats, RATES]  # with `hidden`, the chances add up to 1
    hidden: Annotated[Floats, RATES]
    stopped: bool  # the pulse was seen to stop, and only sure beats bring it back
    power: float  # of its line
    noise: float
    echo_s: float  # left
    line: float  # the likeliest rate
    chance: float  # that the pulse shows there
    rate: float  # the line's, or 0 if that is too doubtful to give
    quality: float


def prepare(c: Carry) -> None:
    bell = np.exp(-0.5 * ((SLOWEST + STEP * np.arange(RATES) - RESTING[0]) / RESTING[1]) ** 2)
    c.hidden[:] = bell / bell.sum()


@kernel
def follow(
    c: Carry, spectrum: Spectrum, grid: Grid, s: Stream, rate: float, quality: float, noise: float, work: Floats
) -> None:
    """Once a hop, with the beats' `rate` and its `quality`, and the witness's `noise`."""
    seconds, powers, whitened = s.hop / s.fs, work[0], work[1]
    c.noise += (noise - c.noise) * min(seconds / NOISE_S, 1.0)
    _foresee(c, seconds)
    _whiten(spectrum, grid, powers, work[2], whitened)
    _weigh(c, powers, whitened, grid, SAY * seconds / s.profile.spectrum_s)
    if quality > SURE[0]:
        _seed(c, rate, ramp(quality, *SURE) * min(seconds / SEED_S, 1.0))
    c.chance, centre = ridge.likeliest(c.showing[:], NEAR)
    c.line = SLOWEST + STEP * centre
    if c.chance > 0.5:
        at = int(c.line / 60.0 * _per_hz(grid) + 0.5)
        share = 5.0 * mean(powers[at - 2 : at + 3]) / (grid.bins * mean(powers[: grid.bins]))
        c.power += (share * spectrum.power - c.power) * (min(seconds / s.profile.rate_s, 1.0) if c.power else 1.0)
    if spectrum.power < STOPPED * c.power:
        hide(c, 1.0)
        c.stopped, c.power = True, 0.0
    elif spectrum.power > DROWNED * c.power > 0.0:
        hide(c, 0.5)
    if quality > BEST_QUALITY and abs(rate - c.line) < APART * c.line:
        c.echo_s = ECHO * s.profile.spectrum_s
    elif c.echo_s > 0.0:
        c.echo_s -= seconds
        hide(c, 1.0 - min(UNPROVEN / (c.chance + 1e-300), 1.0))
    given = c.chance > SHOWN[0 if c.rate else 1] and c.line > SLOWEST_GIVEN
    c.rate, c.quality = c.line * given, BEST_QUALITY * c.chance


@kernel
def contradicts(c: Carry, rate: float) -> bool:
    """Whether beats at this rate cannot be the pulse, whose line goes on at another.

    A line at a multiple of their rate may be their own harmonic, and must not hide a bradycardia or a block.
    """
    times = c.line / rate
    return (
        c.rate > 0.0 and c.chance > 0.5 and c.noise > NOISY and abs(times - max(math.floor(times + 0.5), 1.0)) > APART
    )


@kernel
def hide(c: Carry, share: float) -> None:
    for k in range(RATES):
        c.hidden[k] += share * c.showing[k]
    multiply(c.showing[:], 1.0 - share)
    c.chance, c.rate = (1.0 - share) * c.chance, c.rate * (share < 1.0)


@kernel
def _foresee(c: Carry, seconds: float) -> None:
    ridge.drift(c.showing[:], 0.5 * (DRIFT / STEP) ** 2 * seconds)
    ridge.drift(c.hidden[:], 0.5 * (DRIFT / STEP) ** 2 * seconds)
    for k in range(RATES):
        hides = min(seconds, 1.0) * (HIDES * c.showing[k] - SHOWS * c.hidden[k] * (not c.stopped))
        c.showing[k], c.hidden[k] = c.showing[k] - hides, c.hidden[k] + hides


@kernel
def _seed(c: Carry, rate: float, pace: float) -> None:
    c.stopped = False
    multiply(c.hidden[:], 1.0 - 0.999 * pace)
    for k in range(RATES):
        bell = math.exp(-0.5 * ((SLOWEST + STEP * k - rate) / SEED_WIDTH) ** 2)
        c.showing[k] += pace * (bell * STEP / (SEED_WIDTH * math.sqrt(2.0 * math.pi)) - c.showing[k])


@kernel
def _whiten(spectrum: Spectrum, grid: Grid, powers: Floats, logs: Floats, out: Floats) -> None:
    """Each bin's power, and that over the background's. For noise it is exponential, with a mean of 1.

    The background is a geometric mean of the bins around it, which a strong cadence among them raises little.
    """
    re, im = spectrum.stages[-1, 0], spectrum.stages[-1, 1]
    for k in range(grid.bins):
        powers[k] = re[k] * re[k] + im[k] * im[k] + 1e-150
        logs[k] = math.log(powers[k])
    lowest = min(int(SLOWEST / 60.0 * _per_hz(grid)), grid.bins - 1)
    for k in range(lowest, min(int(grid.places[-1]) + 2, grid.bins)):
        total = 0.0
        for offset in range(1 - BROAD, BROAD):
            total += (BROAD - abs(offset)) * logs[min(max(k + offset, lowest), grid.bins - 1)]
        out[k] = math.exp(logs[k] - total / BROAD**2 - EULER)


@kernel
def _per_hz(grid: Grid) -> float:
    return float(grid.places[0] / grid.candidates_hz[0])


@kernel
def _at(bins: Floats, grid: Grid, rate: float) -> float:
    """The value at a rate, or 0 outside the band."""
    place = rate / 60.0 * _per_hz(grid)
    if rate < SLOWEST or not grid.places[0] <= place <= grid.places[-1]:
        return 0.0
    return float(bins[int(place)] + (place - int(place)) * (bins[int(place) + 1] - bins[int(place)]))


@kernel
def _partner(powers: Floats, whitened: Floats, grid: Grid, rate: float, strong: float) -> float:
    """0 to 1: how plainly there is a line at this rate, with a power that is `strong`."""
    return min(_at(whitened, grid, rate) / PLAIN, 1.0) ** 2 * min(_at(powers, grid, rate) / strong, 1.0)


@kernel
def _weigh(c: Carry, powers: Floats, whitened: Floats, grid: Grid, say: float) -> None:
    """Multiply each rate by the likelihood of a line there, against none."""
    for k in range(RATES):
        rate = SLOWEST + STEP * k
        own = _at(powers, grid, rate) + 1e-150
        above, below = (
            _partner(powers, whitened, grid, 2.0 * rate, own),
            _partner(powers, whitened, grid, 0.5 * rate, 2.0 * own),
        )
        power = min(_at(whitened, grid, rate), PLAIN) * (1.0 - max(BELOW_ONE * above, ABOVE_ONE * below))
        c.showing[k] *= math.exp(say * (power * LINE / (1.0 + LINE) - math.log(1.0 + LINE)))
    scale = 1.0 / (RATES * (mean(c.showing[:]) + mean(c.hidden[:])))
    multiply(c.showing[:], scale)
    multiply(c.hidden[:], scale)
