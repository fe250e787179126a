"""When a recording was made, and the small file that says so beside a CSV."""

from __future__ import annotations

import json
import logging
import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_VERSION = 1
_MOST_BYTES = 1024
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ClockTime:
    at: datetime
    """With a zone only if the source states one."""
    dated: bool = True
    """If not, only the time of day is known."""

    @classmethod
    def of(cls, day: date | None, of_day: time) -> ClockTime:
        return cls(datetime.combine(day or date(2000, 1, 1), of_day), day is not None)

    @classmethod
    def unix(cls, seconds: float) -> ClockTime:
        return cls(datetime.fromtimestamp(seconds, UTC))

    @classmethod
    def parse(cls, text: str) -> ClockTime:
        """From ISO 8601. Raises ValueError."""
        return cls.of(None, time.fromisoformat(text)) if text[2:3] == ":" else cls(datetime.fromisoformat(text))

    def after(self, seconds: float) -> ClockTime:
        return ClockTime(self.at + timedelta(seconds=seconds), self.dated)

    def __str__(self) -> str:
        return (self.at if self.dated else self.at.timetz()).isoformat(timespec="microseconds")


def clock_file(table: Path) -> Path:
    return table.with_name(f"{table.name}.json")


def read_clock(table: Path) -> tuple[float, ClockTime] | None:
    """A value of the table's `time` column and the clock time that it stands for, if a clock file gives them."""
    try:
        with clock_file(table).open("rb") as file:
            content = json.loads(file.read(_MOST_BYTES))
        time_s, clock = float(content["time"]), ClockTime.parse(content["clock"])
        return (time_s, clock) if content["version"] == _VERSION and math.isfinite(time_s) else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def write_clock(table: Path, time_s: float, clock: ClockTime | None) -> None:
    """Replace the table's clock file. Without a `clock`, one left by an earlier table of that name is removed."""
    path = clock_file(table)
    if path.exists() and path.stat().st_size and read_clock(table) is None:
        if clock is not None:
            _log.warning("%s is another program's, so it is kept. In %s, time %.6f is %s.", path, table, time_s, clock)
    elif clock is None:
        path.unlink(missing_ok=True)
    else:
        path.write_text(json.dumps({"version": _VERSION, "time": round(time_s, 6), "clock": str(clock)}) + "\n")
