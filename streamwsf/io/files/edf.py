"""EDF, EDF+ and BDF. edfio would hold or map the whole file, so it is given a few data records at a time."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, time
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Note, Recording
from streamwsf.io.clock_time import MONTHS, ClockTime
from streamwsf.io.files.damage import parsing
from streamwsf.io.files.labels import decoded, requested
from streamwsf.io.files.packed import unpacked
from streamwsf.io.files.rates import Signal, at_one_rate

_PIECE_BYTES = 2**17
_FIXED_BYTES = 256  # of the header, and of each signal's part of it
_LABEL_BYTES = 16
_BEFORE_SIZES = 216  # The bytes of each signal's fields that come before its samples in a record.
_RECORD_COUNT, _SIGNAL_COUNT = slice(236, 244), slice(252, 256)
_ONSET = re.compile(rb"[+-][\d.]+")
_ANNOTATIONS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14+([^\x14\0][^\0]*)")
_TEXT = re.compile(rb"\x14[^\x14\0]")  # Far quicker to rule out, and most records have none.
_MARK = re.compile(r"(gap|padding)(?: (.+))?")
_log = logging.getLogger(__name__)


def read_edf(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """Samples at the digital minimum under an annotation `gap` are NaN, and a final `padding` is dropped."""
    with parsing(path, "EDF or BDF"), unpacked(path, _check_start) as content, content.open("rb") as file:
        records = _Records(file, path)
        if not records.count:
            return
        first = records.decode(records.read(0, 1))
        signals, duration_s = first.signals, first.data_record_duration
        if not signals:
            raise InputError(f"{path} holds only annotations. Name the file with the signals.")
        labels = Layout.checked(1, [_text(signal.label) for signal in signals], ()).channels
        per_record = [signal.samples_per_data_record for signal in signals]
        target = max(per_record[column] for column in requested(labels, channels) or range(len(labels)))
        stated = float(f"{target / duration_s:.12g}")
        layout = Layout.checked(fs or stated, labels, [_text(signal.physical_dimension) for signal in signals])

        gaps, end_s, notes = _marks(records, [signal.label for signal in signals], duration_s)
        origin_s, done, read = records.onset_s(records.read(0, 1)), 0, 0
        scale = stated / layout.fs
        notes = [Note((onset - origin_s) * scale, lasts and lasts * scale, text) for onset, lasts, text in notes]
        start = _start(records.fixed)
        layout = replace(layout, start=start and start.after(origin_s), notes=tuple(notes))
        for start_s, run in groupby(_runs(records, duration_s, 0.5 / stated), key=lambda piece: piece[0]):
            missing = round((start_s - origin_s) * stated) - done
            if missing < -1:
                raise InputError(f"{path} has data records that overlap at {start_s:g} s. Export it again.")
            if 0 < missing < layout.fs:
                yield Chunk(layout, np.full((missing, len(labels)), np.nan), (done + np.arange(missing)) / layout.fs)
            done += max(missing, 0)
            pieces = (_physical(records.decode(data), onset_s, gaps) for _, onset_s, data in run)
            for table in at_one_rate(pieces, per_record, target):
                index = done + np.arange(len(table))
                chunk = Chunk(layout, table, index / layout.fs)[index < (end_s - origin_s) * stated - 0.5]
                done, read = done + len(table), read + len(table)
                yield replace(chunk, share_read=read / (records.count * target))


def _check_start(start: bytes) -> None:
    """Raises ValueError unless the header's counts are numbers, down to the first signal's samples in a record."""
    int(start[_RECORD_COUNT])
    signals = int(start[_SIGNAL_COUNT])
    first = start[_FIXED_BYTES + _BEFORE_SIZES * signals :][:8]
    if signals < 1 or (len(first) == 8 and int(first) < 0):
        raise ValueError("its header lists no signal")


def _text(field: str) -> str:
    return decoded(field.encode("latin-1"))


def _start(fixed: bytes) -> ClockTime | None:
    """The header's start. Midnight on no date, or on the format's first day, is what writers put for none."""
    with suppress(ValueError):
        day, month, year, *clock = (
            int(fixed[at : at + 2].replace(b"yy", b"85")) for at in range(168, 184) if at % 8 % 3 == 0
        )
        when: date | None = date(year + (1900 if year >= 85 else 2000), month, day)
        if stated := re.match(rb"Startdate (\d\d)-(\w{3})-(\d{4})", fixed[88:]):
            when = date(int(stated[3]), MONTHS.index(stated[2].decode().lower()) + 1, int(stated[1]))
        if when == date(1985, 1, 1) or fixed[88:].startswith(b"Startdate X"):
            when = None
        if when or any(clock):
            return ClockTime.of(when, time(clock[0], clock[1], clock[2]))
    return None


class _Records:
    """The data records of a file, as bytes."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file = file
        self.fixed = fixed = file.read(_FIXED_BYTES)
        self._bdf = fixed.startswith(b"\xff")
        self.discontinuous = fixed[192:197] in (b"EDF+D", b"BDF+D")
        signals = int(fixed[_SIGNAL_COUNT])
        fields = file.read(_FIXED_BYTES * max(signals, 0))
        self._header = bytearray(fixed + fields)
        self.size, self._annotations = 0, []
        for index in range(signals):
            size = int(fields[_BEFORE_SIZES * signals + 8 * index :][:8]) * (3 if self._bdf else 2)
            if fields[_LABEL_BYTES * index :][:_LABEL_BYTES].strip() in (b"EDF Annotations", b"BDF Annotations"):
                self._annotations.append(slice(self.size, self.size + size))
            self.size += size
        self.count, rest = divmod(file.seek(0, 2) - len(self._header), self.size)
        stated = int(fixed[_RECORD_COUNT])
        while 0 < stated < self.count and not self._is_record(self.read(self.count - 1, 1)):
            self.count -= 1
        if 0 < stated < self.count:
            _log.warning("%s states %d data records but holds %d; reading them all.", path, stated, self.count)
        elif stated > self.count or (rest and stated != self.count):
            _log.warning("%s is cut short; reading its %d whole data records.", path, self.count)

    def _is_record(self, data: bytes) -> bool:
        """Rather than room that was set aside, or something else that was appended."""
        return bool(_ONSET.match(data, self._annotations[0].start) if self._annotations else data.strip(b"\0"))

    def read(self, start: int, count: int) -> bytes:
        self._file.seek(len(self._header) + start * self.size)
        return self._file.read(min(count, self.count - start) * self.size)

    def pieces(self) -> Iterator[bytes]:
        step = max(_PIECE_BYTES // self.size, 1)
        return (self.read(start, step) for start in range(0, self.count, step))

    def decode(self, data: bytes) -> Any:
        import edfio

        self._header[_RECORD_COUNT] = b"%-8d" % (len(data) // self.size)
        reader = edfio.read_bdf if self._bdf else edfio.read_edf
        return reader(bytes(self._header) + data, header_encoding="latin-1")

    def annotations(self, data: bytes) -> bytes:
        table = np.frombuffer(data, np.uint8).reshape(-1, self.size)
        return b"\0".join(table[:, part].tobytes() for part in self._annotations)

    def onset_s(self, data: bytes, offset: int = 0) -> float:
        """When the record at the byte `offset` starts; 0 if the file does not say."""
        match = _ONSET.match(data, offset + self._annotations[0].start) if self._annotations else None
        return float(match[0]) if match else 0.0


def _marks(records: _Records, labels: list[str], duration_s: float) -> tuple[list[Signal], float, list[Note]]:
    """Each channel's gaps as rows of start and stop, when the padding starts, and the other annotations."""
    gaps: list[list[tuple[float, float]]] = [[] for _ in labels]
    end_s, last_s = math.inf, records.onset_s(records.read(records.count - 1, 1))
    notes, ours = [], b" streamwsf" in records.fixed[88:168]
    for note in _annotations(records):
        mark, stop_s = _MARK.fullmatch(note.text), note.onset_s + (note.duration_s or 0)
        if mark is None or note.duration_s is None:
            notes.append(note)
        elif mark[1] == "gap":
            channel, marked = (mark[2] or "")[:_LABEL_BYTES].strip(), False
            for label, spans in zip(labels, gaps, strict=True):
                if not channel or channel in (label, label.rpartition(".")[0]):
                    spans.append((note.onset_s, stop_s))
                    marked = bool(channel)
            if not (ours and marked):  # Our own marks are made anew from the gaps.
                notes.append(note)
        elif note.onset_s >= last_s and stop_s > last_s + 0.99 * duration_s:
            end_s = note.onset_s
        else:
            notes.append(note)
    return [np.array(spans).reshape(-1, 2) for spans in gaps], end_s, notes


def _annotations(records: _Records) -> Iterator[Note]:
    """Any record may hold any of them."""
    for data in records.pieces():
        lists = records.annotations(data)
        for onset, duration, texts in _ANNOTATIONS.findall(lists) if _TEXT.search(lists) else ():
            for text in filter(None, texts.split(b"\x14")):
                yield Note(float(onset), float(duration) if duration else None, decoded(text))


def _runs(records: _Records, duration_s: float, slack_s: float) -> Iterator[tuple[float, float, bytes]]:
    """Unbroken pieces: when the run that holds each began, when it begins itself, and its records."""
    run_s = next_s = records.onset_s(records.read(0, 1))
    for data in records.pieces():
        start, piece_s = 0, next_s
        for offset in range(0, len(data), records.size):
            if records.discontinuous and abs((onset_s := records.onset_s(data, offset)) - next_s) > slack_s:
                if offset > start:
                    yield run_s, piece_s, data[start:offset]
                start = offset
                run_s = piece_s = next_s = onset_s
            next_s += duration_s
        yield run_s, piece_s, data[start:]


def _physical(piece: Any, onset_s: float, gaps: list[Signal]) -> list[Signal]:
    columns = []
    for signal, spans in zip(piece.signals, gaps, strict=True):
        digital = signal.digital.astype(np.float64)
        # A signal without a range has no calibration; its numbers stand as they are.
        span, steps = signal.physical_max - signal.physical_min, signal.digital_max - signal.digital_min
        values = signal.physical_min + (digital - signal.digital_min) * (span / steps) if span and steps else digital
        rows = np.rint((spans - onset_s) * signal.sampling_frequency).clip(0, len(values)).astype(np.int64)
        for start, stop in rows[rows[:, 1] > rows[:, 0]]:
            values[start:stop][digital[start:stop] == signal.digital_min] = np.nan
        columns.append(values)
    return columns
