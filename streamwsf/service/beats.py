"""The engines' beats as rows of the beats stream."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamwsf.engine.results import Block, Heart
from streamwsf.io.beats import BEATS
from streamwsf.io.chunk import Chunk


class BeatRows:
    """For one run of the engines of the channels with these numbers."""

    def __init__(self, channels: Sequence[int], fs: float, first_sample: int = 0) -> None:
        """What the engines had before `first_sample` was padding: no beat lies in it, and no interval spans it."""
        self._channels = channels
        self._fs = fs
        self._first_sample = first_sample

    def of(
        self, blocks: Sequence[Block | Heart], stamps: NDArray[np.float64], next_stamp: float | None, pace: float
    ) -> Chunk | None:
        """The beats in time order, or None if there is none. One may lie between the last stamp and the next."""
        parts = []
        for channel, block in zip(self._channels, blocks, strict=True):
            if len(beats := block.beats):
                since_s = (beats.sample - self._first_sample) / self._fs
                intervals_s = np.where(beats.interval_s <= since_s, beats.interval_s / pace, np.nan)
                columns = beats.sample - block.start, np.full(len(beats), channel), intervals_s
                parts.append(np.column_stack([*columns, beats.usual, beats.confidence])[since_s >= 0])
        if not any(map(len, parts)):
            return None
        rows = np.concatenate(parts)
        stamps = np.append(stamps, stamps[-1] + 1 / (self._fs * pace) if next_stamp is None else next_stamp)
        times = np.interp(rows[:, 0], np.arange(len(stamps)), stamps)
        order = np.argsort(times, kind="stable")
        return Chunk(BEATS, rows[order, 1:], times[order])
