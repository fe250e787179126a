"""The lines just above a table's first row: its labels and units, or odd rows that belong to it."""

import re

from streamwsf.io.files.text import cells
from streamwsf.io.files.text.cells import ONE_COLUMN
from streamwsf.io.files.text.languages import voltage_of
from streamwsf.io.files.text.preamble import is_setting, rate_of_interval
from streamwsf.io.files.time_column import UNITS_S, is_time
from streamwsf.io.units import is_unit

_LABEL_AND_UNIT = re.compile(r"(.+?)\s*[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_UNIT = re.compile(r"[(\[].*[)\]]|(hh?:)?mm?:ss.*", re.IGNORECASE)
_MARKER = re.compile(r"[^\w\s]{1,2}")  # As a sketch prints while a lead is off.


def find_heading(lines: list[str], start: int, separator: str, kinds: list[str]) -> tuple[int, list[str], list[str]]:
    """The table's first line, and the labels and units in the one or two rows above it."""
    width = len(kinds)
    above: list[tuple[int, list[str]]] = []
    for index in reversed(range(start)):
        line = lines[index]
        if not line.strip(' \t,;|"-=#') or line.lower().startswith("sep="):
            continue
        row = _cells(line, separator, width)
        if not above and not cells.is_comment(line) and _is_odd_row(lines, index, start, separator, width):
            start = index
            continue
        prose = cells.is_comment(line) and separator in (ONE_COLUMN, cells.SPACES) and re.search("[:=]", line)
        setting = is_setting(line) or (separator == ONE_COLUMN and voltage_of(line))
        if setting or prose or not max(width - 1, 1) <= len(row) <= width:
            break
        if len(row) < width and kinds[-1] != "text" and cells.split(lines[start], separator)[-1]:
            if cells.split(lines[start], separator)[0] != "1":
                break
            row.insert(0, "index")  # R leaves its column of row names without a heading.
        above.append((index, row + [""] * (width - len(row))))

    # A faulty first row must not be taken for the header.
    while len(above) > 1 and any(map(cells.is_value, above[0][1])) and all(above[1][1]):
        start = above.pop(0)[0]
    if not above or (len(above) == 1 and _is_faulty(above[0][1], kinds)):
        return above[0][0] if above else start, [""] * width, [""] * width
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
    blank = not any(line.strip(' \t,;|"') for line in lines[index + 1 : start])
    return min(start, index + 1) if blank else start, labels, units


def _cells(line: str, separator: str, width: int) -> list[str]:
    row = cells.split(line.lstrip("#%/ ") if cells.is_comment(line) else line, separator)
    if separator == cells.SPACES and len(row) != width:
        row = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line.lstrip("#%/ "))
    while len(row) > width and not row[-1]:
        row.pop()
    return row


def _is_odd_row(lines: list[str], index: int, start: int, separator: str, width: int) -> bool:
    """Numbers of the wrong count, a marker, a line that repeats, or a word between a header and its rows."""
    line, before = lines[index].strip(), lines[index - 1].strip() if index else ""
    row = _cells(line, separator, width)
    if all(map(cells.is_value, row)) or any(map(_MARKER.fullmatch, row[-1:] if len(row) == 1 else ())):
        return True
    if line in (before, lines[start].strip()):
        return True
    header = _cells(before, separator, width)
    named = len(header) == width and all(header) and not any(map(cells.is_value, header)) and not is_setting(before)
    return len(row) == 1 < width and named and not is_setting(line)


def _is_faulty(row: list[str], kinds: list[str]) -> bool:
    """Whether this is a row of samples with a marker in it."""
    filled = [cell for cell, kind in zip(row, kinds, strict=True) if cell and kind != "text"]
    return any(map(cells.is_value, filled)) and all(cells.is_value(cell) or _MARKER.fullmatch(cell) for cell in filled)


def _is_units(row: list[str], above: list[str]) -> bool:
    """`V` is a lead as well as a unit, so the row above must name every column that this one does."""
    named = all(label for label, unit in zip(above, row, strict=True) if unit)
    units = [unit for unit in row if is_unit(unit) or _UNIT.fullmatch(unit) or unit.lower() in UNITS_S]
    if named and rate_of_interval(row[0]):
        return True
    return named and bool(units) and (units != ["V"] or len(row) == 1 or is_time(above[0]))
