"""Channels that each take every nth sample of one base rate, where n is the channel's divider."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.files.labels import requested
from streamwsf.io.files.rates import Signal, at_one_rate

_PIECE_VALUES = 2**16
_LONGEST_FRAME = 2**16


class Dividers:
    def __init__(self, dividers: Sequence[int], labels: Sequence[str], channels: Sequence[str], name: str) -> None:
        """The fastest of the requested `channels` sets the rate."""
        frame = math.lcm(*dividers)
        if min(dividers) < 1 or frame > _LONGEST_FRAME:
            raise InputError(f"The sample rates in {name} are no simple fractions of one rate. Export it at one rate.")
        self._dividers, self._per_frame = dividers, [frame // divider for divider in dividers]
        self.divider = min(dividers[column] for column in requested(labels, channels) or range(len(labels)))
        """That of the tables' rows."""
        self._rows_per_frame = frame // self.divider

    def rows(self, counts: Sequence[int]) -> int:
        """How many rows channels of these lengths fill."""
        return max(count * divider for count, divider in zip(counts, self._dividers, strict=True)) // self.divider

    def pieces(self, columns: Sequence[NDArray[Any]]) -> Iterator[list[NDArray[Any]]]:
        """Whole channels, a few frames at a time."""
        step = max(_PIECE_VALUES // (len(columns) * max(self._per_frame)), 1)
        for start in range(0, self._frames(columns), step):
            yield [values[start * n : (start + step) * n] for values, n in zip(columns, self._per_frame, strict=True)]

    def tables(self, pieces: Iterator[list[Signal]], rows: int) -> Iterator[Signal]:
        """The first `rows` rows. A channel that ends before the others is NaN from there on."""
        for table in at_one_rate(map(self._padded, pieces), self._per_frame, self._rows_per_frame):
            yield table[: max(rows, 0)]
            rows -= len(table)

    def _frames(self, columns: Sequence[NDArray[Any]]) -> int:
        return max(math.ceil(len(values) / n) for values, n in zip(columns, self._per_frame, strict=True))

    def _padded(self, piece: list[Signal]) -> list[Signal]:
        frames = self._frames(piece)
        return [np.append(x, np.full(frames * n - len(x), np.nan)) for x, n in zip(piece, self._per_frame, strict=True)]
