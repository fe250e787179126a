"""From the lines of a table to numbers. What cannot be read is a gap, as a live source's bad packet is."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamwsf.io.events import Events
from streamwsf.io.files.lines import CUT, Lines
from streamwsf.io.files.text import cells

_Table = NDArray[np.float64]
_GAP_ROWS = 2**12
_QUOTED_LINES = 8  # The most that a quoted text may span.


@dataclass(frozen=True)
class RowFormat:
    first_line: int
    """The number of the table's first row, from 1."""
    separator: str
    decimal: str
    widths: range
    """How many cells a row may have. Those past the first of these are empty or unread."""
    columns: list[int]
    time: int | None
    time_is_clock: bool = False
    time_on_each_row: bool = True
    short: int | None = None
    """The fewest cells that a row has, if the writer leaves out its last, empty ones."""
    has_text: bool = False
    blank_is_gap: bool = False
    ours: bool = False
    """streamwsf wrote it: an empty cell is nothing but a gap, and a line without its end was cut short."""


class Rows:
    """Makes tables of the channels, after a column of times if `timed`. A time that is not known is NaN."""

    def __init__(self, structure: RowFormat, timed: bool, events: Events) -> None:
        self._structure, self._timed, self._events = structure, timed, events
        self._columns = (
            [structure.time, *structure.columns] if timed and structure.time is not None else structure.columns
        )
        self._clock = structure.time if structure.time_is_clock else None
        self._blanks = 0  # Empty rows are gaps only once something follows them.
        self._had_empty_cells = False  # Filling them in takes time, and a file that has some has them throughout.
        self._last_time, self._days_s = math.nan, 0.0

    def parse(self, block: Lines) -> Iterator[_Table]:
        skipped = max(self._structure.first_line - block.number, 0)
        number, lines = block.number + skipped, block.lines[skipped:]
        blanks = 0
        while lines and not lines[-1].strip(' \t\xa0\f,;|"'):
            blanks += self._is_sample(lines.pop())
        if not lines:
            self._blanks += blanks
            return
        if block.unfinished and self._is_cut(lines[-1]):
            if not lines[-1].endswith(CUT):
                self._events.note("cut", "the last line is cut short, and is left out.")
            return
        table = self._quickly(lines)
        if table is None:
            table = self._cell_by_cell(number, lines)
        while self._blanks:
            yield np.full((min(self._blanks, _GAP_ROWS), len(self._columns)), np.nan)
            self._blanks -= min(self._blanks, _GAP_ROWS)
        self._blanks = blanks
        if self._timed and self._structure.time_on_each_row and not np.isfinite(table[:, 0]).all():
            table = table[np.isfinite(table).any(axis=1)]  # The other rows' times tell whether a sample is missing.
        if len(table):
            yield self._past_midnight(table) if self._timed and self._clock is not None else table

    def _is_sample(self, empty_line: str) -> bool:
        """A row of empty cells is one, unless its time would tell where the samples are."""
        structure = self._structure
        placed = self._timed and structure.time_on_each_row
        return structure.blank_is_gap or (not placed and len(cells.split(empty_line, structure.separator)) > 1)

    def _is_cut(self, line: str) -> bool:
        if cells.is_comment(line):
            return False
        row = cells.split(line, self._structure.separator)
        return self._structure.ours or line.endswith(CUT) or (any(row) and self._values(row)[1] is not None)

    def _quickly(self, lines: list[str]) -> _Table | None:
        """With NumPy's parser, or None if any line is out of the ordinary."""
        structure, clock = self._structure, self._clock if self._timed else None
        separator, width = structure.separator, structure.widths[-1]
        spaced = separator == cells.SPACES
        text = "\n".join(["", *lines, ""])
        if (len(text.split()) - len(lines) if spaced else text.count(separator)) != len(lines) * (width - 1):
            return None
        if any(f"\n{start}" in text for start in cells.COMMENT_STARTS if start[0] in text) or not lines[0].strip():
            return None
        if self._values(cells.split(lines[-1], separator))[1]:  # Such as a row of totals, known by its time cell.
            return None
        if structure.decimal == ",":
            if separator == "," or ("." in text and clock is None):
                return None
            text = text.replace(",", ".")
        table = (
            None
            if self._had_empty_cells
            else self._loaded(lines if structure.decimal == "." else text[1:-1].split("\n"), clock)
        )
        if table is None and not spaced:
            length = len(text)
            for left, right in ((separator, separator), (separator, separator), ("\n", separator), (separator, "\n")):
                text = text.replace(left + right, f"{left}nan{right}")
            self._had_empty_cells = len(text) > length
            table = self._loaded(text[1:-1].split("\n"), clock)
        return table

    def _loaded(self, lines: list[str], clock: int | None) -> _Table | None:
        separator = self._structure.separator
        try:
            table = np.loadtxt(
                lines,
                delimiter=None if separator == cells.SPACES else separator,
                comments=None,
                quotechar='"',
                usecols=self._columns,
                converters=None if clock is None else {clock: cells.clock_s},
                ndmin=2,
            )
        except ValueError:
            return None
        return table if len(table) == len(lines) else None

    def _cell_by_cell(self, first: int, lines: list[str]) -> _Table:
        structure, table = self._structure, []
        for number, line in _whole_rows(first, lines) if structure.has_text else enumerate(lines, first):
            row = cells.split(line, structure.separator)
            if not any(row):
                if self._is_sample(line):
                    table.append([math.nan] * len(self._columns))
            elif not cells.is_comment(line):
                values, fault = self._values(row)
                if fault:
                    self._events.note(
                        "malformed", f"line {number}: {fault}. It is read as a gap, as is any other like it."
                    )
                table.append(values)
        return np.array(table).reshape(-1, len(self._columns))

    def _values(self, row: list[str]) -> tuple[list[float], str | None]:
        """A row's numbers, and what is wrong with it, if anything."""
        structure, values, fault = self._structure, [math.nan] * len(self._columns), None
        width = structure.widths[0]
        if len(row) >= (structure.short or width):
            row = row + [""] * (width - len(row))
        if len(row) < width or any(row[structure.widths[-1] :]):
            return values, f"{row[0][:40]!r} is no row of samples" if len(
                row
            ) == 1 else f"{len(row)} cells where other rows have {width}"
        if structure.time is not None:
            cell = row[structure.time]
            try:
                time = cells.number(cell, structure.decimal) if self._clock is None else cells.clock_s(cell)
            except ValueError:
                return values, f"{cell[:40]!r} is not a time"
            values[0] = time if self._timed else math.nan
        for at, column in enumerate(structure.columns, self._timed):
            try:
                values[at] = cells.number(row[column], structure.decimal)
            except ValueError:
                fault = f"{row[column][:40]!r} is not a number like the others"
        return values, fault

    def _past_midnight(self, table: _Table) -> _Table:
        """Times of day start again at midnight, and minutes and seconds on the hour."""
        known = np.isfinite(table[:, 0])
        if known.any():
            times = table[known, 0]
            steps = np.diff(times, prepend=self._last_time)
            hourly = (steps < -3590) & (times < 10) & (times - steps < 3600)
            daily = (steps < -cells.DAY_S / 2) & (steps >= -cells.DAY_S)
            shifts = self._days_s + np.cumsum(3600 * hourly + cells.DAY_S * daily)
            self._last_time, self._days_s = times[-1], shifts[-1]
            table[known, 0] = times + shifts
        return table


def _whole_rows(first: int, lines: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines, joined where a quoted text has line breaks."""
    at = 0
    while at < len(lines):
        stop = at + 1
        if lines[at].count('"') % 2:
            ahead = range(at + 1, min(at + _QUOTED_LINES, len(lines)))
            stop = next((index for index in ahead if lines[index].count('"') % 2), at) + 1
        yield first + at, " ".join(lines[at:stop])
        at = stop
