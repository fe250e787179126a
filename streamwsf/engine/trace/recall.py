"""The recall: the mean residual of the last few beats, aligned on their anchors.

Noise does not repeat from beat to beat, and averages out here. A change of shape such as an ST shift does repeat, and
shows here before the wave shape has learned it. Beats of the usual shape and all others are averaged apart.
"""

from __future__ import annotations

import math
from typing import Annotated

from streamwsf.dsp.basics import fill
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.beats.sequence import BeatSequence, beat_at, oldest
from streamwsf.engine.conditioning import faults
from streamwsf.engine.stream import BASELINE, CLEAN, FAST_RECALL, FAULT, MODEL, SLOW_RECALL, Stream, time_at

POINTS_HZ = 120.0
BEFORE_S, POINTS = 0.25, 120  # a mean runs from this long before the anchor, for so many points
LEAD_SHARE = 0.35  # of an interval belongs to the beat that ends it, if that is less than `BEFORE_S`
FAST_BEATS, SLOW_BEATS = 2.5, 8.0
WEIGHT_FLOOR = 0.03  # a hop's weight is 1 / (this + the residual's share of the power), so a burst counts little
POWER_MEMORY_S = 0.5


class Mean(Record):
    """An exponentially weighted mean for each point of the cycle."""

    values: Annotated[Floats, POINTS]
    weights: Annotated[Floats, POINTS]


class Recall(Record):
    fast: Annotated[list[Mean], 2]  # of the usual beats, and of the others
    slow: Annotated[list[Mean], 2]
    power: float  # the residual's recent share of the signal's
    weight: float  # of the slow mean, at the published hop


@kernel
def update(recall: Recall, s: Stream, sequence: BeatSequence, main: int, signal_power: float, buffer: Floats) -> None:
    """Learn from the hop before the published one, and write both recalls from the published hop on.

    `main` is the slot of the usual shape. With no lock it is −1, and nothing is recalled.
    """
    fill(buffer[FAST_RECALL, s.out :], 0.0)
    fill(buffer[SLOW_RECALL, s.out :], 0.0)
    if main < 0:
        for other in range(2 * (recall.weight > 0.0)):
            for mean in (recall.fast[other], recall.slow[other]):
                fill(mean.values[:], 0.0)
                fill(mean.weights[:], 0.0)
        recall.weight = 0.0
        return
    weight, origin, end = _hop_weight(recall, s, signal_power, buffer), time_at(s, 0), math.inf
    for number in range(sequence.count - 1, oldest(sequence), -1):
        beat = beat_at(sequence, number)
        anchor, other = beat.time - origin, int(beat.slot != main)
        begin = anchor - min(BEFORE_S * s.fs, LEAD_SHARE * (beat.time - beat_at(sequence, number - 1).time))
        first, fast, slow = anchor - BEFORE_S * s.fs, recall.fast[other], recall.slow[other]
        end = min(end, first + (POINTS - 1.001) * s.fs / POINTS_HZ)
        _learn(fast, slow, s, buffer, first, max(begin, s.out - s.hop), min(end, s.out), weight)
        _draw(fast, slow, s, buffer, first, max(begin, s.out), min(end, s.length))
        if begin <= s.out < end:
            recall.weight = slow.weights[int((s.out - first) * POINTS_HZ / s.fs)] + 1e-9
        if begin < s.out - s.hop:
            break
        end = begin


@kernel
def _hop_weight(recall: Recall, s: Stream, signal_power: float, buffer: Floats) -> float:
    power = 0.0
    for at in range(s.out - s.hop, s.out):
        power += (buffer[CLEAN, at] - buffer[BASELINE, at] - buffer[MODEL, at]) ** 2
    share = min(power / (s.hop * signal_power + 1e-300), 1e3)
    recall.power += min(s.hop / (POWER_MEMORY_S * s.fs), 1.0) * (share - recall.power)
    return faults.all_valid(buffer[FAULT, s.out - s.hop : s.out]) / (WEIGHT_FLOOR + 0.5 * (share + recall.power))


@kernel
def _learn(
    fast: Mean, slow: Mean, s: Stream, buffer: Floats, first: float, start: float, stop: float, weight: float
) -> None:
    """Add the points that lie between two places of the buffer. The mean's first point is at the place `first`."""
    step = s.fs / POINTS_HZ
    width = max(int(step + 0.5), 1)
    for point in range(max(math.ceil((start - first) / step), 0), math.ceil((stop - first) / step)):
        low, value = max(int(first + point * step - 0.5 * width + 1.0), 0), 0.0
        for at in range(low, low + width):
            value += (buffer[CLEAN, at] - buffer[BASELINE, at] - buffer[MODEL, at]) / width
        for mean, beats in ((fast, FAST_BEATS), (slow, SLOW_BEATS)):
            mean.weights[point] = (1.0 - 1.0 / beats) * mean.weights[point] + weight
            mean.values[point] += weight / (mean.weights[point] + 1e-9) * (value - mean.values[point])


@kernel
def _draw(fast: Mean, slow: Mean, s: Stream, buffer: Floats, first: float, start: float, stop: float) -> None:
    step, fast_row, slow_row = POINTS_HZ / s.fs, buffer[FAST_RECALL], buffer[SLOW_RECALL]
    for at in range(math.ceil(start), math.ceil(stop)):
        place = (at - first) * step
        point = int(place)
        share = place - point
        fast_row[at] = fast.values[point] + share * (fast.values[point + 1] - fast.values[point])
        slow_row[at] = slow.values[point] + share * (slow.values[point + 1] - slow.values[point])
