"""Which character separates cells, and which marks decimals."""

import re
from collections import Counter
from pathlib import Path

from streamwsf.errors import InputError
from streamwsf.io.files.text.cells import SPACES, is_clock, is_grouped, is_number, split

ONE_COLUMN = "\x1f"  # A separator that no text has.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_SAMPLED_LINES = 40


def find_separator(lines: list[str], path: Path) -> str:
    """From the lines that are neither blank, comments nor settings; the last of them are rows of the table."""
    numeric = [line for line in lines if re.search(r"\d", line)]
    sample = numeric[(len(numeric) - 1) // 2 :][-_SAMPLED_LINES:]
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in sample]
        parted = [row for row in rows if len(row) > 1 and any(is_number(cell) or is_clock(cell) for cell in row)]
        if separator == "," and _one_column_of_decimals(lines, sample, path):
            return ONE_COLUMN
        if 2 * len(parted) >= len(rows):
            if separator == "," and all(len(row) > 2 and " " in "".join(row) for row in rows):
                spaced = [split(line, SPACES) for line in sample]
                if all(len(row) > 1 and all(map(is_number, row)) and row[0][-1] != "," for row in spaced):
                    return SPACES
            return separator
    return ONE_COLUMN


def _one_column_of_decimals(lines: list[str], sample: list[str], path: Path) -> bool:
    """Whether `12,5` is one number or two."""
    if not all(re.fullmatch(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", line.strip(), re.IGNORECASE) for line in sample):
        return False
    heading = next((line for line in reversed(lines) if not re.match(r"[-+\d,\s]", line)), None)
    if heading is not None:  # An Apple Watch names its one lead as a key and a value.
        return len(split(heading, ",")) == 1 or heading.startswith("Lead,")
    if any(re.match(r"-0,|[-+]?\d+,0\d", line) for line in lines):
        return True
    fractions = {line.strip().partition(",")[2] for line in lines}
    if len(fractions) >= 8 and max(map(len, fractions)) == 1:
        raise InputError(
            f"In {path}, {sample[-1]!r} may be one number or two. Add a header row that names the column or columns."
        )
    return False


def find_decimal(columns: list[list[str]], separator: str, path: Path) -> str:
    """From the numbers in each column."""
    votes: Counter[str] = Counter()
    for cell in {cell for column in columns for cell in column}:
        for mark, other in (".,", ",."):
            if cell.count(mark) > 1:
                votes[other] += 1
            elif mark in cell and not is_grouped(cell, mark):
                votes[mark] += 1
    if votes:
        return votes.most_common(1)[0][0]
    # Every mark has three digits behind it. If all of a column has one, a wrong guess could only change the scale.
    for mark in ",.":
        for column in columns:
            marked = [cell for cell in column if mark in cell]
            doubtful = mark == "," or (separator == ";" and any(len(cell) == 3 for cell in column))
            if marked and doubtful and (len(marked) < len(column) or separator == ","):
                raise InputError(
                    f"In {path}, the {mark!r} of {marked[0]!r} may mark decimals or thousands. "
                    "Save the file without thousands separators, or with another number of decimals."
                )
    return "," if any("," in cell for column in columns for cell in column) else "."
