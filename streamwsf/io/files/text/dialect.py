"""Which character separates cells, and which marks decimals."""

import re
from collections import Counter

from streamwsf.errors import InputError
from streamwsf.io.events import Events
from streamwsf.io.files.text.cells import ONE_COLUMN, SPACES, is_clock, is_grouped, is_number, is_value, split, usual
from streamwsf.io.files.text.languages import in_english, voltage_of

_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_SAMPLED_LINES = 40


def find_separator(lines: list[str], name: str) -> str:
    """From the lines that are neither blank, comments nor settings; the last of them are rows of the table."""
    numeric = [line for line in lines if re.search(r"\d", line)]
    sample = numeric[(len(numeric) - 1) // 2 :][-_SAMPLED_LINES:]
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in sample]
        parted = [row for row in rows if len(row) > 1 and any(is_number(cell) or is_clock(cell) for cell in row)]
        if separator == "," and _one_column_of_decimals(lines, sample, name):
            return ONE_COLUMN
        if 2 * len(parted) >= len(rows) or _is_ragged(lines, numeric, separator):
            if separator == "," and all(len(row) > 2 and " " in "".join(row) for row in rows):
                spaced = [split(line, SPACES) for line in sample]
                if all(len(row) > 1 and all(map(is_number, row)) and row[0][-1] != "," for row in spaced):
                    return SPACES
            return separator
    return ONE_COLUMN


def _is_ragged(lines: list[str], numeric: list[str], separator: str) -> bool:
    """Whether a header and some rows have several cells, though most rows have only their first."""
    header = split(lines[0], separator)
    if separator == SPACES or len(header) < 2 or lines[1:2] != numeric[:1] or any(map(is_number, header)):
        return False
    rows = (split(line, separator) for line in numeric if separator in line)
    return sum(len(row) == len(header) and all(map(is_value, row)) for row in rows) > 1


def _one_column_of_decimals(lines: list[str], sample: list[str], name: str) -> bool:
    """Whether `12,5` is one number or two."""
    lines, sample = ([line.rstrip(", ") for line in part] for part in (lines, sample))
    shaped = [bool(re.fullmatch(r"[-+−]?\d+(,\d+(e[-+]?\d+)?)?", line.strip(), re.IGNORECASE)) for line in sample]
    if sum(shaped) < 0.9 * len(shaped) or not any("," in line for line in sample):
        return False
    first = next(index for index, line in enumerate(lines) if re.match(r"\s*[-+−]?\d+(,\d\S*)?\s*$", line))
    heading = next((line for line in reversed(lines[:first]) if re.match(r'["#\s]*[^\W\d]', line)), None)
    # No program writes a whole number as `-0`, and few write one as `07`.
    signs = sum(any(re.match(sign, line) for line in lines) for sign in (r"[-−]0,", r"[-+−]?\d+,0\d"))
    if not signs and _never_carries(lines[first:]):
        return False
    if heading is not None:  # A watch names its one lead, and the unit, as keys and values.
        if len(split(heading, ",")) == 1 or heading.startswith("Lead,") or in_english(heading) != heading:
            return True
        return signs + bool(voltage_of(heading)) >= 2
    if signs:
        return True
    fractions = {line.strip().partition(",")[2] for line in lines}
    if len(fractions) >= 8 and max(map(len, fractions)) == 1:
        raise InputError(
            f"In {name}, {sample[-1]!r} may be one number or two. Add a header row that names the column or columns."
        )
    return False


def _never_carries(lines: list[str]) -> bool:
    """Decimals with no leading zero among them cannot go with a whole part that keeps changing."""
    pairs = [match.groups() for line in lines if (match := re.fullmatch(r"([-+]?\d+),(\d\d+)", line.strip()))]
    return len(pairs) >= 200 and len({first for first, _ in pairs}) > 2 and len({last for _, last in pairs}) > 16


def find_decimal(columns: list[list[str]], separator: str, events: Events) -> str:
    """From the numbers in each column."""
    columns = [[usual(cell) for cell in column] for column in columns]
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
                    f"In {events.name}, the {mark!r} of {marked[0]!r} may mark decimals or thousands. "
                    "Save the file without thousands separators, or with another number of decimals."
                )
    marked = [cell for column in columns for cell in column if "," in cell]
    decimal = "," if marked else "."
    if marked := marked or [cell for column in columns for cell in column if "." in cell and separator == ";"]:
        message = f"taking the {decimal!r} of {marked[0]!r} to mark decimals. If it marks thousands, the values come"
        events.note("decimal", f"{message} out 1,000 times too small.")
    return decimal
