"""A pulse on a moving wrist. Motion is a second component, and an accelerometer says where it lies.

`WristTracker` follows the pulse's rate through an STFT from which the motion's frequencies are taken out. A running
least-squares fit of the motion channels takes their component out of the trace.
"""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from streamwsf.dsp import design, ridge, stft
from streamwsf.dsp.basics import biquads, clip, dot, fill, follow, mean, multiply, ramp, sigmoid, slide
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record

SLOWEST, BINS = 40.0, 180  # a bin for each beat a minute
ANALYSIS_HZ = 25.0
WINDOW_S = 1.3  # the STFT's time constant: its window is centred 4 s back, as the mean rate over 8 s is
SUPPRESSION = 30.0  # a bin's power is divided by 1 + this × the motion's there
DRIFT = 2.0  # a minute, in one second
JUMP = 1e-12  # the probability, in one second, of being at any other rate
UNSEEN, HIDDEN = 0.01, 0.1  # the likelihood of a rate at which nothing is seen, and of one that the motion hides
CADENCE = 0.17  # the flatness under which motion has a rhythm; that of noise is about 0.25
NEAR = 6  # bins that count as one rate
BESIDE, LINE = 14.0, (2.0, 4.0)  # a line in the motion has this much more power than there is so many bins away
SETTLE_S = 6.0
MAX_MOTIONS, TAPS, TAP_STEP = 9, 3, 3
TERMS = MAX_MOTIONS * TAPS
LEVEL_S = 2.0
FIT_S = 8.0


class Channel(Record):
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


class WristTracker(Record):
    fs: float
    decimation: int
    count: int
    pulses: int  # the first channels are the pulses'
    sections: Annotated[Floats, 2, 6]
    poles: Annotated[Floats, 2, BINS]
    gram: Annotated[Floats, TERMS, TERMS]
    terms: Annotated[Floats, TERMS]
    column: Annotated[Floats, BINS]
    motion: Annotated[Floats, BINS]
    posterior: Annotated[Floats, BINS]
    work: Annotated[Floats, BINS]
    signal_s: float
    concentration: float  # the recent share of the column that lies at the rate
    motion_at_rate: float  # the motion's recent size at the rate, from 0 to 1
    motion_line_share: float  # the recent share of the time with a line of the motion at the rate, however faint
    flatness: float  # the recent mean of the motion's spectrum, whose peak is 1
    moving: bool  # there is a cadence
    rate: float
    quality: float


def prepare(tracker: WristTracker, fs: float, pulses: int) -> None:
    tracker.fs, tracker.decimation, tracker.pulses = fs, max(int(fs / ANALYSIS_HZ), 1), pulses
    rate = fs / tracker.decimation
    tracker.sections[:] = design.highpass(0.6 / rate), design.lowpass(5.0 / rate)
    poles = np.exp((2j * np.pi * (SLOWEST + np.arange(BINS)) / 60 - 1 / WINDOW_S) / rate)
    tracker.poles[:] = poles.real, poles.imag
    tracker.posterior[:], tracker.rate, tracker.flatness = 1 / BINS, math.nan, 0.25


@kernel
def step(trackers: list[WristTracker], channels: list[Channel], pulses: Floats, motions: Floats) -> None:
    """Take a hop of each channel, as a row, and take the motion's component out of `pulses` in place."""
    tracker, changing = trackers[0], False
    for i in range(pulses.shape[1]):
        tracker.count += 1
        for k in range(len(channels)):
            channel, value = channels[k], pulses[k, i] if k < tracker.pulses else motions[k - tracker.pulses, i]
            if abs(value) < 1e60:
                channel.total += value - channel.last if channel.started else 0.0
                changing |= k < tracker.pulses and channel.started and value != channel.last
                channel.last, channel.started = value, True
            channel.value += channel.total
        for k in range(tracker.pulses):
            pulses[k, i] -= _motion_in(tracker, channels, channels[k]) if channels[k].share else 0.0
        if tracker.count == tracker.decimation:
            tracker.count = 0
            _take_sample(tracker, channels)
    tracker.signal_s = (
        tracker.signal_s + pulses.shape[1] / tracker.fs
        if changing
        else max(min(tracker.signal_s, 2 * SETTLE_S) - 0.5, 0.0)
    )
    _track(tracker, channels, pulses.shape[1] / tracker.fs)


@kernel
def _motion_in(tracker: WristTracker, channels: list[Channel], pulse: Channel) -> float:
    """The fit was made to band-passed copies of both, so it holds for the plain samples too."""
    total, onward = 0.0, (tracker.count + 0.5 * (tracker.decimation - 1)) / tracker.decimation
    for term in range(min(len(channels) - tracker.pulses, MAX_MOTIONS) * TAPS):
        channel, at = (
            channels[tracker.pulses + term // TAPS],
            TAPS * TAP_STEP - 1 - TAP_STEP * (term % TAPS) + int(onward),
        )
        value = channel.total - channel.level
        if term % TAPS:
            value = channel.plain[at] + (onward - int(onward)) * (channel.plain[at + 1] - channel.plain[at])
        total += pulse.weights[term] * value
    return pulse.share * total


@kernel
def _take_sample(tracker: WristTracker, channels: list[Channel]) -> None:
    step_s, terms = tracker.decimation / tracker.fs, min(len(channels) - tracker.pulses, MAX_MOTIONS) * TAPS
    for k in range(len(channels)):
        channel = channels[k]
        channel.level += step_s / LEVEL_S * (channel.value / tracker.decimation - channel.level)
        slide(channel.plain[:], 1)
        channel.plain[-1] = channel.value / tracker.decimation - channel.level
        value, channel.value = biquads(tracker.sections, channel.memory, channel.value / tracker.decimation), 0.0
        channel.power = follow(channel.power, value * value, step_s / (2.0 * WINDOW_S))
        size = math.sqrt(channel.power) + 1e-150
        stft.advance(
            channel.stages, tracker.poles, BINS, clip(value / size, -4.0, 4.0) if k < tracker.pulses else value
        )
        slide(channel.recent[:], 1)
        channel.recent[-1] = value
    for term in range(terms):
        tracker.terms[term] = channels[tracker.pulses + term // TAPS].recent[-1 - TAP_STEP * (term % TAPS)]
    alpha, now = step_s / FIT_S, tracker.terms[:terms]
    for term in range(terms):
        for other in range(terms):
            tracker.gram[term, other] += alpha * (now[term] * now[other] - tracker.gram[term, other])
    for k in range(tracker.pulses):
        _cancel(tracker, channels[k], now, alpha)


@kernel
def _cancel(tracker: WristTracker, channel: Channel, now: Floats, step: float) -> None:
    """Follow the least-squares fit of the motion to one pulse, by a Gauss-Seidel sweep a sample."""
    value, guess = channel.recent[-1], dot(now, channel.weights[:])
    channel.left += step * (min((value - guess) ** 2 / (channel.power + 1e-300), 4.0) - channel.left)
    # Only a fit that predicts the pulse channel is used, and not where the motion has the rate of the heart.
    channel.share = (
        (1.0 - ramp(channel.left, 0.7, 0.9))
        * (1.0 - ramp(tracker.motion_at_rate, 0.15, 0.5))
        * (tracker.signal_s > SETTLE_S)
    )
    for term in range(len(now)):
        channel.products[term] += step * (now[term] * value - channel.products[term])
        miss = (
            channel.products[term]
            - dot(channel.weights[: len(now)], tracker.gram[term])
            - 0.03 * tracker.gram[term, term] * channel.weights[term]
        )
        channel.weights[term] += miss / (1.03 * tracker.gram[term, term] + 1e-300)


@kernel
def _add_powers(channel: Channel, out: Floats, work: Floats, relative: bool) -> None:
    re, im, top = channel.stages[-1, 0], channel.stages[-1, 1], 1e-300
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
def _track(tracker: WristTracker, channels: list[Channel], seconds: float) -> None:
    """One step of a forward pass over the rates."""
    column, motion, posterior, work = tracker.column[:], tracker.motion[:], tracker.posterior[:], tracker.work[:]
    fill(column, 0.0)
    fill(motion, 0.0)
    for k in range(len(channels)):
        _add_powers(channels[k], column if k < tracker.pulses else motion, work, k < tracker.pulses)
    _scale_to_top(motion)
    tracker.flatness += 2.0 * seconds / FIT_S * (mean(motion) - tracker.flatness)
    if tracker.rate > 0.0:  # Skin can answer strongly to a harmonic of the stride that is faint in the acceleration.
        beside = _size_at(motion, tracker.rate - BESIDE) + _size_at(motion, tracker.rate + BESIDE) + 1e-300
        line = ramp(2.0 * _size_at(motion, tracker.rate) / beside, *LINE)
        tracker.motion_line_share += 2.0 * seconds / FIT_S * (line - tracker.motion_line_share)
    for k in range(BINS):  # blood follows an arm's speed, in which a slow swing is larger than in its acceleration
        motion[k] /= (SLOWEST + k) ** 2
    _scale_to_top(motion)
    for k in range(BINS):
        column[k] /= 1.0 + SUPPRESSION * motion[k]
    _scale_to_top(column)
    ridge.drift(posterior, 0.5 * DRIFT**2 * seconds)
    for k in range(BINS):
        posterior[k] = (posterior[k] + JUMP * seconds) * (
            column[k] + UNSEEN + HIDDEN * min(4.0 * motion[k], 1.0)
        ) ** seconds
    multiply(posterior, 1.0 / (BINS * mean(posterior)))
    mass, centre = ridge.likeliest(posterior, NEAR)
    best, slow = int(centre + 0.5), seconds / FIT_S
    near = column[max(best - NEAR, 0) : best + NEAR + 1]
    tracker.concentration += slow * (len(near) * mean(near) / (BINS * mean(column) + 1e-300) - tracker.concentration)
    tracker.motion_at_rate += 4.0 * slow * (motion[best] - tracker.motion_at_rate)
    tracker.quality = mass * sigmoid(14.0 * (tracker.concentration - 0.3))
    tracker.rate = SLOWEST + centre if tracker.signal_s > SETTLE_S and tracker.quality > 0.1 else math.nan
    tracker.moving = tracker.flatness < CADENCE
