"""The recent rows of a stream, in memory that never grows."""

import math

import numpy as np

from streamwsf.io.chunk import Chunk, Layout

_MOST_ROWS, _MOST_VALUES = 2**16, 2**19


class History:
    """A ring that any number of readers follow, each with its own count of the rows that it has had."""

    def __init__(self, layout: Layout, seconds: float) -> None:
        self.layout = layout
        self.count = 0
        rows = math.ceil(min(seconds * layout.fs, _MOST_ROWS, _MOST_VALUES / len(layout.channels))) + 1
        self._samples = np.empty((rows, len(layout.channels)))
        self._times = np.empty(rows)

    def add(self, chunk: Chunk) -> None:
        size, done = len(self._times), max(len(chunk) - len(self._times), 0)
        while done < len(chunk):
            at = (self.count + done) % size
            step = min(size - at, len(chunk) - done)
            self._samples[at : at + step] = chunk.samples[done : done + step]
            self._times[at : at + step] = chunk.times[done : done + step]
            done += step
        self.count += len(chunk)

    def since(self, count: int) -> Chunk:
        """A copy of the rows after the first `count`, as far as they are still held."""
        rows = np.arange(min(max(count, self.count - len(self._times), 0), self.count), self.count) % len(self._times)
        return Chunk(self.layout, self._samples[rows], self._times[rows])
