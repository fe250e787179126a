"""Text as devices and spreadsheets write it: a row per sample and a column per channel."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Recording
from streamwsf.io.files.stamps import evenly
from streamwsf.io.files.text.lines import Lines, read_lines
from streamwsf.io.files.text.preamble import stated_rate
from streamwsf.io.files.text.rows import read_rows
from streamwsf.io.files.text.structure import find_structure
from streamwsf.io.files.time_column import find_pace

_SURVEYED_LINES = 1500
_SURVEYED_BLOCKS = 16
_HEAD_ROWS = 2**15  # Enough to find the rate from times in whole seconds.
_HEAD_VALUES = 2**20


def read_text(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """An empty cell is a gap. With `fs`, samples are evenly spaced and a time column is ignored."""
    blocks = read_lines(path)
    try:
        yield from _read(blocks, path, fs)
    finally:
        blocks.close()


def _read(blocks: Iterator[Lines], path: Path, fs: float | None) -> Recording:
    first: list[Lines] = []
    for block in blocks:
        first.append(block)
        if len(first) >= _SURVEYED_BLOCKS or block.number + len(block.lines) > _SURVEYED_LINES:
            break
    structure = find_structure([line for block in first for line in block.lines][:_SURVEYED_LINES], path)
    if structure is None:
        return
    timed = fs is None and structure.time is not None
    tables = read_rows(chain(first, blocks), structure, timed, path)
    head: list[NDArray[np.float64]] = []
    for table in tables:
        head.append(table)
        if not timed or sum(map(len, head)) >= min(_HEAD_ROWS, _HEAD_VALUES // table.shape[1]):
            break
    if not head:
        return
    tables = chain(head, tables)

    fs = fs or structure.fs or stated_rate(structure.preamble, path)
    if timed:
        times = np.concatenate([table[:, 0] for table in head])
        if found := find_pace(times, structure.time_unit_s, fs, path):
            scale, pace = found
            layout = Layout.checked(fs or pace.fs, structure.labels, structure.units)
            yield from evenly((((t[:, 0] - times[0]) * scale, t[:, 1:]) for t in tables), layout, pace, path)
            return
    if fs is None:
        lack = "has times that give no sample rate" if timed else "states no sample rate and has no column of times"
        raise InputError(f"{path} {lack}. Give the rate with --fs.")
    layout, done = Layout.checked(fs, structure.labels, structure.units), 0
    for table in tables:
        yield Chunk(layout, table[:, int(timed) :], (done + np.arange(len(table))) / fs)
        done += len(table)
