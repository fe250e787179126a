"""Beats in WFDB's annotation format.

An annotation is a little-endian word: a code in the top six bits, and the samples since the last one in the other ten.
"""

import struct
from bisect import bisect_left

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.beats import HEART_CHANNEL
from streamwsf.io.chunk import Chunk, Layout

_NULL, _NORMAL, _UNCLASSIFIED, _NOTE, _SKIP, _CHANNEL, _TEXT = 0, 1, 13, 22, 59, 62, 63
_MOST_STEP = 2**10 - 1
_MOST_SKIP = 2**31 - 1
_LAST_CHANNEL = 255


class Annotations:
    """`N` for a usual beat and `Q` for any other, at the recording's nearest sample. The pooled heart is 255."""

    def __init__(self, recording: Layout) -> None:
        self._fs = recording.fs
        self._sample = self._channel = 0
        self._held: list[tuple[int, int, int]] = []  # The sample, the channel and the code of each.
        self._last_channels: set[float] = set()  # Those that were written as the last.

    def start(self) -> bytes:
        """The sample rate, as a note at sample 0. A null annotation there ends such notes."""
        text = f"## time resolution: {np.format_float_positional(self._fs, trim='-')}".encode()
        note = _word(_NOTE, 0) + _word(_TEXT, len(text)) + text + bytes(len(text) % 2)
        return note + _skip(-1) + _word(_NULL, 1)

    def rows(self, beats: Chunk) -> bytes:
        """WFDB orders annotations by sample, then by channel. Those of the last sample wait for any more of it."""
        for time, (channel, _, usual, _) in zip(beats.times.tolist(), beats.samples.tolist(), strict=True):
            self._held.append((round(time * self._fs), self._number(channel), _NORMAL if usual else _UNCLASSIFIED))
        self._held.sort()
        return self._encoded(bisect_left(self._held, self._held[-1][:1]) if self._held else 0)

    def end(self) -> bytes:
        return self._encoded(len(self._held)) + _word(_NULL, 0)

    def _number(self, channel: float) -> int:
        if channel > _LAST_CHANNEL:
            raise InputError(
                f"WFDB annotations number channels up to {_LAST_CHANNEL}, and one with beats is {channel:.0f}. "
                "End the name after --beats with .csv."
            )
        if channel in (HEART_CHANNEL, _LAST_CHANNEL):
            self._last_channels.add(channel)
            channel = _LAST_CHANNEL
        if len(self._last_channels) > 1:
            raise InputError(
                f"WFDB annotations give the pooled heart the number {_LAST_CHANNEL}, which a channel with beats "
                "has too. End the name after --beats with .csv."
            )
        return int(channel)

    def _encoded(self, count: int) -> bytes:
        """So many of the first that are held."""
        out, ready, self._held = bytearray(), self._held[:count], self._held[count:]
        for sample, channel, code in ready:
            step, self._sample = sample - self._sample, sample
            while not 0 <= step <= _MOST_STEP:
                skipped = min(max(step, -_MOST_SKIP), _MOST_SKIP)
                out += _skip(skipped)
                step -= skipped
            out += _word(code, step)
            if channel != self._channel:  # It holds for later annotations too.
                self._channel = channel
                out += _word(_CHANNEL, channel)
        return bytes(out)


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << 10 | value)


def _skip(samples: int) -> bytes:
    """The count follows in 32 bits, the upper half first."""
    return _word(_SKIP, 0) + struct.pack("<hH", samples >> 16, samples & 0xFFFF)
