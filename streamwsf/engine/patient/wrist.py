"""A pulse on a moving wrist. Motion is a second component, and an accelerometer says where it lies.

`Pace` follows the pulse's rate through an STFT from which the motion's frequencies are taken out. A running
least-squares fit of the motion channels takes their component out of the trace.
"""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from streamwsf.dsp import design, ridge, stft
from streamwsf.dsp.basics import biquads, chance, clip, dot, fill, follow, mean, multiply, ramp, slide
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record

SLOWEST, BINS = 40.0, 180  # a bin for each beat a minute
LISTEN_HZ = 25.0
WINDOW_S = 1.3  # the STFT's time constant: its window is centred 4 s back, as the mean rate over 8 s is
SUPPRESSION = 30.0  # a bin's power is divided by 1 + this × the motion's there
DRIFT = 2.0  # a minute, in one second
JUMP = 1e-12  # the chance, in one second, of being at any other rate
UNSEEN, HIDDEN = 0.01, 0.1  # the likelihood of a rate at which nothing is seen, and of one that the motion hides
CADENCE = 0.17  # the breadth under which motion has a rhythm; that of noise is about 0.25
NEAR = 6  # bins that count as one rate
BESIDE, LINE = 14.0, (2.0, 4.0)  # a line in the motion has this much more power than there is so many bins away
SETTLE_S = 6.0
MAX_MOTIONS, TAPS, TAP_STEP = 9, 3, 3
TERMS = MAX_MOTIONS * TAPS
LEVEL_S = 2.0
FIT_S = 8.0


class Listener(Record):
    """One channel's STFT."""

    total: float  # the newest sample, less the first
    last: float
    started: bool
    memory: Annotated[Floats, 2, 2]
    power: float
    value: float  # the sum since the last decimated sample
    stages: Annotated[Floats, stft.STAGES, 2, BINS]
    recent: Annotated[Floats, TAPS * TAP_STEP]  # band-passed, newest last
    level: float  # gravity, or any other offset
    plain: Annotated[Floats, TAPS * TAP_STEP]  # the same values with only that taken off
    # For a pulse: the fit of the motion channels to it.
    products: Annotated[Floats, TERMS]
    weights: Annotated[Floats, TERMS]
    left: float  # the power that the fit leaves
    share: float  # how much of the fit is subtracted


class Pace(Record):
    fs: float
    decimation: int
    count: int
    pulses: int  # the first listeners are the pulses'
    sections: Annotated[Floats, 2, 6]
    poles: Annotated[Floats, 2, BINS]
    gram: Annotated[Floats, TERMS, TERMS]
    terms: Annotated[Floats, TERMS]
    column: Annotated[Floats, BINS]
    motion: Annotated[Floats, BINS]
    belief: Annotated[Floats, BINS]
    work: Annotated[Floats, BINS]
    heard_s: float
    clarity: float  # the recent share of the column that lies at the rate
    crowding: float  # the motion's recent size at the rate, from 0 to 1
    echoing: float  # the recent share of the time with a line of the motion at the rate, however faint
    breadth: float  # the recent mean of the motion's spectrum, whose peak is 1
    moving: bool  # there is a cadence
    rate: float
    quality: float


def prepare(pace: Pace, fs: float, pulses: int) -> None:
    pace.fs, pace.decimation, pace.pulses = fs, max(int(fs / LISTEN_HZ), 1), pulses
    rate = fs / pace.decimation
    pace.sections[:] = design.highpass(0.6 / rate), design.lowpass(5.0 / rate)
    poles = np.exp((2j * np.pi * (SLOWEST + np.arange(BINS)) / 60 - 1 / WINDOW_S) / rate)
    pace.poles[:] = poles.real, poles.imag
    pace.belief[:], pace.rate, pace.breadth = 1 / BINS, math.nan, 0.25


@kernel
def step(paces: list[Pace], listeners: list[Listener], pulses: Floats, motions: Floats) -> None:
    """Take a hop of each channel, as a row, and take the motion's component out of `pulses` in place."""
    pace, heard = paces[0], False
    for i in range(pulses.shape[1]):
        pace.count += 1
        for k in range(len(listeners)):
            ear, value = listeners[k], pulses[k, i] if k < pace.pulses else motions[k - pace.pulses, i]
            if abs(value) < 1e60:
                ear.total += value - ear.last if ear.started else 0.0
                heard |= k < pace.pulses and ear.started and value != ear.last
                ear.last, ear.started = value, True
            ear.value += ear.total
        for k in range(pace.pulses):
            pulses[k, i] -= _motion_in(pace, listeners, listeners[k]) if listeners[k].share else 0.0
        if pace.count == pace.decimation:
            pace.count = 0
            _listen(pace, listeners)
    pace.heard_s = (
        pace.heard_s + pulses.shape[1] / pace.fs if heard else max(min(pace.heard_s, 2 * SETTLE_S) - 0.5, 0.0)
    )
    _track(pace, listeners, pulses.shape[1] / pace.fs)


@kernel
def _motion_in(pace: Pace, listeners: list[Listener], pulse: Listener) -> float:
    """The fit was made to band-passed copies of both, so it holds for the plain samples too."""
    total, onward = 0.0, (pace.count + 0.5 * (pace.decimation - 1)) / pace.decimation
    for term in range(min(len(listeners) - pace.pulses, MAX_MOTIONS) * TAPS):
        ear, at = listeners[pace.pulses + term // TAPS], TAPS * TAP_STEP - 1 - TAP_STEP * (term % TAPS) + int(onward)
        value = ear.total - ear.level
        if term % TAPS:
            value = ear.plain[at] + (onward - int(onward)) * (ear.plain[at + 1] - ear.plain[at])
        total += pulse.weights[term] * value
    return pulse.share * total


@kernel
def _listen(pace: Pace, listeners: list[Listener]) -> None:
    step_s, terms = pace.decimation / pace.fs, min(len(listeners) - pace.pulses, MAX_MOTIONS) * TAPS
    for k in range(len(listeners)):
        ear = listeners[k]
        ear.level += step_s / LEVEL_S * (ear.value / pace.decimation - ear.level)
        slide(ear.plain[:], 1)
        ear.plain[-1] = ear.value / pace.decimation - ear.level
        value, ear.value = biquads(pace.sections, ear.memory, ear.value / pace.decimation), 0.0
        ear.power = follow(ear.power, value * value, step_s / (2.0 * WINDOW_S))
        size = math.sqrt(ear.power) + 1e-150
        stft.advance(ear.stages, pace.poles, BINS, clip(value / size, -4.0, 4.0) if k < pace.pulses else value)
        slide(ear.recent[:], 1)
        ear.recent[-1] = value
    for term in range(terms):
        pace.terms[term] = listeners[pace.pulses + term // TAPS].recent[-1 - TAP_STEP * (term % TAPS)]
    pace_of_fit, now = step_s / FIT_S, pace.terms[:terms]
    for term in range(terms):
        for other in range(terms):
            pace.gram[term, other] += pace_of_fit * (now[term] * now[other] - pace.gram[term, other])
    for k in range(pace.pulses):
        _cancel(pace, listeners[k], now, pace_of_fit)


@kernel
def _cancel(pace: Pace, ear: Listener, now: Floats, step: float) -> None:
    """Follow the least-squares fit of the motion to one pulse, by a Gauss-Seidel sweep a sample."""
    value, guess = ear.recent[-1], dot(now, ear.weights[:])
    ear.left += step * (min((value - guess) ** 2 / (ear.power + 1e-300), 4.0) - ear.left)
    # Only a fit that foretells the pulse channel is used, and not where the motion keeps time with the heart.
    ear.share = (1.0 - ramp(ear.left, 0.7, 0.9)) * (1.0 - ramp(pace.crowding, 0.15, 0.5)) * (pace.heard_s > SETTLE_S)
    for term in range(len(now)):
        ear.products[term] += step * (now[term] * value - ear.products[term])
        miss = (
            ear.products[term]
            - dot(ear.weights[: len(now)], pace.gram[term])
            - 0.03 * pace.gram[term, term] * ear.weights[term]
        )
        ear.weights[term] += miss / (1.03 * pace.gram[term, term] + 1e-300)


@kernel
def _add_powers(ear: Listener, out: Floats, work: Floats, relative: bool) -> None:
    re, im, top = ear.stages[-1, 0], ear.stages[-1, 1], 1e-300
    for k in range(BINS):
        work[k] = re[k] * re[k] + im[k] * im[k]
        top = max(top, work[k])
    for k in range(BINS):
        out[k] += work[k] / top if relative else work[k]


@kernel
def _scale_to_top(values: Floats) -> None:
    top = 1e-300
    for value in values:
        top = max(top, value)
    for k in range(len(values)):
        values[k] /= top


@kernel
def _size_at(spectrum: Floats, rate: float) -> float:
    return float(spectrum[int(clip(rate - SLOWEST + 0.5, 0.0, BINS - 1.0))])


@kernel
def _track(pace: Pace, listeners: list[Listener], seconds: float) -> None:
    """One step of a forward pass over the rates."""
    column, motion, belief, work = pace.column[:], pace.motion[:], pace.belief[:], pace.work[:]
    fill(column, 0.0)
    fill(motion, 0.0)
    for k in range(len(listeners)):
        _add_powers(listeners[k], column if k < pace.pulses else motion, work, k < pace.pulses)
    _scale_to_top(motion)
    pace.breadth += 2.0 * seconds / FIT_S * (mean(motion) - pace.breadth)
    if pace.rate > 0.0:  # Skin can answer strongly to a harmonic of the stride that is faint in the acceleration.
        beside = _size_at(motion, pace.rate - BESIDE) + _size_at(motion, pace.rate + BESIDE) + 1e-300
        echo = ramp(2.0 * _size_at(motion, pace.rate) / beside, *LINE)
        pace.echoing += 2.0 * seconds / FIT_S * (echo - pace.echoing)
    for k in range(BINS):  # blood follows an arm's speed, in which a slow swing is larger than in its acceleration
        motion[k] /= (SLOWEST + k) ** 2
    _scale_to_top(motion)
    for k in range(BINS):
        column[k] /= 1.0 + SUPPRESSION * motion[k]
    _scale_to_top(column)
    ridge.drift(belief, 0.5 * DRIFT**2 * seconds)
    for k in range(BINS):
        belief[k] = (belief[k] + JUMP * seconds) * (column[k] + UNSEEN + HIDDEN * min(4.0 * motion[k], 1.0)) ** seconds
    multiply(belief, 1.0 / (BINS * mean(belief)))
    mass, centre = ridge.likeliest(belief, NEAR)
    best, slow = int(centre + 0.5), seconds / FIT_S
    near = column[max(best - NEAR, 0) : best + NEAR + 1]
    pace.clarity += slow * (len(near) * mean(near) / (BINS * mean(column) + 1e-300) - pace.clarity)
    pace.crowding += 4.0 * slow * (motion[best] - pace.crowding)
    pace.quality = mass * chance(14.0 * (pace.clarity - 0.3))
    pace.rate = SLOWEST + centre if pace.heard_s > SETTLE_S and pace.quality > 0.1 else math.nan
    pace.moving = pace.breadth < CADENCE
