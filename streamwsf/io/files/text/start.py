"""The clock time of a table's first row."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from pathlib import Path

from streamwsf.io.clock_time import MONTHS, ClockTime, read_clock
from streamwsf.io.events import Events
from streamwsf.io.files.packed import inner_name
from streamwsf.io.files.text import cells
from streamwsf.io.files.text.structure import Structure
from streamwsf.io.files.time_column import unix_time

_START = re.compile(
    r"""\W*(?:start|begin|record(?:ed|ing)|aufzeichnung|aufnahme)(?![^\d]*(?:end|stop|duration))[^\d]*?[\s"':=,;]+(\d.*?)[\s"',;]*""",
    re.IGNORECASE,
)
_OPENSIGNALS = re.compile(r'"(date|time)": "([\d:.-]+)"')
_DAY_FIRST, _MONTH_FIRST = re.compile("dd?/mm?/y", re.IGNORECASE), re.compile("mm?/dd?/y", re.IGNORECASE)


def find_start(structure: Structure, fs: float, path: Path, events: Events) -> ClockTime | None:
    """Of all that tells the time, the first that has a date too."""
    doubts: list[str] = []
    found = [clock.after(-row / fs) for row, clock in _clocks(structure, path, doubts)]
    start = next((clock for clock in found if clock.dated), found[0] if found else None)
    if doubts and start and not start.dated:
        message = f"the date {doubts[0]!r} can be read in more than one way, so only the time of day is kept."
        events.note("date", f"{message} Write it as YYYY-MM-DD.")
    return start


def _clocks(structure: Structure, path: Path, doubts: list[str]) -> Iterator[tuple[int, ClockTime]]:
    """Rows and their clock times."""
    if structure.stated_start is not None:
        yield 0, ClockTime.unix(structure.stated_start)
    for stamp in structure.stamps:
        if cells.is_clock(stamp.cell):
            if "elapsed" not in stamp.heading.lower() and (
                clock := _clock(stamp.cell, stamp.day, stamp.heading, doubts)
            ):
                yield stamp.row, clock
            continue
        with suppress(ValueError, OverflowError):
            value = cells.number(stamp.cell, structure.decimal)
            if structure.ours and (known := read_clock(inner_name(path))):
                yield stamp.row, known[1].after(value - known[0])
            elif math.isfinite(value) and (clock := unix_time(value)):
                yield stamp.row, clock
    for line in structure.preamble:
        if len(fields := dict(_OPENSIGNALS.findall(line))) == 2:
            of_day = re.sub(r"(?<=:)\d(?!\d)", r"0\g<0>", fields["time"])
            line = f"start {fields['date']} {of_day}"
        if (match := _START.fullmatch(line)) and (clock := _clock(match[1], "", "", doubts)):
            yield 0, clock


def _clock(cell: str, day: str, heading: str, doubts: list[str]) -> ClockTime | None:
    """None for what is, or may be, the time since the start."""
    parts = cells.clock_parts(cell)
    if parts is None or not parts.has_hours or parts.seconds >= cells.DAY_S:
        return None
    day = parts.day or day
    if not day and parts.seconds < 1 and parts.zone_s is None:
        return None
    when = _date(day, heading) if day else None
    if day and when is None:
        doubts.append(day)
    zone = (
        None if parts.zone_s is None or abs(parts.zone_s) >= cells.DAY_S else timezone(timedelta(seconds=parts.zone_s))
    )
    of_day = (datetime.combine(date.min, time()) + timedelta(seconds=parts.seconds)).time()
    return ClockTime.of(when, of_day.replace(tzinfo=zone))


def _date(text: str, heading: str) -> date | None:
    """None unless there is one way to read it."""
    numbers = re.findall(r"\d+", text)
    with suppress(ValueError):
        if month := re.search(r"[a-z]{3}", text.lower()):
            day, year = sorted(numbers, key=len)
            return date(int(year), MONTHS.index(month[0]) + 1, int(day)) if len(year) == 4 else None
        first, second, third = map(int, numbers)
        if len(numbers[0]) == 4:
            return date(first, second, third)
        if len(numbers[2]) == 4 and (first > 12 or first == second or "." in text or _DAY_FIRST.search(heading)):
            return date(third, second, first)
        if len(numbers[2]) == 4 and (second > 12 or _MONTH_FIRST.search(heading)):
            return date(third, first, second)
    return None
