"""Recognizing a column of times, its unit and the sample rate that it gives."""

import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.clock_time import ClockTime
from streamwsf.io.events import Events
from streamwsf.io.files.mending import mended, step_of
from streamwsf.io.files.rates import Signal
from streamwsf.io.files.stamps import Pace, Piece, measure, peek

UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes", "segundos", "秒"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
_SCALES = (1.0, 1e-3, 1e-6, 1e-9)
_NAMES = {"time", "times", "timer", "timestamp", "timestamps", "datetime", "elapsed", "zeit", "temps", "tiempo"}
_NAMES |= {"zeitstempel", "horodatage", "tempo", "tijd", "tid", "aika", "czas", "время", "时间", "時間", "시간"}
_SHORT_NAMES = {"t", "ts", "tm"}
_COUNTING = {"tic", "tics", "tick", "ticks", "count", "counts", "counter", "cycles", "samples", "frames", "index"}
_LIKELY_HZ = (8, 999)  # Outside this range, a unit a thousand times larger or smaller gives a usable rate too.
_MAX_HZ = 100_000
_EPOCH_S = (9e8, 4e9)  # 1998 to 2096
_AGREEMENT = 0.02
_log = logging.getLogger(__name__)


class TimeColumn(NamedTuple):
    unit_s: float | None
    """None if it is not stated."""
    heading: str = ""


def is_time(label: str) -> bool:
    words = _words(label)
    if label.endswith((".raw", ".denoised")) or not words:
        return False
    named = [word for word in words if word not in UNITS_S]
    return bool(_NAMES & set(words)) or (len(named) == 1 and named[0] in _SHORT_NAMES) or (not named and len(label) > 1)


def unit_s(label: str, unit: str) -> float | None:
    """The unit in seconds, if the column's heading states it."""
    return next((UNITS_S[word] for word in (unit.lower(), *reversed(_words(label))) if word in UNITS_S), None)


def is_epoch(seconds: float) -> bool:
    return _EPOCH_S[0] < seconds < _EPOCH_S[1]


def find_unit(times: Signal, column: TimeColumn, stated: float | None, name: str) -> tuple[float, float] | None:
    """The unit of a source's first stamps and their rough step, both in seconds. None if they are of no use."""
    scale, step = column.unit_s, step_of(times)
    if step is None or not np.isfinite(step):
        return None
    if scale is None and stated:
        scale = next((scale for scale in _SCALES if 0.1 < step * scale * stated < 10), None)
        if scale is None or step == 1:  # It counts something else, such as samples.
            return None
    scale = scale or _assumed_unit_s(times[np.isfinite(times)], step, column.heading, name)
    return (scale, step * scale) if 1 / _MAX_HZ < step * scale < 1e6 else None


def in_seconds(
    pieces: Iterator[Piece], column: TimeColumn, stated: float | None, events: Events
) -> tuple[bool, Iterator[Piece]]:
    """Whether a file's stamps are of use and, if so, the pieces with them mended, in seconds from the first."""
    (times, _), pieces = peek(pieces)
    if (found := find_unit(times, column, stated, events.name)) is None:
        return False, pieces
    (unit, step), origin = found, times[np.isfinite(times)][0]
    return True, mended((((stamps - origin) * unit, samples) for stamps, samples in pieces), step, events)


def find_pace(pieces: Iterator[Piece], stated: float | None, events: Events) -> tuple[Pace | None, Iterator[Piece]]:
    """The pace of the first stamps in seconds, which must agree with a `stated` rate, and all the pieces again."""
    (times, _), pieces = peek(pieces)
    pace = measure(times)
    if pace and stated and abs(stated * pace.step - 1) > _AGREEMENT + 3 * pace.doubt:
        raise InputError(
            f"{events.name} states {stated:g} Hz, but its times give {pace.fs:g} Hz. Choose one with --fs."
        )
    return pace, pieces


def unix_time(stamp: float) -> ClockTime | None:
    """The moment that a stamp stands for, if it has the size of a Unix time in any of the usual units."""
    return next((ClockTime.unix(stamp * scale) for scale in _SCALES if is_epoch(stamp * scale)), None)


def _assumed_unit_s(times: Signal, step: float, heading: str, name: str) -> float:
    """Unix times are known by their size. Other times get the one unit that gives a likely rate, unless they count."""
    usable = [scale for scale in _SCALES if 0.5 <= 1 / (step * scale) < _MAX_HZ]
    dated = [scale for scale in usable if is_epoch(float(np.median(times)) * scale)]
    likely = [scale for scale in usable if _LIKELY_HZ[0] <= 1 / (step * scale) <= (_LIKELY_HZ[1] if scale < 1 else 2e4)]
    names = dict(zip(_SCALES, ("s", "ms", "us", "ns"), strict=True))
    column = f"the column {heading!r}" if heading else "the first column"
    counts = not dated and _may_count(times, heading)
    if not counts and (found := dated or likely):
        assumed = f"{'Unix time' if dated else 'time'} in {names[found[0]]}, which gives {1 / (step * found[0]):.4g} Hz"
        level = logging.INFO if dated or found[0] == 1 else logging.WARNING
        _log.log(level, "%s: %s has no unit; taking it as %s. If that is wrong, give --fs.", name, column, assumed)
        return found[0]
    rates = " or ".join(f"{1 / (step * scale):g} Hz in {names[scale]}" for scale in usable) or "no usable rate"
    doubt = "may count packets or ticks. As time it gives" if counts else "gives"
    raise InputError(
        f"In {name}, {column} has no unit, and {doubt} {rates}. Give the rate with --fs, or head it like `time (ms)`."
    )


def _may_count(times: Signal, heading: str) -> bool:
    """Whole numbers that no heading calls a time, or that go on in exact steps from an arbitrary start."""
    if (times != np.rint(times)).any():
        return False
    if not heading or _COUNTING & set(_words(heading)):
        return True
    steps = np.diff(times)
    least = steps[steps > 0].min(initial=np.inf)
    return bool(1 < least < times[0] and not (steps % least).any())


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())
