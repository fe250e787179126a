"""A recording, played as a device would send it."""

from collections.abc import Callable

from streamwsf.io.chunk import Chunk, Recording

_PACKET_S = 0.02


class Playback:
    """A source that releases each sample when its time has come, stamped on `clock`."""

    def __init__(self, recording: Recording, clock: Callable[[], float]) -> None:
        self._recording = recording
        self._clock = clock
        self._piece = next(recording)  # Now, so that an unusable file is refused before anything starts.
        self._origin: float | None = None
        self._packet_at = 0.0

    def read(self) -> Chunk | None:
        now = self._clock()
        if self._origin is None:
            self._origin = now
            return Chunk.empty(self._piece.layout)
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
        return Chunk(packet.layout, packet.samples, packet.times + self._origin) if due else None

    def close(self) -> None:
        self._recording.close()
