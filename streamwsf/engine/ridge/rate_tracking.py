"""Tracking a pulse's rate through motion that hides its beats, for as long as its line can be seen in the STFT.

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
from streamwsf.engine.ridge import lines
from streamwsf.engine.ridge.lines import RATES, SLOWEST, STEP
from streamwsf.engine.ridge.spectrum import Grid, Spectrum
from streamwsf.engine.stream import Stream

SLOWEST_GIVEN = 45.0  # a slower line is more often a breath or a sway, so only beats may claim such a rate
RESTING = (80.0, 30.0)  # the mean and the spread of a rate of which nothing is known yet
# These constants, and those of `lines`, were chosen on bedside pulses under made-up strides, against the same
# artefact with no pulse.
DRIFT = 2.3  # a minute, in one second
# Probabilities, in one second. With these a line must last some ten seconds to give a rate by itself.
HIDES, APPEARS = 0.11, 2e-4
INDEPENDENT_COLUMNS = 0.95  # columns that count as independent, in one time constant of the STFT
STOPPED, MASKED = 0.3, 250.0  # the whole signal's power, over the line's of late
SURE = (0.8, 1.0)  # the quality of beats that show where the line is
PULL_S, PULL_WIDTH = 0.5, 3.0
FADED, FADING = 0.62, 5.0  # a line fades if it has so much of what it had over the last so many time constants
UNPROVEN = 0.3  # the most probability that it has then,
FADE_WATCH_S = 12.0  # for this long after its beats are lost. In lasting motion a line comes and goes by itself.
SHOWN = (0.4, 0.58)  # the probabilities at which a rate is withdrawn, and given
POSSIBLE = 0.25  # and the least at which the line is watched, and can contradict the beats
NEAR = 4  # steps that count as one rate
APART = 0.12  # beats whose rate differs from the line's by this share are of something else,
NOISY, NOISE_S = 0.04, 4.0  # unless the detector has lately found less noise than this
BEST_QUALITY = 0.6  # with no accelerometer, a line may always be a cadence


class RateTracker(Record):
    visible: Annotated[Floats, RATES]  # with `hidden`, the probabilities add up to 1
    hidden: Annotated[Floats, RATES]
    stopped: bool  # the pulse was seen to stop, and only sure beats bring it back
    power: float  # of its line
    noise: float
    fade_watch_s: float  # left
    share: float  # of the whole spectrum that the line has lately had
    line: float  # the likeliest rate
    probability: float  # that the pulse shows there
    rate: float  # the line's, or 0 if that is too doubtful to give
    quality: float


def prepare(t: RateTracker) -> None:
    bell = np.exp(-0.5 * ((SLOWEST + STEP * np.arange(RATES) - RESTING[0]) / RESTING[1]) ** 2)
    t.hidden[:] = bell / bell.sum()


@kernel
def follow(
    t: RateTracker, spectrum: Spectrum, grid: Grid, s: Stream, rate: float, quality: float, noise: float, work: Floats
) -> None:
    """Once a hop, with the beats' `rate` and its `quality`, and the detector's `noise`."""
    seconds, powers, evidence = s.hop / s.fs, work[0], work[1]
    t.noise += (noise - t.noise) * min(seconds / NOISE_S, 1.0)
    _predict(t, seconds)
    lines.evidence(spectrum, grid, powers, work[2], evidence)
    _update(t, evidence, INDEPENDENT_COLUMNS * seconds / s.profile.spectrum_s)
    if quality > SURE[0]:
        _pull_to_beats(t, rate, ramp(quality, *SURE) * min(seconds / PULL_S, 1.0))
    t.probability, centre = ridge.likeliest(t.visible[:], NEAR)
    t.line = SLOWEST + STEP * centre
    t.fade_watch_s = (
        FADE_WATCH_S if quality > BEST_QUALITY and abs(rate - t.line) < APART * t.line else t.fade_watch_s - seconds
    )
    _watch_line(t, s, spectrum.power, lines.share_at(powers, grid, t.line) * (t.probability > POSSIBLE))
    given = t.probability > SHOWN[0 if t.rate else 1] and t.line > SLOWEST_GIVEN
    t.rate, t.quality = t.line * given, BEST_QUALITY * t.probability


@kernel
def _watch_line(t: RateTracker, s: Stream, power: float, share: float) -> None:
    """The STFT holds a line for seconds after the pulse has stopped, so one that fades or is masked gives no rate."""
    seconds = s.hop / s.fs
    t.share += (share - t.share) * min(seconds / (FADING * s.profile.spectrum_s), 1.0)
    if t.fade_watch_s > 0.0 and share < FADED * t.share and t.probability > UNPROVEN:
        hide(t, 1.0 - UNPROVEN / t.probability)
    if t.probability > 0.5:
        t.power += (share * power - t.power) * (min(seconds / s.profile.rate_s, 1.0) if t.power else 1.0)
    if power < STOPPED * t.power:
        hide(t, 1.0)
        t.stopped, t.power = True, 0.0
    elif power > MASKED * t.power > 0.0:
        hide(t, 0.5)
        t.power *= 1.0 + seconds / FADE_WATCH_S  # If it lasts, the gain may have been turned up.


@kernel
def contradicts(t: RateTracker, rate: float) -> bool:
    """Whether beats at this rate cannot be the pulse, whose line goes on at another.

    A line at a multiple of their rate may be their own harmonic, and must not hide a bradycardia or a block.
    """
    times, possible = t.line / rate, t.probability > POSSIBLE and t.line > SLOWEST_GIVEN
    return possible and t.noise > NOISY and abs(times - max(math.floor(times + 0.5), 1.0)) > APART


@kernel
def hide(t: RateTracker, share: float) -> None:
    for k in range(RATES):
        t.hidden[k] += share * t.visible[k]
    multiply(t.visible[:], 1.0 - share)
    t.probability, t.rate = (1.0 - share) * t.probability, t.rate * (share < 1.0)


@kernel
def _predict(t: RateTracker, seconds: float) -> None:
    ridge.drift(t.visible[:], 0.5 * (DRIFT / STEP) ** 2 * seconds)
    ridge.drift(t.hidden[:], 0.5 * (DRIFT / STEP) ** 2 * seconds)
    for k in range(RATES):
        hides = min(seconds, 1.0) * (HIDES * t.visible[k] - APPEARS * t.hidden[k] * (not t.stopped))
        t.visible[k], t.hidden[k] = t.visible[k] - hides, t.hidden[k] + hides


@kernel
def _update(t: RateTracker, evidence: Floats, weight: float) -> None:
    for k in range(RATES):
        t.visible[k] *= math.exp(weight * evidence[k])
    scale = 1.0 / (RATES * (mean(t.visible[:]) + mean(t.hidden[:])))
    multiply(t.visible[:], scale)
    multiply(t.hidden[:], scale)


@kernel
def _pull_to_beats(t: RateTracker, rate: float, alpha: float) -> None:
    """Move this share of the probability to the beats' rate. Some is always left, as that may lie outside the rates."""
    t.stopped = False
    multiply(t.hidden[:], 1.0 - 0.999 * alpha)
    for k in range(RATES):
        bell = math.exp(-0.5 * ((SLOWEST + STEP * k - rate) / PULL_WIDTH) ** 2)
        t.visible[k] += alpha * (bell * STEP / (PULL_WIDTH * math.sqrt(2.0 * math.pi)) - t.visible[k])
