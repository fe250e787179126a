"""Finding gaps and clock jumps in exact timestamps, such as a file's."""

from collections.abc import Iterator

import numpy as np

from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.repeats import MAX_BACKWARDS_S

MAX_GAP_S = 10.0  # After a longer gap the rhythm is learned anew, and no samples stand in for it.


class Timeline:
    """Turns the chunks of one layout into unbroken runs of samples. Even one missing sample is a gap."""

    def __init__(self, fs: float, events: Events) -> None:
        self.pace = 1.0
        """The true sample rate over the stated one."""
        self._fs = fs
        self._events = events
        self._last: float | None = None

    def mend(self, chunk: Chunk) -> Iterator[Chunk | None]:
        """The chunk's samples with evenly stamped NaN in its gaps, and None where a new run begins."""
        if not len(chunk):
            return
        times = chunk.times
        before = np.concatenate(([times[0] if self._last is None else self._last], times[:-1]))
        late_s = times - before - 1 / self._fs
        self._last = float(times[-1])

        start = 0
        for index in np.flatnonzero((late_s > 0.5 / self._fs) | (late_s < -MAX_BACKWARDS_S)).tolist():
            if index > start:
                yield chunk[start:index]
            start = index
            if 0 < late_s[index] <= MAX_GAP_S:
                yield self._gap(chunk.layout, before[index], times[index], max(round(late_s[index] * self._fs), 1))
            else:
                self._note_jump(late_s[index])
                yield None
        yield chunk[start:]

    def release(self) -> Iterator[Chunk]:
        """The samples that were held back until later ones could explain them. Exact stamps need no such wait."""
        return iter(())

    def _gap(self, layout: Layout, before: float, after: float, missing: int) -> Chunk:
        self._events.note("gap", f"{missing / self._fs:.3g} s of samples are missing.")
        stamps = np.linspace(before, after, missing + 2)[1:-1]
        return Chunk(layout, np.full((missing, len(layout.channels)), np.nan), stamps)

    def _note_jump(self, late_s: float) -> None:
        cause = "that much was lost, or the clock was set" if late_s > 0 else "the clock was set"
        self._events.note("jump", f"the timestamps jumped by {late_s:+.1f} s: {cause}. Starting afresh.")
