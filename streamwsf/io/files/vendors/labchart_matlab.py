"""A MATLAB file that ADInstruments LabChart exported.

`data` holds every channel of every block, one after another. The matrices that describe them have a row for each
channel and a column for each block, and count from 1. A channel that a block lacks starts at -1.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamwsf.io.chunk import Chunk, Layout, Note, Recording
from streamwsf.io.files.vendors.dividers import Dividers
from streamwsf.io.files.vendors.labchart_blocks import Block, joined
from streamwsf.io.files.vendors.matlab import texts

VARIABLES = {"data", "datastart", "dataend", "samplerate", "titles"}
_EXCEL_DAY_0 = 693_960  # As MATLAB counts days.


def read(variables: Mapping[str, Any], path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    labels = Layout.checked(1, texts(variables["titles"]), ()).channels
    starts = np.reshape(variables["datastart"], (len(labels), -1)).astype(np.int64)

    def matrix(name: str, default: float) -> NDArray[np.float64]:
        return np.reshape(variables.get(name, np.full(starts.shape, default)), starts.shape).astype(float)

    data, ends, rates = np.ravel(variables["data"]), matrix("dataend", -1).astype(np.int64), matrix("samplerate", 0)
    gains, offsets = matrix("scaleunits", 1), matrix("scaleoffset", 0)  # Of an export in 16-bit integers.
    unit_names = dict(enumerate(texts(variables.get("unittext", [])), 1))
    days = np.ravel(variables.get("blocktimes", np.full(starts.shape[1], np.nan))) - _EXCEL_DAY_0

    def samples(number: int, layout: Layout, dividers: Dividers, columns: list[NDArray[Any]]) -> Recording:
        pieces = (
            [(x + offsets[column, number]) * gains[column, number] for column, x in enumerate(piece)]
            for piece in dividers.pieces(columns)
        )
        done, rows = 0, dividers.rows(list(map(len, columns)))
        for table in dividers.tables(pieces, rows):
            share = (number + (done + len(table)) / rows) / starts.shape[1]
            yield Chunk(layout, table, (done + np.arange(len(table))) / layout.fs, share_read=share)
            done += len(table)

    blocks, recordings = [], []
    for number in np.flatnonzero((starts > 0).any(axis=0)).tolist():
        own = np.where(starts[:, number] > 0, rates[:, number], rates.max(axis=1))
        ratios = own.max() / np.where(own > 0, own, own.max())
        whole = np.where(abs(ratios - np.rint(ratios)) < 1e-6, np.rint(ratios), 0).astype(int).tolist()
        dividers = Dividers(whole, labels, channels, str(path))
        stated = float(own.max()) / dividers.divider
        columns = [
            data[a - 1 : b] if a > 0 else data[:0] for a, b in zip(starts.T[number], ends.T[number], strict=True)
        ]
        units = [unit_names.get(int(index), "") for index in matrix("unittextmap", 0)[:, number]]
        layout = Layout.checked(fs or stated, labels, units)
        seconds = dividers.rows(list(map(len, columns))) / layout.fs
        comments = _comments(variables, number, stated / layout.fs)
        blocks.append(Block(list(labels), units, layout.fs, float(days[number]), seconds, comments))
        recordings.append(samples(number, layout, dividers, columns))
    if blocks:
        yield from joined(blocks, recordings, fs is None, path)


def _comments(variables: Mapping[str, Any], number: int, stretch: float) -> list[Note]:
    """A row of `com` has a comment's channel, block, place in ticks, type, and row in `comtext`."""
    if not variables.keys() >= {"com", "comtext", "tickrate"}:
        return []
    words, tick_s = dict(enumerate(texts(variables["comtext"]), 1)), stretch / np.ravel(variables["tickrate"])[number]
    rows = np.reshape(variables["com"], (-1, 5)).tolist()
    return [Note(tick * tick_s, None, words.get(int(text), "")) for _, at, tick, _, text in rows if at == number + 1]
