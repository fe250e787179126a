"""The beats that have been accepted, in order."""

from __future__ import annotations

from typing import Annotated

from streamwsf.dsp.jit import kernel
from streamwsf.dsp.records import Record

MAX_BEATS = 128


class Beat(Record):
    seen: float  # where the detector put it
    detected: float  # the detector's log-odds, over all leads if they are `pooled`
    detected_alone: float
    pooled: bool
    ventricular: float  # log-odds
    fibrillation: float  # log-odds
    noise: float  # the detector's, from 0 to 1
    noise_alone: float
    periods: float  # since the beat before
    ridge_hz: float
    support: float  # the STFT's size at the rate that this interval would give, against its peak
    time: float  # of its anchor
    slot: int  # of its template and fit; −1 if it is like none of them
    serial: int
    gain: float
    innovation: float  # the square of the logarithm of its gain, less what noise would give
    match_llr: float  # its template's log-likelihood ratio against noise
    misfit: float  # logarithm of what its template leaves, over what it should
    correlation: float  # with the usual shape
    size: float  # logarithm of its amplitude over the usual shape's
    confidence: float
    usual: bool
    unusual_probability: float
    drawn: bool
    follows: bool  # no lost lock lies between it and the beat before
    after_gap: bool
    interval_weight: float  # the probability that both are beats, and that none lies between them
    peak: float  # where it is published


class BeatSequence(Record):
    beats: Annotated[list[Beat], MAX_BEATS]  # beat n is in beats[n % MAX_BEATS]
    count: int
    settled: int  # the beats from this number on are decided again at the next hop
    searched_to: float  # no anchor before this time can still be found


@kernel
def beat_at(sequence: BeatSequence, number: int) -> Beat:
    return sequence.beats[number % MAX_BEATS]


@kernel
def oldest(sequence: BeatSequence) -> int:
    """The first beat that is still held, with the one before it."""
    return max(sequence.count - MAX_BEATS + 2, 0)


@kernel
def last_before(sequence: BeatSequence, time: float) -> int:
    """The number of the last beat that was seen by `time`, or of the oldest if none was."""
    number = sequence.count - 1
    while number > oldest(sequence) and beat_at(sequence, number).seen > time:
        number -= 1
    return number
