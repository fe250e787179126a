"""PhysioNet's WFDB records."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Recording
from streamwsf.io.clock_time import ClockTime
from streamwsf.io.files.damage import parsing
from streamwsf.io.files.labels import requested
from streamwsf.io.files.rates import Signal, at_one_rate
from streamwsf.io.files.wfdb_header import read_header, with_length
from streamwsf.io.units import symbol

_PIECE_VALUES = 2**17
_NO_SIGNALS = "~"
_log = logging.getLogger(__name__)


def read_wfdb(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """A record in physical units, from its header's path. A segment without signals is a gap."""
    try:
        import wfdb
    except ImportError:
        raise InputError("WFDB records need the extra `wfdb`. In the checkout, run: pip install '.[wfdb]'") from None

    folder = path.absolute().parent
    with parsing(path, "WFDB"):
        header = signals = read_header(wfdb, folder / path.stem)
        segments: list[tuple[str, Any]] = [(path.stem, header.sig_len or None)]
        if isinstance(header, wfdb.MultiRecord):
            segments = list(zip(header.seg_name, header.seg_len, strict=True))
            # The first segment lists every signal, whether or not it has samples of its own.
            signals = read_header(wfdb, folder / next(name for name, _ in segments if name != _NO_SIGNALS))
        labels = _labels(signals)
        per_frame = [count or 1 for count in signals.samps_per_frame]
        target = max(per_frame[column] for column in requested(labels, channels) or range(len(labels)))
        layout = Layout.checked(fs or header.fs * target, labels, signals.units)
        if header.base_time is not None:
            layout = replace(layout, start=ClockTime.of(header.base_date, header.base_time))

        done, length = 0, target * (sum(frames or 0 for _, frames in segments) or _frames(folder / path.stem, header))
        for name, frames in segments:
            if name == _NO_SIGNALS:
                missing = frames * target
                if missing < layout.fs:
                    yield Chunk(
                        layout, np.full((missing, len(labels)), np.nan), (done + np.arange(missing)) / layout.fs
                    )
                done += missing
            elif frames != 0:
                for table in at_one_rate(_pieces(wfdb, folder / name, layout, per_frame), per_frame, target):
                    times, done = (done + np.arange(len(table))) / layout.fs, done + len(table)
                    yield Chunk(layout, table, times, share_read=done / max(length, done))


def _frames(record: Path, header: Any) -> int:
    """The length of a record whose header states none."""
    if not hasattr(header, "fmt"):
        return 0
    with with_length(record, header) as (_, length):
        return int(length or 0)


def _labels(header: Any) -> tuple[str, ...]:
    return Layout.checked(1, [label or "" for label in header.sig_name or ()], ()).channels


def _pieces(wfdb: Any, record: Path, layout: Layout, per_frame: list[int]) -> Iterator[list[Signal]]:
    """One segment's signals in the layout's order, NaN for those that it lacks."""
    header = read_header(wfdb, record)
    columns = {}
    for index, label in enumerate(_labels(header)):
        column = layout.channels.index(label)
        alike = symbol(header.units[index]) == symbol(layout.units[column])
        if alike and (header.samps_per_frame[index] or 1) == per_frame[column]:
            columns[column] = index
        else:
            _log.warning("%s: %s has another unit or rate in this segment, and is read as a gap.", record, label)

    for signals in _signals(wfdb, record, header, max(_PIECE_VALUES // sum(per_frame), 1)):
        frames = len(signals[0]) // (header.samps_per_frame[0] or 1)
        yield [
            signals[columns[column]] if column in columns else np.full(frames * count, np.nan)
            for column, count in enumerate(per_frame)
        ]


def _signals(wfdb: Any, record: Path, header: Any, step: int) -> Iterator[list[Signal]]:
    with with_length(record, header) as (stated, length):
        if not length:
            return
        if "8" in header.fmt:  # It stores differences, which wfdb can only add up from the start.
            step = length
        else:  # A file that is cut short is refused now, not hours into it.
            wfdb.rdrecord(str(stated), sampfrom=max(length - 16, 0), smooth_frames=False)
        for start in range(0, length, step):
            stop = min(start + step, length)
            yield wfdb.rdrecord(str(stated), sampfrom=start, sampto=stop, smooth_frames=False).e_p_signal
