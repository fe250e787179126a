"""BIOPAC AcqKnowledge's own `.acq` files, read with bioread."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Note, Recording
from streamwsf.io.clock_time import ClockTime
from streamwsf.io.files.damage import logged_errors, parsing
from streamwsf.io.files.packed import unpacked
from streamwsf.io.files.vendors.dividers import Dividers

_KIND = "an AcqKnowledge file"
_REVISIONS = range(30, 1000)  # From version 2.0 on. That of 5.0 is 132.
_APPEND = "apnd"  # The type of the marker at which a segment starts.
_log = logging.getLogger(__name__)


def read_acq(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """Event markers become annotations. A file that AcqKnowledge compressed is held in memory whole."""
    try:
        from bioread.reader import Reader
    except ImportError:
        raise InputError(
            "AcqKnowledge files need the extra `acq`. In the checkout, run: pip install '.[acq]'"
        ) from None

    with parsing(path, _KIND), unpacked(path, _check_start) as content, content.open("rb") as file:
        _check_start(file.read(6))
        with logged_errors("bioread"):
            reader = Reader.read_headers(file)
            if reader.datafile is not None and reader.is_compressed:
                reader = Reader.read(file)
        if reader.datafile is None:
            raise ValueError("its headers cannot be read")
        signals = reader.datafile.channels
        layout = Layout.checked(1, [signal.name for signal in signals], [signal.units for signal in signals])
        dividers = Dividers([signal.frequency_divider for signal in signals], layout.channels, channels, str(path))
        fs = fs or float(f"{reader.samples_per_second / dividers.divider:.12g}")
        layout = _marked(Layout.checked(fs, layout.channels, layout.units), reader.event_markers or [], dividers, path)

        raw = (
            dividers.pieces([s.raw_data for s in signals]) if reader.is_compressed else _streamed(reader, content, path)
        )
        pieces = (
            [x.astype(float) * s.raw_scale_factor + s.raw_offset for x, s in zip(piece, signals, strict=True)]
            for piece in raw
        )
        done, rows = 0, dividers.rows([signal.point_count for signal in signals])
        for table in dividers.tables(pieces, rows):
            yield Chunk(layout, table, (done + np.arange(len(table))) / fs, share_read=(done + len(table)) / rows)
            done += len(table)


def _check_start(start: bytes) -> None:
    if not any(int.from_bytes(start[2:6], order) in _REVISIONS for order in ("little", "big")):
        raise ValueError("it starts with no known version")


def _streamed(reader: Any, content: Path, path: Path) -> Iterator[list[Any]]:
    cut = content.stat().st_size < reader.data_start_offset + reader.data_length
    try:
        for buffers in reader.stream():
            yield [each.buffer for each in buffers]
    except ValueError:
        if not cut:
            raise
        _log.warning("%s is cut short; reading what is whole.", path)


def _marked(layout: Layout, markers: Sequence[Any], dividers: Dividers, path: Path) -> Layout:
    """With the markers, and the clock time of the one that starts the first segment."""
    markers = [marker for marker in markers if marker.sample_index < 2**31]  # The others lie before the start.
    notes = [Note(m.sample_index / dividers.divider / layout.fs, None, m.text or m.type) for m in markers]
    segments = [marker for marker in markers if marker.type_code == _APPEND]
    if later := sum(marker.sample_index > 0 for marker in segments):
        _log.warning("%s has %d appended segments, which are read as if no time had passed between them.", path, later)
    began = next((marker.date_created_utc for marker in segments if marker.sample_index == 0), None)
    return replace(layout, start=began and ClockTime(began), notes=tuple(sorted(notes, key=lambda note: note.onset_s)))
