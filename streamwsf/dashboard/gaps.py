"""The samples that never arrived."""

import math
from collections import deque

import numpy as np

from streamwsf.io.chunk import Chunk

_HOLE_S = 1.0  # A stamp that is later than this, and two samples more, is not just uneven.
_MOST = 1000


class Gaps:
    """The recent stretches in which every channel was missing. Of more than a thousand, the oldest are forgotten."""

    def __init__(self) -> None:
        self._gaps: deque[tuple[float, float]] = deque(maxlen=_MOST)
        """When each ended, and how long it was."""
        self._open = False

    def note(self, chunk: Chunk, before: float) -> None:
        """`before` is the stamp of the row before the chunk."""
        period_s = 1 / chunk.layout.fs
        hole_s = chunk.times.item(0) - before - period_s
        if (period_s / 2 if chunk.after_loss else _HOLE_S + 2 * period_s) < hole_s < math.inf:
            self._extend(float(chunk.times[0]), hole_s)
        first = chunk.samples[:, 0]
        if not math.isnan(first.item(first.argmax())):  # The quickest way to ask for a NaN.
            self._open = False
            return
        missing = np.logical_and.reduce(np.isnan(chunk.samples), axis=1)
        edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            self._open &= start == 0
            self._extend(float(chunk.times[stop - 1]), (stop - start) * period_s)
        self._open = bool(missing[-1])

    def since(self, time: float) -> tuple[int, float]:
        """How many have ended after `time`, and their seconds in all."""
        lengths_s = [seconds for end, seconds in self._gaps if end > time]
        return len(lengths_s), sum(lengths_s)

    def _extend(self, end: float, seconds: float) -> None:
        self._gaps.append((end, seconds + (self._gaps.pop()[1] if self._open else 0.0)))
        self._open = True
