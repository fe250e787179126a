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
from streamwsf.io.files.lines import Lines, TextFile, whole_lines
from streamwsf.io.files.tables import on_grid
from streamwsf.io.files.time_column import UNITS_S, TimeColumn
from streamwsf.io.files.vendors.labchart_blocks import Block, joined
from streamwsf.io.files.vendors.rows import filled_cells, first_lines, number, parse_rows

SIGNATURE = re.compile(r'^"?Interval=.*\n(?:"?\w+=.*\n){0,16}"?ChannelTitle=', re.MULTILINE)
_SETTING = re.compile(r'^"?([A-Za-z]+)="?(.*)\n?', re.MULTILINE)
_FILLED = re.compile(r'[^\s,;"]')
_COMMENT = re.compile(r'[\t,; ]"?#(?:\*|-?\d+)(?: |$)')
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?) *(.*)")
_SECONDS = UNITS_S | {"hr": 3600.0}


class _Header(NamedTuple):
    line: int
    separator: str
    settings: dict[str, list[str]]


class _Run(NamedTuple):
    line: int
    length: int
    """In lines."""
    text: str


def read(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """The file is read twice, since its comments and its blocks must be known before the first samples are given."""
    events, file = Events.of_file(path), TextFile(path)
    with closing(file.texts()) as texts:
        blocks = [_survey(header, runs, fs, path) for header, runs in _blocks(texts, path)]
    if not blocks:
        return
    with closing(file.texts()) as texts:
        recordings = (
            _samples(block, header.separator, _rows(runs), fs is None, channels, events)
            for block, (header, runs) in zip(blocks, _blocks(texts, path), strict=False)
        )
        yield from (replace(c, share_read=file.share_read) for c in joined(blocks, recordings, fs is None, path))


def _blocks(texts: Iterator[str], path: Path) -> Iterator[tuple[_Header, Iterator[_Run]]]:
    for header, runs in groupby(_runs(texts, path), key=lambda run: run[0]):
        yield header, (run for _, run in runs)


def _runs(texts: Iterator[str], path: Path) -> Iterator[tuple[_Header, _Run]]:
    """Runs of rows, each with the header above it. They stay one text, which is far quicker to survey than lines."""
    header, line = None, 1
    for text in whole_lines(texts, str(path)):
        # Rows, then the key and the rest of a setting, and so on.
        parts = _SETTING.split(text) if "=" in text else [text]
        for at in range(0, len(parts), 3):
            run = _Run(line, parts[at].count("\n"), parts[at])
            if header is not None and _FILLED.search(run.text):
                yield header, run
            line += run.length
            if setting := parts[at + 1 : at + 3]:
                key, rest = setting
                if key == "Interval":
                    header = _Header(line, rest[0] if rest.startswith((",", ";")) else "\t", {})
                if header is not None:
                    header.settings[key] = filled_cells(rest.removeprefix(header.separator), header.separator)
                line += 1


def _survey(header: _Header, runs: Iterator[_Run], fs: float | None, path: Path) -> Block:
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
        for at, row in enumerate(run.text.split("\n") if "#" in run.text else (), count):
            if "#" in row:
                comments += [Note(at / fs, None, text.strip(' \t,;"')) for text in _COMMENT.split(row)[1:]]
        count += run.length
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
    lines, runs = first_lines(runs)
    rows = [filled_cells(line, separator) for line in lines if line.strip()]
    firsts, width = [number(row[0]) for row in rows], len(block.labels)
    # Values that are missing at the end of a row must not let its time pass for a channel.
    in_seconds = len(rows) > 1 and math.isclose((firsts[-1] - firsts[0]) * block.fs, len(rows) - 1, rel_tol=0.01)
    before = max(max(map(len, rows), default=0) - width, int(in_seconds))
    timed = use_times and before > 0 and math.isfinite(firsts[0])
    tables = parse_rows(runs, 0, separator, range(before, before + width), 0 if timed else None, events)
    layout = Layout.checked(block.fs, block.labels, block.units)
    return on_grid(tables, layout, block.fs, TimeColumn(None) if timed else None, channels, events)


def _rows(runs: Iterator[_Run]) -> Iterator[Lines]:
    """Without their comments."""
    for run in runs:
        lines = run.text.split("\n")
        if "#" in run.text:
            lines = [_COMMENT.split(line)[0] if "#" in line else line for line in lines]
        yield Lines(run.line, lines[:-1]) if run.text.endswith("\n") else Lines(run.line, lines, unfinished=True)
