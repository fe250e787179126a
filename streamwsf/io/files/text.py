"""Comma-separated text: a column per channel, with an optional header row and an optional column of seconds."""

import csv
import math
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Recording

MAX_LINE_CHARACTERS = 65_536
_HEAD_ROWS = 4096  # Enough to find the rate from rounded times.
_PIECE_ROWS = 512  # Few enough that parsing does not hold up the other sources.
_TIME = re.compile(r"(t|time|times|timestamps?|seconds)(_s|_sec)?", re.IGNORECASE)
_SECONDS = ("", "s", "sec", "seconds")
_LABEL_AND_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")

_Row = tuple[int, list[str]]


def read_csv(path: Path, fs: float | None) -> Recording:
    """An empty cell is a gap. With `fs`, samples are evenly spaced and a time column is ignored."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = _rows(file, path)
        first = next((row for row in rows if row[1]), None)
        if first is None:
            return
        width = len(first[1])
        if all(map(_is_value, first[1])):
            rows = chain([first], rows)
            columns = [("", "")] * width
        else:
            columns = [_label_and_unit(cell) for cell in first[1]]
        timed = width > 1 and _TIME.fullmatch(columns[0][0]) is not None
        if fs is None and not (timed and columns[0][1].lower() in _SECONDS):
            raise InputError(f"{path} has no first column `time` in seconds. Give the sample rate with --fs.")
        labels, units = zip(*columns[timed:], strict=True)

        values = _values(rows, width, path, check_time=fs is None)
        table = np.array(list(islice(values, _HEAD_ROWS)))
        if not len(table):
            return
        layout = Layout.checked(fs or _rate(table[:, 0], path), labels, units)
        origin, done = table[0, 0], 0
        while len(table):
            times = table[:, 0] - origin if fs is None else (done + np.arange(len(table))) / fs
            yield Chunk(layout, table[:, int(timed) :], times)
            done += len(table)
            table = np.array(list(islice(values, _PIECE_ROWS)))


def _rows(file: TextIO, path: Path) -> Iterator[_Row]:
    def lines() -> Iterator[str]:
        while line := file.readline(MAX_LINE_CHARACTERS + 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(f"{path} has a line over {MAX_LINE_CHARACTERS} characters. Put each sample on a row.")
            yield line

    reader = csv.reader(lines(), skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save it as comma-separated UTF-8.") from None


def _values(rows: Iterator[_Row], width: int, path: Path, check_time: bool) -> Iterator[list[float]]:
    previous = -math.inf
    for line, cells in rows:
        if not cells and width > 1:
            continue
        cells = cells or [""]  # In a file of one column, an empty line is an empty cell.
        if len(cells) != width:
            raise InputError(f"{path}, line {line}: {len(cells)} cells where the first row has {width}. Mend that row.")
        try:
            values = [_value(cell) for cell in cells]
        except ValueError:
            cell = next(cell for cell in cells if not _is_value(cell))
            raise InputError(
                f"{path}, line {line}: {cell[:40]!r} is not a number. "
                "The file must be comma-separated numbers under at most one header row."
            ) from None
        if check_time:
            if not (math.isfinite(values[0]) and values[0] >= previous):
                raise InputError(f"{path}, line {line}: the time is missing or runs backwards. Use --fs to ignore it.")
            previous = values[0]
        yield values


def _value(cell: str) -> float:
    return float(cell) if cell.strip() else math.nan


def _is_value(cell: str) -> bool:
    try:
        _value(cell)
    except ValueError:
        return False
    return True


def _label_and_unit(cell: str) -> tuple[str, str]:
    match = _LABEL_AND_UNIT.fullmatch(cell.strip())
    return (match[1], match[2]) if match else (cell.strip(), "")


def _rate(times: NDArray[np.float64], path: Path) -> float:
    """From spans of many rows, which rounding hardly moves, leaving out those with a gap in them."""
    lag = max(len(times) // 16, 1)
    spans = times[lag:] - times[:-lag]
    typical = np.sort(spans)[(len(spans) - 1) // 2] if len(spans) else 0.0
    if not 1e-6 < typical / lag < 1:
        raise InputError(f"The times in {path} give no sample rate in seconds. Give it with --fs.")
    fs = lag / float(spans[np.abs(spans - typical) <= 0.05 * typical].mean())
    return round(fs) if abs(fs - round(fs)) < 1e-4 * fs else float(f"{fs:.6g}")
