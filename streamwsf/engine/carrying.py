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
from streamwsf.engine import lines
from streamwsf.engine.lines import RATES, SLOWEST, STEP
from streamwsf.engine.spectrum import Grid, Spectrum
from streamwsf.engine.stream import Stream

SLOWEST_GIVEN = 45.0  # a slower line is more often a breath or a sway, so only beats may claim such a rate
RESTING = (80.0, 30.0)  # the mean and the spread of a rate of which nothing is known yet
# These constants, and those of `lines`, were chosen on bedside pulses under made-up strides, against the same
# artefact with no pulse.
DRIFT = 2.3  # a minute, in one second
HIDES, SHOWS = 0.11, 2e-4  # chances, in one second. So a line must last some ten seconds to be believed by itself.
SAY = 0.95  # columns that count as independent, in one time constant of the STFT
STOPPED, DROWNED = 0.3, 250.0  # the whole signal's power, over the line's of late
SURE = (0.8, 1.0)  # the quality of beats that say where the line is
SEED_S, SEED_WIDTH = 0.5, 3.0
FADED, FADING = 0.62, 5.0  # a line fades if it has so much of what it had over the last so many time constants
UNPROVEN = 0.3  # the most chance that it has then,
WARY_S = 12.0  # for this long after its beats are lost. In lasting motion a line comes and goes by itself.
SHOWN = (0.4, 0.58)  # the chances at which a rate is withdrawn, and given
POSSIBLE = 0.25  # and the least at which the line is watched, and can contradict the beats
NEAR = 4  # steps that count as one rate
APART = 0.12  # beats whose rate differs from the line's by this share are of something else,
NOISY, NOISE_S = 0.04, 4.0  # unless the witness has lately heard less noise than this
BEST_QUALITY = 0.6  # with no accelerometer, a line may always be a cadence


class Carry(Record):
    showing: Annotated[Floats, RATES]  # with `hidden`, the chances add up to 1
    hidden: Annotated[Floats, RATES]
    stopped: bool  # the pulse was seen to stop, and only sure beats bring it back
    power: float  # of its line
    noise: float
    wary_s: float  # left
    share: float  # of the whole spectrum that the line has lately had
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
    seconds, powers, evidence = s.hop / s.fs, work[0], work[1]
    c.noise += (noise - c.noise) * min(seconds / NOISE_S, 1.0)
    _foresee(c, seconds)
    lines.evidence(spectrum, grid, powers, work[2], evidence)
    _weigh(c, evidence, SAY * seconds / s.profile.spectrum_s)
    if quality > SURE[0]:
        _seed(c, rate, ramp(quality, *SURE) * min(seconds / SEED_S, 1.0))
    c.chance, centre = ridge.likeliest(c.showing[:], NEAR)
    c.line = SLOWEST + STEP * centre
    c.wary_s = WARY_S if quality > BEST_QUALITY and abs(rate - c.line) < APART * c.line else c.wary_s - seconds
    _watch_line(c, s, spectrum.power, lines.share_at(powers, grid, c.line) * (c.chance > POSSIBLE))
    given = c.chance > SHOWN[0 if c.rate else 1] and c.line > SLOWEST_GIVEN
    c.rate, c.quality = c.line * given, BEST_QUALITY * c.chance


@kernel
def _watch_line(c: Carry, s: Stream, power: float, share: float) -> None:
    """The STFT holds a line for seconds after the pulse has stopped, so one that fades or drowns is not believed."""
    seconds = s.hop / s.fs
    c.share += (share - c.share) * min(seconds / (FADING * s.profile.spectrum_s), 1.0)
    if c.wary_s > 0.0 and share < FADED * c.share and c.chance > UNPROVEN:
        hide(c, 1.0 - UNPROVEN / c.chance)
    if c.chance > 0.5:
        c.power += (share * power - c.power) * (min(seconds / s.profile.rate_s, 1.0) if c.power else 1.0)
    if power < STOPPED * c.power:
        hide(c, 1.0)
        c.stopped, c.power = True, 0.0
    elif power > DROWNED * c.power > 0.0:
        hide(c, 0.5)
        c.power *= 1.0 + seconds / WARY_S  # If it lasts, the gain may have been turned up.


@kernel
def contradicts(c: Carry, rate: float) -> bool:
    """Whether beats at this rate cannot be the pulse, whose line goes on at another.

    A line at a multiple of their rate may be their own harmonic, and must not hide a bradycardia or a block.
    """
    times, possible = c.line / rate, c.chance > POSSIBLE and c.line > SLOWEST_GIVEN
    return possible and c.noise > NOISY and abs(times - max(math.floor(times + 0.5), 1.0)) > APART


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
def _weigh(c: Carry, evidence: Floats, say: float) -> None:
    for k in range(RATES):
        c.showing[k] *= math.exp(say * evidence[k])
    scale = 1.0 / (RATES * (mean(c.showing[:]) + mean(c.hidden[:])))
    multiply(c.showing[:], scale)
    multiply(c.hidden[:], scale)


@kernel
def _seed(c: Carry, rate: float, pace: float) -> None:
    """Move this share of the belief to the beats' rate. Some is always left, as that may lie outside the rates."""
    c.stopped = False
    multiply(c.hidden[:], 1.0 - 0.999 * pace)
    for k in range(RATES):
        bell = math.exp(-0.5 * ((SLOWEST + STEP * k - rate) / SEED_WIDTH) ** 2)
        c.showing[k] += pace * (bell * STEP / (SEED_WIDTH * math.sqrt(2.0 * math.pi)) - c.showing[k])
