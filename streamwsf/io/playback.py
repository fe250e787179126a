"""A recording, played as a device would send it."""

from collections.abc import Callable
from dataclasses import replace

from streamwsf.io.chunk import Chunk, Recording

_PACKET_S = 0.02


class Playback:
    """A source that releases each sample when its time has come, stamped on `clock`."""

    def __init__(self, recording: Recording, clock: Callable[[], float]) -> None:
        self._recording = recording
        self._clock = clock
        self._piece = next(recording)  # Now, so that an unusable file is refused before anything starts.
        self._layout = self._piece.layout
        self._origin: float | None = None
        self._packet_at = 0.0

    def read(self) -> Chunk | None:
        now = self._clock()
        if self._origin is None:
            self._origin = now - float(self._piece.times[0])  # A gap at the start is not waited out.
            start = self._layout.start
            self._layout = replace(self._layout, start=start and start.after(-self._origin), notes=())
            return Chunk.empty(self._layout)
        if now < self._packet_at:
            return None
        if not len(self._piece):
            try:
                self._piece = next(self._recording)
            except StopIteration:
                raise EOFError from None
        due = int(self._piece.times.searchsorted(now - self._origin, side="right"))
        packet, self._piece = self._piece[:due], self._piece[due:]
        if len(self._piece):
            self._packet_at = now + _PACKET_S
        return Chunk(self._layout, packet.samples, packet.times + self._origin) if due else None

    def close(self) -> None:
        self._recording.close()
