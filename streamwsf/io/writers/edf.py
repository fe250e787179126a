"""Samples as EDF+, in bounded memory. edfio would hold the whole recording.

A header states each signal's range before its first sample, so the samples wait in a temporary file until all are seen.
"""

import logging
import math
import re
import tempfile
import unicodedata
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Note
from streamwsf.io.clock_time import MONTHS, ClockTime
from streamwsf.io.units import symbol

_GAP, _TOP = -32768, 32767  # The lowest code is kept for gaps.
_LARGEST = 9_999_999  # A range must be written in eight characters.
_SMALLEST = 1e-4
_LONGEST_JUMP_S = 86_400
_PIECE = 65_536
_RECORD_BYTES = 61_440  # The most that the format allows.
_ONSET_BYTES = 24  # Room for a record's own time.
_GAP_BELOW = 0.1  # of a trace's range, so that a reader that ignores annotations shows no value that the trace had.
_YEARS = range(1985, 2085)
_log = logging.getLogger(__name__)

_Gap = tuple[int, int, int]
"""The first sample, the one after the last, and the column."""


class _Plan(NamedTuple):
    records: int
    size: int
    """The samples of one signal in a record."""
    duration: str
    note_bytes: int
    notes: list[bytes]


def write_edf(path: Path, chunks: Iterable[Chunk]) -> None:
    """Gaps hold the lowest code under an annotation `gap LABEL`, and the end of the last record is under `padding`."""
    chunks = filter(len, chunks)
    first = next(chunks)
    layout, origin_s = first.layout, _origin_s(first)
    labels, start = _labels(layout.channels), layout.start and layout.start.after(origin_s)
    offset_s = start.at.microsecond / 1e6 if start else 0.0  # The header holds whole seconds.
    with tempfile.TemporaryFile(dir=path.parent) as spool, path.open("wb") as out:
        count, extremes, gaps = _spool(_continuous(chain([first], chunks)), spool)
        marks = [Note(at / layout.fs, (stop - at) / layout.fs, f"gap {labels[column]}") for at, stop, column in gaps]
        marks += [note._replace(onset_s=note.onset_s - origin_s) for note in layout.notes]
        marks.sort(key=lambda note: note.onset_s)
        plan, ranges = _plan(layout.fs, count, len(labels), marks, offset_s), _ranges(layout, extremes)
        out.write(_header(layout, labels, ranges, start, plan))
        spool.seek(0)
        low, high = np.array(ranges, dtype=float).T
        waiting = deque(plan.notes)
        for record in range(plan.records):
            rows = np.frombuffer(spool.read(8 * plan.size * len(labels))).reshape(-1, len(labels))
            codes = np.full((plan.size, len(labels)), _GAP, "<i2")
            scaled = np.clip(np.rint((rows - low) / (high - low) * (_TOP - _GAP)) + _GAP, _GAP + 1, _TOP)
            codes[: len(rows)] = np.where(np.isfinite(rows), scaled, _GAP)
            text = f"+{offset_s + record * float(plan.duration):.7f}\x14\x14\0".encode()
            while waiting and len(text) + len(waiting[0]) <= plan.note_bytes:
                text += waiting.popleft()
            out.write(codes.T.tobytes() + text.ljust(plan.note_bytes, b"\0"))


def _plan(fs: float, count: int, width: int, marks: list[Note], offset_s: float) -> _Plan:
    """Records that are small enough for the format, with room for every annotation in one or another."""
    room = _RECORD_BYTES - _ONSET_BYTES
    while room >= 2 * width:
        size, duration = _record_size(fs, room // (2 * width))
        records, scale = -(-count // size), fs * float(duration) / size
        padding = [Note(count / fs, (records * size - count) / fs, "padding")] if records * size > count else []
        notes = [_note(note, scale, offset_s) for note in (*marks, *padding)]
        text_bytes = math.ceil(sum(map(len, notes)) / records) + max(map(len, notes), default=0)
        note_bytes = _ONSET_BYTES + text_bytes + text_bytes % 2
        if 2 * width * size + note_bytes <= _RECORD_BYTES:
            return _Plan(records, size, duration, note_bytes, notes)
        room = min(int(0.9 * 2 * width * size), max(_RECORD_BYTES - note_bytes, width * size))
    raise InputError("The channels and annotations do not fit in an EDF data record. Write CSV.")


def _origin_s(first: Chunk) -> float:
    """The stamp at which the file starts. A gap at the recording's start is kept, unless it is too long to fill."""
    return 0.0 if 0 <= first.times[0] < _LONGEST_JUMP_S - 1 else float(first.times[0])


def _continuous(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """With NaN for the time that the stamps jump over, which EDF's even clock would otherwise drop."""
    last = None
    for chunk in filter(len, chunks):
        last = _origin_s(chunk) - 1 / chunk.layout.fs if last is None else last
        steps = np.diff(chunk.times, prepend=last) * chunk.layout.fs
        start, last = 0, chunk.times[-1]
        for at in np.flatnonzero(steps > max(chunk.layout.fs, 2)).tolist():
            if steps[at] > _LONGEST_JUMP_S * chunk.layout.fs:
                raise InputError("The recording's clock jumps by more than a day, which EDF would fill. Write CSV.")
            yield chunk[start:at]
            start, missing = at, round(steps[at]) - 1
            for done in range(0, missing, _PIECE):
                nothing = np.full((min(missing - done, _PIECE), chunk.samples.shape[1]), np.nan)
                yield Chunk(chunk.layout, nothing, nothing[:, 0])
        yield chunk[start:]


def _spool(chunks: Iterable[Chunk], spool: IO[bytes]) -> tuple[int, NDArray[np.float64], list[_Gap]]:
    """Write the rows out. Returns their count, each column's least and greatest value, and the gaps."""
    count, gaps = 0, []
    open_since: dict[int, int] = {}
    for chunk in filter(len, chunks):
        known = np.isfinite(chunk.samples)
        values = np.where(known, chunk.samples, np.nan)
        if not count:
            extremes, before = np.full((2, known.shape[1]), np.nan), np.ones_like(known[:1])
        extremes = np.array(
            [np.fmin(extremes[0], np.fmin.reduce(values)), np.fmax(extremes[1], np.fmax.reduce(values))]
        )
        for row, column in np.argwhere(np.diff(known, axis=0, prepend=before)).tolist():
            if known[row, column]:
                gaps.append((open_since.pop(column), count + row, column))
            else:
                open_since[column] = count + row
        spool.write(values.tobytes())
        count, before = count + len(chunk), known[-1:]
    return count, np.nan_to_num(extremes), gaps + [(start, count, c) for c, start in open_since.items()]


def _record_size(fs: float, most: int) -> tuple[int, str]:
    """Samples in a record, and its duration: the pair whose text comes closest to `fs`.

    Of those, a second or a little more is best, and then a whole fraction of a second.
    """
    sizes = [*range(math.ceil(fs), min(math.ceil(4 * fs), most + 1)), *range(min(math.ceil(fs) - 1, most), 0, -1)]
    size = min(
        sizes, key=lambda size: (round(abs(size / round(size / fs, 6) / fs - 1), 12), size < fs and fs % size > 0)
    )
    return size, f"{size / fs:.6f}".rstrip("0").rstrip(".")


def _ranges(layout: Layout, extremes: NDArray[np.float64]) -> list[tuple[str, str]]:
    ranges = []
    for label, (low, high) in zip(layout.channels, extremes.T.tolist(), strict=True):
        # An uncertainty needs no finer steps than its trace has, however much smaller it is.
        too_small = 0 < max(-low, high) < _SMALLEST and not label.endswith(".uncertainty")
        if too_small or max(-low, high) > 0.98 * _LARGEST:
            raise InputError(f"The values of {label!r} are too large or small for an EDF header. Write CSV.")
        if low >= 0 and high <= _TOP and label.endswith((".order", ".state")):
            ranges.append((str(_GAP), str(_TOP)))  # One code a unit, so whole numbers stay whole.
        elif low >= 0 and label.endswith((".rate", ".quality")):
            # Most readers give a gap as the lowest value. For a rate only 0 will do; a quality can itself be 0.
            ranges.append(("0" if label.endswith(".rate") else "-0.001", _eight_characters(1.001 * high or 1, 1)))
        else:
            span = high - low or 1
            floor = max(low - _GAP_BELOW * span, -0.99 * _LARGEST)
            ranges.append((_eight_characters(floor, -1), _eight_characters(high + 0.001 * span, 1)))
    return ranges


def _eight_characters(value: float, direction: int) -> str:
    """The nearest number in that direction that fits a header's field."""
    for decimals in range(6, -1, -1):
        text = f"{direction * math.ceil(direction * value * 10**decimals) / 10**decimals:.{decimals}f}"
        if len(text) <= 8:
            break
    return text


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
    return "".join(char if " " <= char <= "~" else "_" for char in plain if not unicodedata.combining(char))


def _labels(labels: Sequence[str]) -> list[str]:
    """At most 16 characters each. A channel's name gives way, the same in all of its columns, and stays its own.

    Only the word `uncertainty` is cut instead, so that asking for it changes no other label.
    """
    stems: dict[str, str] = {}
    room = 15 - max(len(label.rpartition(".")[2]) for label in labels if not label.endswith(".uncertainty"))
    for stem in dict.fromkeys(label.rpartition(".")[0] for label in labels):
        short, mark = _ascii(stem)[:room], f"~{len(stems)}"
        stems[stem] = short[: room - len(mark)] + mark if short in stems.values() else short
    return [f"{stems[stem]}.{field}"[:16] for stem, _, field in (label.rpartition(".") for label in labels)]


def _note(note: Note, scale: float, offset_s: float) -> bytes:
    duration = "" if note.duration_s is None else f"\x15{note.duration_s * scale:.6f}"
    text = re.sub(r"[\x00\x14\x15]", " ", note.text)
    return f"{offset_s + note.onset_s * scale:+.6f}{duration}\x14{text}\x14\0".encode(errors="replace")


def _dimensions(units: Sequence[str]) -> list[str]:
    """A unit that is cut to fit could read as another, so one that is too long is left out."""
    symbols = [_ascii(symbol(unit)) for unit in units]
    if long := sorted({unit for unit in symbols if len(unit) > 8}):
        _log.warning("EDF has 8 characters for a unit, so it is left blank for: %s.", ", ".join(long))
    return [unit if len(unit) <= 8 else "" for unit in symbols]


def _start_fields(start: ClockTime | None) -> list[tuple[object, int]]:
    at, day = datetime(_YEARS[0], 1, 1), "X"
    if start and start.dated and start.at.year in _YEARS:
        at, day = start.at, f"{start.at.day:02}-{MONTHS[start.at.month - 1].upper()}-{start.at.year}"
    elif start:
        at = datetime.combine(at, start.at.time())
        if start.dated:
            _log.warning("EDF holds dates from 1985 to 2084, so of %s only the time of day is kept.", start)
    return [(f"Startdate {day} X X streamwsf", 80), (f"{at:%d.%m.%y}", 8), (f"{at:%H.%M.%S}", 8)]


def _header(
    layout: Layout, labels: list[str], ranges: list[tuple[str, str]], start: ClockTime | None, plan: _Plan
) -> bytes:
    signals = [
        (label, "", unit, low, high, _GAP, _TOP, "", plan.size, "")
        for label, unit, (low, high) in zip(labels, _dimensions(layout.units), ranges, strict=True)
    ]
    signals.append(("EDF Annotations", "", "", "-1", "1", _GAP, _TOP, "", plan.note_bytes // 2, ""))
    fields: list[tuple[object, int]] = [(0, 8), ("X X X X", 80), *_start_fields(start)]
    fields += [(256 * (len(signals) + 1), 8), ("EDF+C", 44), (plan.records, 8), (plan.duration, 8)]
    fields.append((len(signals), 4))
    for values, width in zip(zip(*signals, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        fields += [(value, width) for value in values]
    return "".join(str(value)[:width].ljust(width) for value, width in fields).encode()
