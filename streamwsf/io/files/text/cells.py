"""Splitting a line, and reading a cell as a number or a clock time."""

import csv
import math
import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

ONE_COLUMN = "\x1f"  # A separator that no text has.
SPACES = " "
"""As a separator: any run of white space."""
COMMENT_STARTS = ("#", "%", "//", "```")
_MISSING = frozenset(("", "-", "--", "?", ".", "na", "n/a", "nan", "-nan", "null", "none"))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|(DIV/0|VALUE|NUM|REF|NULL)!|NAME\?)")
_NUMBER = re.compile(
    r"[-+−]?(\d[\d.,]*|\d{1,3}([ \xa0\u202f'\u2019]\d{3})+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.I
)
_NEGATIVE = re.compile(r"\((\d[^()]*)\)|(\d[^-]*)-")  # as accountants write it
_PLAIN = str.maketrans({"−": "-", **dict.fromkeys(" \xa0\u202f'\u2019")})
_DATE = r"\d{1,4}[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9} \d\d?,? \d{4}"
_CLOCK = re.compile(
    rf"\[?(?:({_DATE}),?[T _]+)?(\d+):(\d\d)(?::(\d\d?))?(?:[.,:](\d+))?"
    rf" ?([ap]m)? ?(Z|UTC|GMT)?(?:([-+]\d\d):?(\d\d)?)?(?: ({_DATE}))?\]?",
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
DAY_S = 86_400


def split(line: str, separator: str) -> list[str]:
    """Cells without their quotes and padding."""
    if separator == ONE_COLUMN:
        line = line.rstrip(", ")  # A spreadsheet pads the rows to the width of the settings above them.
    if separator == SPACES:
        cells = re.findall(r"""["'][^"']*["']|\S+""", line)
    elif '"' in line:
        cells = next(csv.reader([line.replace("\0", "?")], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return [_unquoted(cell.strip()) for cell in cells] or [""]


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"" else cell


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_STARTS) and not _SPREADSHEET_ERROR.match(line.lstrip())


def is_number(cell: str) -> bool:
    if not _NUMBER.fullmatch(cell) and not _NUMBER.fullmatch(usual(cell)):
        return False
    return not re.fullmatch(r"\d\d?\.\d\d?\.\d+|\d{4}\.\d+\.\d+", cell)


def usual(cell: str) -> str:
    """A number with narrow digits and its minus sign in front."""
    if not cell.isascii():
        cell = re.sub("[\uff0b-\uff19]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    negative = _NEGATIVE.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def is_date(cell: str) -> bool:
    return re.fullmatch(_DATE, cell, re.IGNORECASE) is not None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def number(cell: str, decimal: str) -> float:
    """NaN for a missing value. The other mark than `decimal` may only group thousands. Raises ValueError."""
    if is_missing(cell):
        return math.nan
    group = "," if decimal == "." else "."
    if not (_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(cell := usual(cell))):
        raise ValueError(cell)
    if group in cell and not is_grouped(cell, group):
        raise ValueError(cell)
    return float(cell.translate(_PLAIN).replace(group, "").replace(decimal, "."))


def is_grouped(cell: str, mark: str) -> bool:
    return re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?", cell) is not None


class ClockParts(NamedTuple):
    day: str | None
    seconds: float
    """Since midnight, in its own zone."""
    has_hours: bool
    zone_s: int | None


def clock_parts(cell: str) -> ClockParts | None:
    match = _CLOCK.fullmatch(cell)
    if match is None:
        return None
    day, first, second, third, fraction, half, utc, zone_hours, zone_minutes, day_after = match.groups()
    day = day or day_after
    has_hours = bool(third or day or half)
    hours, minutes, seconds = (int(first), int(second), int(third or 0)) if has_hours else (0, int(first), int(second))
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    zone_s = 0 if utc else None
    if zone_hours:
        zone_s = 3600 * int(zone_hours) + 60 * int(zone_hours[0] + (zone_minutes or "0"))
    of_day_s = 3600 * hours + 60 * minutes + seconds + (float(f".{fraction}") if fraction else 0)
    return ClockParts(day, of_day_s, has_hours, zone_s)


def clock_s(cell: str) -> float:
    """Seconds since midnight, or since 2020 if the date starts with its year. NaN if missing. Raises ValueError.

    Other dates are left out: day and month may stand either way round, and midnight shows without them.
    """
    whole, _, fraction = cell.rpartition(".")
    if whole[-3:-2] == ":" and fraction.isdigit():
        return _clock_s(whole) + float(f".{fraction}")
    return _clock_s(cell)


@lru_cache(maxsize=8)  # Many rows share their whole second.
def _clock_s(cell: str) -> float:
    parts = clock_parts(cell := _unquoted(cell.strip()))
    if parts is None:
        if is_missing(cell):
            return math.nan
        raise ValueError(cell)
    return _day_s(parts.day) + parts.seconds - (parts.zone_s or 0)


@lru_cache(maxsize=8)
def _day_s(text: str | None) -> int:
    match = _ISO_DATE.fullmatch(text or "")
    return (date(*map(int, match.groups())) - date(2020, 1, 1)).days * DAY_S if match else 0
