"""From the lines of a table to numbers."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.files.text import cells
from streamwsf.io.files.text.lines import Lines
from streamwsf.io.files.text.structure import Structure

_Table = NDArray[np.float64]
_GAP_ROWS = 2**16
_log = logging.getLogger(__name__)


def read_rows(blocks: Iterator[Lines], structure: Structure, timed: bool, path: Path) -> Iterator[_Table]:
    """Tables of the channels, after a column of times if `timed`."""
    time = structure.time if timed else None
    columns = structure.columns if time is None else [time, *structure.columns]
    clock = time if structure.time_is_clock else None
    tables = _tables(blocks, structure, columns, time, clock, path)
    return tables if clock is None else _past_midnight(tables)


def _tables(
    blocks: Iterator[Lines], structure: Structure, columns: list[int], time: int | None, clock: int | None, path: Path
) -> Iterator[_Table]:
    blanks = 0  # Blank lines are gaps only once something follows them.
    for number, lines, unfinished in blocks:
        skipped = max(structure.first_line - number, 0)
        number, lines = number + skipped, lines[skipped:]
        count = len(lines)
        while lines and not lines[-1].strip():
            lines.pop()
        if not lines:
            blanks += count
            continue
        try:
            if unfinished and structure.ends_its_lines:
                raise InputError("no line end")
            table = _quickly(lines, structure, columns, clock)
            if table is None or (time is not None and not np.isfinite(table[:, 0]).all()):
                table = _cell_by_cell(Lines(number, lines), structure, columns, time, clock, path)
        except InputError:
            if not unfinished:
                raise
            _log.warning("%s: the last line is cut short, and is left out.", path)
            return
        while blanks and structure.blank_is_gap:
            yield np.full((min(blanks, _GAP_ROWS), 1), np.nan)
            blanks -= min(blanks, _GAP_ROWS)
        blanks = count - len(lines)
        if len(table):
            yield table


def _quickly(lines: list[str], structure: Structure, columns: list[int], clock: int | None) -> _Table | None:
    """With NumPy's parser, or None if any line is out of the ordinary."""
    separator, width = structure.separator, structure.widths[-1]
    spaced = separator == cells.SPACES
    text = "\n".join(["", *lines, ""])
    if (len(text.split()) - len(lines) if spaced else text.count(separator)) != len(lines) * (width - 1):
        return None
    if any(f"\n{start}" in text for start in cells.COMMENT_STARTS if start[0] in text) or not lines[0].strip():
        return None
    if structure.decimal == ",":
        if separator == "," or ("." in text and clock is None):
            return None
        text = text.replace(",", ".")
    if not spaced:
        for left, right in ((separator, separator), (separator, separator), ("\n", separator), (separator, "\n")):
            text = text.replace(left + right, f"{left}nan{right}")
    try:
        table = np.loadtxt(
            text[1:-1].split("\n"),
            delimiter=None if spaced else separator,
            comments=None,
            quotechar='"',
            usecols=columns,
            converters=None if clock is None else {clock: cells.clock_s},
            ndmin=2,
        )
    except ValueError:
        return None
    return table if len(table) == len(lines) else None


def _cell_by_cell(
    block: Lines, structure: Structure, columns: list[int], time: int | None, clock: int | None, path: Path
) -> _Table:
    table, width = [], structure.widths[0]
    for number, line in enumerate(block.lines, block.number):
        row = cells.split(line, structure.separator)
        if not any(row):
            # A row of empty cells is a sample, unless a time column tells where the samples are.
            if structure.blank_is_gap or (structure.time is None and len(row) > 1):
                table.append([math.nan] * len(columns))
            continue
        if cells.is_comment(line):
            continue
        if len(row) < width or any(row[structure.widths[-1] :]):
            raise InputError(f"{path}, line {number}: {len(row)} cells where other rows have {width}. Mend that row.")
        values = []
        for column in columns:
            cell = row[column]
            try:
                values.append(cells.clock_s(cell) if column == clock else cells.number(cell, structure.decimal))
            except ValueError:
                kind = "a time" if column == clock else "a number like those above it"
                raise InputError(f"{path}, line {number}: {cell[:40]!r} is not {kind}. Mend or empty it.") from None
        if time is not None and not math.isfinite(values[0]):
            raise InputError(f"{path}, line {number}: the time is missing. Give --fs to ignore the times.")
        table.append(values)
    return np.array(table).reshape(-1, len(columns))


def _past_midnight(tables: Iterator[_Table]) -> Iterator[_Table]:
    """Times of day start again at midnight, and minutes and seconds on the hour."""
    last, added = math.nan, 0.0
    for table in tables:
        times = table[:, 0]
        steps = np.diff(times, prepend=last)
        hourly = (steps < -3590) & (times < 10) & (times - steps < 3600)
        daily = (steps < -cells.DAY_S / 2) & (steps >= -cells.DAY_S)
        shifts = added + np.cumsum(3600 * hourly + cells.DAY_S * daily)
        last, added = times[-1], shifts[-1]
        times += shifts
        yield table
