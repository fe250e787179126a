"""The rows of an export whose columns are known."""

from collections.abc import Iterator, Sequence
from itertools import chain

from streamwsf.io.events import Events
from streamwsf.io.files.lines import Lines
from streamwsf.io.files.rates import Signal
from streamwsf.io.files.text import cells
from streamwsf.io.files.text.rows import RowFormat, Rows

_HEAD_LINES = 64


def first_lines(blocks: Iterator[Lines], count: int = _HEAD_LINES) -> tuple[list[str], Iterator[Lines]]:
    """So many lines, if there are as many, and all the blocks again."""
    held, lines = [], list[str]()
    for block in blocks:
        held.append(block)
        lines += block.lines[: count - len(lines)]
        if len(lines) == count:
            break
    return lines, chain(held, blocks)


def parse_rows(
    blocks: Iterator[Lines], first_line: int, separator: str, columns: Sequence[int], time: int | None, events: Events
) -> Iterator[Signal]:
    """Tables of these columns, after the column `time` if there is one. Exports have no thousands separators."""
    rows = None
    for block in blocks:
        if rows is None:
            lines = block.lines[max(first_line - block.number, 0) :]
            if (line := next(filter(str.strip, lines), None)) is None:
                continue
            least = max(columns) + 1
            widths = range(least, max(len(cells.split(line, separator)), least) + 1)
            rows = Rows(RowFormat(first_line, separator, ".", widths, list(columns), time), time is not None, events)
        if separator != "," and "," in (text := "\n".join(block.lines)):
            block = block._replace(lines=text.replace(",", ".").split("\n"))
        yield from rows.parse(block)


def filled_cells(line: str, separator: str) -> list[str]:
    """Without the empty ones at the end, which the export or a spreadsheet has added."""
    row = cells.split(line, separator)
    while len(row) > 1 and not row[-1]:
        row.pop()
    return row


def number(cell: str) -> float:
    """NaN if it is none."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return float("nan")
