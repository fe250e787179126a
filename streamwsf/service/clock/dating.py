"""The clock time of a live source's stamps."""

import math

from streamwsf.io.chunk import Chunk
from streamwsf.io.clock_time import ClockTime
from streamwsf.io.files.time_column import is_epoch

_SETTLED_S = 10.0  # By then a packet has come with the least delay.
_SOONER_S = 0.01  # Less is not worth telling.


class Dating:
    """For one clock. Unless the source says what its stamps mean, they are dated by when they arrive."""

    def __init__(self, first: Chunk) -> None:
        self.stamp = float(first.times[0])
        self._stated = first.layout.start and first.layout.start.after(self.stamp)
        if self._stated is None and is_epoch(self.stamp):
            self._stated = _local(self.stamp)
        self._unix_s = math.inf

    @property
    def clock(self) -> ClockTime:
        """The clock time of `stamp`, the first."""
        return self._stated or _local(self._unix_s)

    def add(self, chunk: Chunk, arrival_unix_s: float) -> None:
        unix_s = arrival_unix_s - (float(chunk.times[-1]) - self.stamp)
        if self._unix_s == math.inf or (
            chunk.times[-1] - self.stamp < _SETTLED_S and unix_s < self._unix_s - _SOONER_S
        ):
            self._unix_s = unix_s


def _local(unix_s: float) -> ClockTime:
    return ClockTime(ClockTime.unix(unix_s).at.astimezone())
