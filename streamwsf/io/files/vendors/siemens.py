"""What the two kinds of log from a Siemens MR scanner have in common."""

from datetime import date, datetime, time, timedelta

from streamwsf.io.chunk import NOT_A_SIGNAL
from streamwsf.io.clock_time import ClockTime

HINTS = {"PULS": "ppg", "EXT": NOT_A_SIGNAL, "EXT1": NOT_A_SIGNAL, "EXT2": NOT_A_SIGNAL}
"""For the channels whose names imply no profile. `EXT` is a trigger input."""


def since_midnight(seconds: float, day: date | None = None) -> ClockTime:
    return ClockTime.of(day, (datetime.combine(date.min, time()) + timedelta(seconds=seconds)).time())
