"""Samples as EDF+, in bounded memory. edfio would hold the whole recording.

A header states each signal's range before its first sample, so the samples wait in a temporary file until all are seen.
"""

import math
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout

_GAP, _TOP = -32768, 32767  # The lowest code is kept for gaps.
_LARGEST = 9_999_999  # A range must be written in eight characters.
_SMALLEST = 1e-4
_LONGEST_JUMP_S = 86_400
_PIECE = 65_536

_Gap = tuple[int, int, int]
"""The first sample, the one after the last, and the column."""


def write_edf(path: Path, chunks: Iterable[Chunk]) -> None:
    """Gaps hold the lowest code under an annotation `gap LABEL`, and the end of the last record is under `padding`."""
    with tempfile.TemporaryFile(dir=path.parent) as spool, path.open("wb") as out:
        layout, count, extremes, gaps = _spool(_continuous(chunks), spool)
        per_record, duration = _record_size(layout.fs)
        records, labels, ranges = -(-count // per_record), _labels(layout.channels), _ranges(layout, extremes)
        fs = per_record / float(duration)
        notes = [
            _note(start / fs, (stop - start) / fs, f"gap {labels[column]}") for start, stop, column in sorted(gaps)
        ]
        if padding := records * per_record - count:
            notes.append(_note(count / fs, padding / fs, "padding"))
        each = -(-len(notes) // records)
        note_bytes = 2 * (12 + each * (max(map(len, notes), default=0) + 1) // 2)
        out.write(_header(layout, labels, ranges, records, duration, per_record, note_bytes))
        spool.seek(0)
        low, high = np.array(ranges, dtype=float).T
        for record in range(records):
            rows = np.frombuffer(spool.read(8 * per_record * len(labels))).reshape(-1, len(labels))
            codes = np.full((per_record, len(labels)), _GAP, "<i2")
            scaled = np.clip(np.rint((rows - low) / (high - low) * (_TOP - _GAP)) + _GAP, _GAP + 1, _TOP)
            codes[: len(rows)] = np.where(np.isfinite(rows), scaled, _GAP)
            onset = f"+{record * float(duration):.7f}\x14\x14\0".encode()
            out.write(codes.T.tobytes() + b"".join([onset, *notes[record * each :][:each]]).ljust(note_bytes, b"\0"))


def _continuous(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """With NaN for the time that the stamps jump over, which EDF's even clock would otherwise drop."""
    last = math.inf
    for chunk in chunks:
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


def _spool(chunks: Iterable[Chunk], spool: IO[bytes]) -> tuple[Layout, int, NDArray[np.float64], list[_Gap]]:
    """Write the rows out. Returns their layout and count, each column's least and greatest value, and the gaps."""
    count, gaps = 0, []
    open_since: dict[int, int] = {}
    for chunk in filter(len, chunks):
        known = np.isfinite(chunk.samples)
        values = np.where(known, chunk.samples, np.nan)
        if not count:
            layout, extremes, before = chunk.layout, np.full((2, known.shape[1]), np.nan), np.ones_like(known[:1])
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
    return layout, count, np.nan_to_num(extremes), gaps + [(start, count, c) for c, start in open_since.items()]


def _record_size(fs: float) -> tuple[int, str]:
    """Samples in a record of one to a few seconds, and its duration: the pair whose text comes closest to `fs`."""
    sizes = range(math.ceil(fs), math.ceil(4 * fs))
    size = min(sizes, key=lambda size: round(abs(size / round(size / fs, 6) / fs - 1), 12))
    return size, f"{size / fs:.6f}".rstrip("0").rstrip(".")


def _ranges(layout: Layout, extremes: NDArray[np.float64]) -> list[tuple[str, str]]:
    ranges = []
    for label, (low, high) in zip(layout.channels, extremes.T.tolist(), strict=True):
        if max(-low, high) > 0.98 * _LARGEST or 0 < max(-low, high) < _SMALLEST:
            raise InputError(f"The values of {label!r} are too large or small for an EDF header. Write CSV.")
        if low >= 0 and high <= _TOP and label.endswith((".order", ".state")):
            ranges.append((str(_GAP), str(_TOP)))  # One code a unit, so whole numbers stay whole.
        else:
            room = 0.001 * (high - low) or 1
            ranges.append((_eight_characters(low - room, -1), _eight_characters(high + room, 1)))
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
    """At most 16 characters each. A channel's name gives way, the same in all of its columns, and stays its own."""
    stems: dict[str, str] = {}
    room = 15 - max(len(label.rpartition(".")[2]) for label in labels)
    for stem in dict.fromkeys(label.rpartition(".")[0] for label in labels):
        short, mark = _ascii(stem)[:room], f"~{len(stems)}"
        stems[stem] = short[: room - len(mark)] + mark if short in stems.values() else short
    return [f"{stems[stem]}.{field}" for stem, _, field in (label.rpartition(".") for label in labels)]


def _note(onset_s: float, duration_s: float, text: str) -> bytes:
    return f"+{onset_s:.6f}\x15{duration_s:.6f}\x14{text}\x14\0".encode()


def _header(
    layout: Layout, labels: list[str], ranges: list[tuple[str, str]], records: int, duration: str, size: int, notes: int
) -> bytes:
    signals = [
        (label, "", _ascii(unit), low, high, _GAP, _TOP, "", size, "")
        for label, unit, (low, high) in zip(labels, layout.units, ranges, strict=True)
    ]
    signals.append(("EDF Annotations", "", "", "-1", "1", _GAP, _TOP, "", notes // 2, ""))
    fields: list[tuple[object, int]] = [(0, 8), ("X X X X", 80), ("Startdate X X X streamwsf", 80), ("01.01.85", 8)]
    fields += [("00.00.00", 8), (256 * (len(signals) + 1), 8), ("EDF+C", 44), (records, 8), (duration, 8)]
    fields.append((len(signals), 4))
    for values, width in zip(zip(*signals, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        fields += [(value, width) for value in values]
    return "".join(str(value)[:width].ljust(width) for value, width in fields).encode()
