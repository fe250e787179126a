"""Text that BIOPAC AcqKnowledge or Student Lab saved with its header.

The header gives the time per sample, the number of channels, and a line each for every channel's label and unit. Newer
versions go on with a row of headings such as `sec, CH1`, and one of each channel's number of samples.
"""

import logging
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import MAX_CHANNELS, Layout, Recording
from streamwsf.io.clock_time import ClockTime
from streamwsf.io.events import Events
from streamwsf.io.files.lines import TextFile
from streamwsf.io.files.tables import on_grid
from streamwsf.io.files.text import cells
from streamwsf.io.files.time_column import UNITS_S
from streamwsf.io.files.vendors.rows import filled_cells, first_lines, number, parse_rows

SIGNATURE = re.compile(r'^"?(\d[\d.,e+-]*) ([mµu]?sec)/sample\W*?\n"?(\d{1,9}) channels?\b', re.MULTILINE)
_RECORDED = re.compile(r"Recording on: (\d{4}-\d\d-\d\d \d\d:\d\d:[\d.]+)")
_HEADING = re.compile(r"\bCH\d+\b", re.IGNORECASE)
_LINES_TO_HEADINGS = 8
_PADDING = ' \t,;"'
_log = logging.getLogger(__name__)


def read(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """The column of times is left out: it is rounded to a few digits, and the header gives the rate exactly."""
    events, file = Events.of_file(path), TextFile(path)
    with closing(file.lines()) as all_blocks:
        lines, blocks = first_lines(all_blocks, 3 * MAX_CHANNELS)
        text = "\n".join(lines)
        if (stated := SIGNATURE.search(text)) is None or not number(stated[1]) > 0:
            raise InputError(f"The header of {path} gives no usable time per sample. Export it again.")
        count, at = int(stated[3]), text.count("\n", 0, stated.end()) + 1
        described, at = [line.strip(_PADDING) for line in lines[at : at + 2 * count]], at + 2 * count
        if len(lines) <= at:
            return
        layout = replace(Layout.checked(1, described[::2], described[1::2]), start=_start(text[: stated.start()]))
        fs = fs or float(f"{1 / (number(stated[1]) * UNITS_S[stated[2].replace('µ', 'u')]):.9g}")

        separator, columns, counts, at = _table(lines, at, count, path)
        if counts and min(counts) < 0.99 * max(counts):
            _log.warning("%s: its channels differ in length. Each row is taken to be one moment for all of them.", path)

        tables = parse_rows(blocks, at + 1, separator, columns, None, events)
        end_s = 0.0
        for chunk in on_grid(tables, layout, fs, None, channels, events):
            end_s = chunk.times[-1] + 1 / chunk.layout.fs if len(chunk) else end_s
            yield replace(chunk, share_read=file.share_read)
        if counts and end_s * fs < max(counts) - 1:
            _log.warning("%s states %d samples and holds %.0f. It may be cut short.", path, max(counts), end_s * fs)


def _table(lines: list[str], at: int, count: int, path: Path) -> tuple[str, list[int], list[int], int]:
    """From the line `at` on: the separator, the channels' columns, their numbers of samples, and the first row."""
    filled = [index for index in range(at, len(lines)) if lines[index].strip(_PADDING)] or [at]
    headed = next((index for index in filled[:_LINES_TO_HEADINGS] if _HEADING.search(lines[index])), None)
    at = filled[0] if headed is None else headed
    separator = next((mark for mark in "\t;," if mark in lines[at]), cells.SPACES)
    row = filled_cells(lines[at], separator)
    if headed is None:  # A column of times may come first.
        columns = list(range(int(len(row) == count + 1), len(row)))
    else:
        columns = [column for column, cell in enumerate(row) if _HEADING.fullmatch(cell)]
    if len(columns) != count:
        raise InputError(f"{path} lists {count} channels, but line {at + 1} has {len(columns)}. Export it again.")
    if headed is None:
        return separator, columns, [], at
    # The row of counts has no time.
    below = [cell for cell in cells.split(re.sub(r"\ssamples", "", "".join(lines[at + 1 : at + 2])), separator) if cell]
    counted = len(below) == count and all(re.fullmatch(r"\d{1,12}", cell) for cell in below)
    return separator, columns, list(map(int, below)) if counted else [], at + 1 + counted


def _start(above: str) -> ClockTime | None:
    with suppress(ValueError):
        if recorded := _RECORDED.search(above):
            return ClockTime.parse(recorded[1])
    return None
