"""The beats that are believed, in order."""

from __future__ import annotations

from typing import Annotated

from streamwsf.dsp.jit import kernel
from streamwsf.dsp.records import Record

MAX_BEATS = 128


class Beat(Record):
    time: float  # of its anchor
    seen: float  # where the witness put it
    peak: float  # where it is published
    slot: int  # of its template and fit; −1 if it is like none of them
    serial: int
    gain: float
    surprise: float  # the square of the logarithm of its size, less what noise would give
    merit: float  # its template's log-likelihood ratio against noise
    misfit: float  # logarithm of what its template leaves, over what it should
    likeness: float  # its correlation with the usual shape
    size: float  # logarithm of its amplitude over the usual shape's
    ventricular: float  # log-odds
    confidence: float
    usual: bool
    drawn: bool
    follows: bool  # no lost lock lies between it and the beat before
    after_gap: bool
    whole: float  # the chance that both are beats, and that none lies between them


class Train(Record):
    beats: Annotated[list[Beat], MAX_BEATS]  # beat n is in beats[n % MAX_BEATS]
    count: int
    settled: int  # the beats from this number on are judged again at the next hop
    looked_to: float  # no anchor before this time can still be found


@kernel
def beat_at(train: Train, number: int) -> Beat:
    return train.beats[number % MAX_BEATS]


@kernel
def oldest(train: Train) -> int:
    """The first beat that is still held, with the one before it."""
    return max(train.count - MAX_BEATS + 2, 0)
