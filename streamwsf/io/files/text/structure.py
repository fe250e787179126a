"""Where a table starts, and what its columns are."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.chunk import MAX_CHANNELS
from streamwsf.io.files.text import cells
from streamwsf.io.files.text.dialect import ONE_COLUMN, find_decimal, find_separator
from streamwsf.io.files.text.preamble import is_setting, stated_columns
from streamwsf.io.files.time_column import UNITS_S, is_epoch, is_time, unit_s

_LABEL_AND_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_UNIT = re.compile(r"[(\[].*[)\]]|[mµμun]?v|volts?|nu|au|a\.u\.|adu|mmhg|%|bpm|ohms?|(hh?:)?mm?:ss.*", re.IGNORECASE)
_SAMPLED_VALUES = 20_000
_RAMP_ROWS = 16  # Fewer rows than this can rise steadily by chance.


@dataclass(frozen=True)
class Structure:
    preamble: list[str]
    first_line: int
    """The number of the table's first row, from 1."""
    separator: str
    decimal: str
    widths: range
    """How many cells a row may have. Those past the first of these are empty or unread."""
    columns: list[int]
    labels: list[str]
    units: list[str]
    time: int | None
    time_is_clock: bool
    time_unit_s: float | None
    fs: float | None
    blank_is_gap: bool
    ends_its_lines: bool
    """The writer is known to end every line, so that an unfinished one was cut short."""


def find_structure(lines: list[str], path: Path) -> Structure | None:
    """From the first lines of a file. None if it is blank, or a header and no more."""
    content = {
        index: line
        for index, line in enumerate(lines)
        if line.strip(' \t,;|"') and not cells.is_comment(line) and not (index < 200 and is_setting(line))
    }
    numeric = [line for line in content.values() if re.search(r"\d", line)]
    if not numeric:
        if len(content) > 2:
            raise InputError(
                f"{path} has no rows of numbers in its first {len(lines)} lines. Export a table of samples."
            )
        return None
    separator = find_separator(list(content.values()), path)
    rows = {index: cells.split(line, separator) for index, line in content.items()}
    valued = [row for row in rows.values() if any(map(_is_value, row))]
    if not valued:
        raise InputError(f"{path} holds no samples: {numeric[-1][:40]!r} is not a row of numbers.")
    width = max(Counter(map(len, valued[len(valued) // 2 - 1 :])).items(), key=lambda item: item[::-1])[0]
    if len(valued) == 2:
        width = len(valued[0])
    if width > MAX_CHANNELS + 2:
        raise InputError(f"{path} has {width} columns; the most is {MAX_CHANNELS} channels. Put each sample on a row.")
    sample = [row for row in valued if len(row) == width]
    sample = sample[(len(sample) - 1) // 2 :][-_SAMPLED_VALUES // width :]
    kinds = [_kind(column) for column in zip(*sample, strict=True)]

    start = next((index for index, row in rows.items() if _is_row(row, kinds)), None)
    if start is None:
        raise InputError(f"{path} holds no samples: {numeric[-1][:40]!r} is not a row of numbers.")
    start, labels, units = _heading(lines, start, separator, kinds)
    body = [row for index, row in rows.items() if index >= start and len(row) == width][: 5 * _SAMPLED_VALUES // width]
    if not body:
        return None
    numbers = {
        column: [row[column] for row in body if cells.is_number(row[column])]
        for column, kind in enumerate(kinds)
        if kind == "number"
    }
    used = width
    while used > 1 and not (labels[used - 1] or any(row[used - 1] for row in body)):
        used -= 1
        del numbers[used]
    decimal = find_decimal(list(numbers.values()), separator, path)
    headed = any(labels)
    fs = None if headed else _empatica_rate(body, used)
    if fs:
        start = [index for index in rows if index >= start][1] + 1
    if not headed:
        labels, units = stated_columns(lines[:start], used)

    times = [column for column in numbers if is_time(labels[column]) and numbers[column]]
    if not any(labels) and len(numbers) > 1 and _is_ramp(numbers.get(0, []), decimal):
        times = [0]
    columns = [column for column in numbers if column not in times]
    if not columns:
        raise InputError(f"{path} has no column of samples, only times or text.")
    # A device's own clock is steadier than that of the computer that logged it.
    times.sort(key=lambda column: not re.search("sensor|device", labels[column], re.IGNORECASE))
    times = [column for column in times if len(set(numbers[column])) > 1 or len(times) + kinds.count("clock") == 1]
    clocks = [column for column, kind in enumerate(kinds) if kind == "clock" and _has_seconds(body[0][column])]
    time = next(iter(times + clocks), None)
    ours = labels[0] == "time" and any(label.endswith(".raw") for label in labels)
    double_spaced = len(lines) > start + 8 and not any(line.strip() for line in lines[start + 1 :: 2])
    return Structure(
        preamble=lines[:start],
        first_line=start + 1,
        separator=separator,
        decimal=decimal,
        widths=range(used, width + 1),
        columns=columns,
        labels=[labels[column] for column in columns],
        units=[units[column] for column in columns],
        time=time,
        time_is_clock=time in clocks,
        time_unit_s=None if time is None else 1.0 if ours or time in clocks else unit_s(labels[time], units[time]),
        fs=fs,
        blank_is_gap=used == 1 and not double_spaced,
        ends_its_lines=ours,
    )


def _is_value(cell: str) -> bool:
    return cells.is_number(cell) or cells.is_clock(cell)


def _kind(column: tuple[str, ...]) -> str:
    kinds = Counter(
        "number" if cells.is_number(cell) else "clock" if cells.is_clock(cell) else "text"
        for cell in column
        if not cells.is_missing(cell)
    )
    return max(("number", "clock", "text"), key=kinds.__getitem__)


def _is_row(row: list[str], kinds: list[str]) -> bool:
    tests = {"number": cells.is_number, "clock": cells.is_clock}
    fits = [tests[kind](cell) for cell, kind in zip(row, kinds, strict=False) if kind in tests and cell]
    if all(map(cells.is_missing, row)):
        return any(re.search(r"\w", cell) for cell in row)
    missing = sum(cells.is_missing(cell) for cell, kind in zip(row, kinds, strict=False) if kind in tests and cell)
    return len(kinds) - 1 <= len(row) <= len(kinds) + 1 and any(fits) and sum(fits) + missing == len(fits)


def _heading(lines: list[str], start: int, separator: str, kinds: list[str]) -> tuple[int, list[str], list[str]]:
    """The table's first line, and the labels and units in the one or two rows above it."""
    width = len(kinds)
    above: list[tuple[int, list[str]]] = []
    for index in reversed(range(start)):
        line = lines[index]
        if not line.strip(' \t,;|"-=') or line.lower().startswith("sep="):
            continue
        row = cells.split(line.lstrip("#%/ ") if cells.is_comment(line) else line, separator)
        if separator == cells.SPACES and len(row) != width:
            row = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line.lstrip("#%/ "))
        while len(row) > width and not row[-1]:
            row.pop()
        if not above and not cells.is_comment(line) and all(map(_is_value, row)):
            start = index  # A row of the wrong width, which the parser will report.
            continue
        prose = cells.is_comment(line) and separator in (ONE_COLUMN, cells.SPACES) and re.search("[:=]", line)
        if is_setting(line) or prose or not max(width - 1, 1) <= len(row) <= width:
            break
        if len(row) < width and kinds[-1] != "text" and _last_cell(lines[start], separator):
            if cells.split(lines[start], separator)[0] != "1":
                break
            row.insert(0, "index")  # R leaves its column of row names without a heading.
        above.append((index, row + [""] * (width - len(row))))

    # A faulty first row must be reported, not taken for the header.
    while len(above) > 1 and any(map(_is_value, above[0][1])) and all(above[1][1]):
        start = above.pop(0)[0]
    if not above:
        return start, [""] * width, [""] * width
    index, names = above[0]
    units = [""] * width
    if len(above) > 1 and _is_units(names, above[1][1]):
        units, names = [unit.strip("()[]") for unit in names], above[1][1]
    labels = []
    for column, name in enumerate(names):
        name = re.sub(r"^'(?=[-=+@])", "", name)  # The apostrophe kept a spreadsheet from running the label.
        match = _LABEL_AND_UNIT.fullmatch(name)
        labels.append(match[1] if match else name)
        units[column] = units[column] or (match[2] if match else "")
    return min(start, index + 1) if _only_blanks(lines[index + 1 : start]) else start, labels, units


def _last_cell(line: str, separator: str) -> str:
    return cells.split(line, separator)[-1]


def _only_blanks(lines: list[str]) -> bool:
    return not any(line.strip(' \t,;|"') for line in lines)


def _is_units(row: list[str], above: list[str]) -> bool:
    """`V` is a lead as well as a unit, so the row above must name every column that this one does."""
    named = all(label for label, unit in zip(above, row, strict=True) if unit)
    units = [unit for unit in row if _UNIT.fullmatch(unit) or unit.lower() in UNITS_S]
    return named and bool(units) and (units != ["V"] or len(row) == 1 or is_time(above[0]))


def _empatica_rate(body: list[list[str]], width: int) -> float | None:
    """Empatica's first row is the start time and its second the rate, in every column."""
    try:
        (start,), (rate,) = ({float(cell) for cell in row[:width]} for row in body[:2])
    except ValueError:
        return None
    return rate if is_epoch(start) and 0 < rate <= 10_000 else None


def _is_ramp(column: list[str], decimal: str) -> bool:
    """Whether an unnamed column rises as steadily as only time does."""
    try:
        values = np.array([cells.number(cell, decimal) for cell in column])
    except ValueError:
        return False
    if len(values) < _RAMP_ROWS or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    rises = steps[steps > 0]
    return bool(steps.min() >= 0 and len(rises) >= _RAMP_ROWS - 1 and np.percentile(rises, 90) <= 3 * np.median(rises))


def _has_seconds(cell: str) -> bool:
    """`12:30` alone may be hours and minutes as well as minutes and seconds."""
    return re.fullmatch(r"\d+:\d\d", cell) is None
