"""Finding gaps and clock jumps in timestamps."""

from collections.abc import Iterator

import numpy as np

from streamwsf.io.chunk import Chunk
from streamwsf.io.events import Events

_JITTER_S = 0.2  # A sender that stamps samples as it pushes them is often this late with nothing missing.
MAX_GAP_S = 10.0  # After a longer gap the rhythm is learned anew, and no samples stand in for it.
_MAX_BACKWARDS_S = 2.0


class Timeline:
    """Turns the chunks of one layout into unbroken runs of samples."""

    def __init__(self, fs: float, events: Events) -> None:
        self._fs = fs
        self._events = events
        self._last: float | None = None
        self._after_loss = False

    def mend(self, chunk: Chunk) -> Iterator[Chunk | None]:
        """The chunk's samples with evenly stamped NaN in its gaps, and None where a new run begins."""
        self._after_loss |= chunk.after_loss
        if not len(chunk):
            return
        times = chunk.times
        before = np.concatenate(([times[0] if self._last is None else self._last], times[:-1]))
        late_s = times - before - 1 / self._fs
        breaks = (late_s > _JITTER_S) | (late_s < -_MAX_BACKWARDS_S)
        if self._after_loss and late_s[0] > 0.5 / self._fs:
            breaks[0] = True
        self._last, self._after_loss = float(times[-1]), False

        start = 0
        for index in np.flatnonzero(breaks).tolist():
            if index > start:
                yield chunk[start:index]
            start = index
            if 0 < late_s[index] <= MAX_GAP_S:
                missing = round(late_s[index] * self._fs)
                self._events.note("gap", f"{late_s[index]:.2f} s of samples are missing.")
                stamps = np.linspace(before[index], times[index], missing + 2)[1:-1]
                yield Chunk(chunk.layout, np.full((missing, chunk.samples.shape[1]), np.nan), stamps)
            else:
                self._events.note("jump", f"the timestamps jumped by {late_s[index]:+.1f} s; starting afresh.")
                yield None
        yield chunk[start:]
