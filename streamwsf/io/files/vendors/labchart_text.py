"""Text that ADInstruments LabChart exported with its block headers.

A block starts with lines such as `Interval=` and `ChannelTitle=`. A row may have a time and a date before its values,
and comments such as `#* cue` after them.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Layout, Note, Recording
from streamwsf.io.events import Events
from streamwsf.io.files.lines import Lines, TextFile
from streamwsf.io.files.tables import on_grid
from streamwsf.io.files.text import cells
from streamwsf.io.files.time_column import UNITS_S, TimeColumn
from streamwsf.io.files.vendors.labchart_blocks import Block, joined
from streamwsf.io.files.vendors.rows import first_lines, number, parse_rows

SIGNATURE = re.compile(r'^"?Interval=.*\n(?:"?\w+=.*\n){0,16}"?ChannelTitle=', re.MULTILINE)
_SETTING = re.compile(r'"?([A-Za-z]+)="?(.?)')
_COMMENT = re.compile(r'[\t,; ]"?#(?:\*|-?\d+)(?: |$)')
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?) *(.*)")
_SECONDS = UNITS_S | {"hr": 3600.0}


class _Header(NamedTuple):
    line: int
    separator: str
    settings: dict[str, list[str]]


def read(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """The file is read twice, since its comments and its blocks must be known before the first samples are given."""
    events, file = Events.of_file(path), TextFile(path)
    with closing(file.lines()) as lines:
        blocks = [_survey(header, rows, fs, path) for header, rows in _blocks(lines)]
    if not blocks:
        return
    with closing(file.lines()) as lines:
        recordings = (
            _samples(block, header.separator, rows, fs is None, channels, events)
            for block, (header, rows) in zip(blocks, _blocks(lines), strict=False)
        )
        yield from (replace(c, share_read=file.share_read) for c in joined(blocks, recordings, fs is None, path))


def _blocks(lines: Iterator[Lines]) -> Iterator[tuple[_Header, Iterator[Lines]]]:
    for header, runs in groupby(_runs(lines), key=lambda run: run[0]):
        yield header, (rows for _, rows in runs)


def _runs(blocks: Iterator[Lines]) -> Iterator[tuple[_Header, Lines]]:
    """Runs of rows, each with the header above it."""
    header = None
    for block in blocks:
        lines, start = block.lines, 0
        marks = [at for at, line in enumerate(lines) if _SETTING.match(line)] if "=" in "".join(lines) else []
        for at in (*marks, len(lines)):
            if header is not None and any(line.strip(' \t,;"') for line in lines[start:at]):
                yield header, Lines(block.number + start, lines[start:at], block.unfinished)
            start = at + 1
            if at < len(lines) and (setting := _SETTING.match(lines[at])):
                if setting[1] == "Interval":
                    header = _Header(block.number + at, setting[2] if setting[2] in (",", ";") else "\t", {})
                if header is not None:
                    rest = lines[at][setting.start(2) :].removeprefix(header.separator).rstrip(header.separator)
                    header.settings[setting[1]] = cells.split(rest, header.separator)


def _survey(header: _Header, runs: Iterator[Lines], fs: float | None, path: Path) -> Block:
    settings = header.settings
    if not (labels := settings.get("ChannelTitle")):
        raise InputError(f"The header at line {header.line} of {path} has no `ChannelTitle=`. Export it again.")
    if fs is None:
        interval = _QUANTITY.fullmatch(settings["Interval"][0])
        if interval is None or interval[2] not in _SECONDS or not 0 < number(interval[1]) < math.inf:
            raise InputError(f"Line {header.line} of {path} gives no sample interval. Give the rate with --fs.")
        fs = float(f"{1 / (number(interval[1]) * _SECONDS[interval[2]]):.9g}")
    count, comments = 0, []
    for run in runs:
        rows = list(filter(None, run.lines))
        for at, row in enumerate(rows if "#" in "".join(rows) else (), count):
            comments += [Note(at / fs, None, text.strip(' \t,;"')) for text in _COMMENT.split(row)[1:]]
        count += len(rows)
    day = number(settings.get("ExcelDateTime", [""])[0])
    return Block(labels, [_unit(settings, column) for column in range(len(labels))], fs, day, count / fs, comments)


def _unit(settings: dict[str, list[str]], column: int) -> str:
    """That of a units conversion, or else of the range. A `*` stands for none."""
    name, span = ("".join(settings.get(key, [])[column : column + 1]) for key in ("UnitName", "Range"))
    quantity = _QUANTITY.fullmatch(span)
    return name.strip("*") or (quantity[2] if quantity else "")


def _samples(
    block: Block, separator: str, runs: Iterator[Lines], use_times: bool, channels: Sequence[str], events: Events
) -> Recording:
    lines, runs = first_lines(map(_without_comments, runs))
    rows = [cells.split(line.rstrip(separator), separator) for line in lines if line.strip()]
    firsts, width = [number(row[0]) for row in rows], len(block.labels)
    # Values that are missing at the end of a row must not let its time pass for a channel.
    in_seconds = len(rows) > 1 and math.isclose((firsts[-1] - firsts[0]) * block.fs, len(rows) - 1, rel_tol=0.01)
    before = max(max(map(len, rows), default=0) - width, int(in_seconds))
    timed = use_times and before > 0 and math.isfinite(firsts[0])
    tables = parse_rows(runs, 0, separator, range(before, before + width), 0 if timed else None, events)
    layout = Layout.checked(block.fs, block.labels, block.units)
    return on_grid(tables, layout, block.fs, TimeColumn(None) if timed else None, channels, events)


def _without_comments(run: Lines) -> Lines:
    if "#" not in "".join(run.lines):
        return run
    return run._replace(lines=[_COMMENT.split(line)[0] if "#" in line else line for line in run.lines])
