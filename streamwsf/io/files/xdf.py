"""XDF, as LabRecorder writes it: its streams on one grid."""

import dataclasses
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from streamwsf.engine.profiles import MOTION
from streamwsf.errors import InputError
from streamwsf.io.beats import BEATS
from streamwsf.io.chunk import EVENTS, Chunk, Layout, Note, Recording
from streamwsf.io.clock_time import ClockTime
from streamwsf.io.events import Events
from streamwsf.io.files.labels import profile_of, resolve
from streamwsf.io.files.rates import Signal, aligned, averaged
from streamwsf.io.files.stamps import Pace, Piece, evenly
from streamwsf.io.files.time_column import TimeColumn, find_pace, in_seconds, is_epoch
from streamwsf.io.files.xdf_streams import Stream, load

_PIECE_ROWS = 8192
_NOMINAL_ERROR = 0.001  # A nominal rate stands unless the timestamps show it to be further off than this.
_REACH = 1.5  # In steps of a stream's own grid. Between samples that are further apart, nothing is interpolated.
_UNEVEN_REACH = 2.5  # The same for a stream that has no grid.
_EDGE_S = 0.005  # Stamps do not tell which of two streams began or ended first by less than this.
_DRIFT_S = 30.0  # Long enough to hold a prompt stamp, and short enough to follow a drifting clock.
_SECONDS = TimeColumn(1.0)
_SLOWEST_HZ = 4.0  # No profile works on less, so a slower stream holds events or readings.
_log = logging.getLogger(__name__)


def read_xdf(path: Path, fs: float | None, channels: Sequence[str], one_patient: bool = False) -> Recording:
    """The channels of every stream of numbers, as `STREAM/CHANNEL` if there are several, on one stream's clock."""
    streams, markers, begun = load(path)
    if not streams:
        raise InputError(f"{path} holds no samples: its streams are empty or carry text.")
    several = len(streams) > 1
    rates = {stream.name: _rate(stream) for stream in streams}
    owners = [stream for stream in streams for _ in stream.labels]
    labels = [label for stream in streams for label in (_qualified(stream, one_patient) if several else stream.labels)]
    labels = list(Layout.checked(1, labels, ()).channels)
    sparse = [tuple(s.labels) == BEATS.channels or (several and rates[s.name] < _SLOWEST_HZ) for s in owners]
    if all(sparse) and not channels:
        raise InputError(f"{path} holds beats or other events, and no signal. Record the signal's own stream too.")
    implied = [None if skip else profile_of(label, one_patient) for label, skip in zip(labels, sparse, strict=True)]
    asked = [resolve(labels, request) for request in channels]
    uses = {column: profile or implied[column] for columns, profile in asked for column in columns}
    uses = uses or {column: profile for column, profile in enumerate(implied) if profile}
    wanted = [stream for stream in streams if not several or any(owners[column] is stream for column in uses)]
    if not channels and (not wanted if one_patient else len(wanted) != 1):
        listed = "; ".join(f"{s.name!r} ({rates[s.name]:g} Hz: {', '.join(s.labels)})" for s in streams)
        pooling = " If they are one person's, --one-patient takes them all." if wanted else ""
        raise InputError(
            f"{path} has several streams. Choose with --channel STREAM or STREAM/CHANNEL: {listed}.{pooling}"
        )

    # Motion is only a reference, so it follows the rate of what is denoised, however fast it is itself.
    denoised = {owners[column].name for column, profile in uses.items() if profile != MOTION}
    main = max(wanted, key=lambda stream: (stream.name in denoised, rates[stream.name]))
    own_fs, references = rates[main.name], {stream.name for stream in wanted} - denoised
    if not (fs or own_fs):
        raise InputError(f"The stream {main.name!r} in {path} gives no sample rate. Give it with --fs.")
    units = [unit for stream in streams for unit in stream.units]
    layout = Layout.checked(fs or own_fs, labels, units, "" if several else main.content)

    def events(stream: Stream) -> Events:
        return Events.of_file(f"{path}, stream {stream.name}" if several else path)

    grid, times, samples = _on_grid(main, events(main)) if fs is None else _row_by_row(main)
    others = {
        stream.name: _for_aligning(stream, rates[stream.name], own_fs, events(stream))
        for stream in streams
        if stream is not main and 0 < rates[stream.name] <= (math.inf if stream.name in references else 1.01 * own_fs)
    }
    notes = tuple(Note(_place(stamp, times, grid) / layout.fs, None, text) for stamp, text in markers)
    layout = replace(layout, start=ClockTime.unix(times[0]) if is_epoch(times[0]) else begun, notes=notes)
    if any(sparse):
        layout = replace(layout, hints=tuple(EVENTS if skip else "" for skip in sparse))
    for start in range(0, len(grid), _PIECE_ROWS):
        rows = slice(start, start + _PIECE_ROWS)
        parts = [samples[rows] if s is main else _at(others.get(s.name), len(s.labels), times[rows]) for s in streams]
        yield Chunk(
            layout,
            np.hstack(parts, dtype=np.float64),
            grid[rows] / layout.fs,
            share_read=min(rows.stop / len(grid), 1.0),
        )


def _qualified(stream: Stream, one_patient: bool) -> list[str]:
    """The stream's type joins labels that imply no profile, as it would for a stream on its own."""
    typed = profile_of(stream.content, one_patient) and not any(
        profile_of(label, one_patient) for label in stream.labels
    )
    return [f"{stream.name}/{stream.content}/{label}" if typed else f"{stream.name}/{label}" for label in stream.labels]


def _paced(stream: Stream, events: Events) -> tuple[Pace | None, Iterator[Piece]]:
    rows = (slice(start, start + _PIECE_ROWS) for start in range(0, len(stream.times), _PIECE_ROWS))
    usable, pieces = in_seconds(
        ((stream.times[r], stream.samples[r].astype(float)) for r in rows), _SECONDS, None, events
    )
    return find_pace(pieces, None, events) if usable else (None, pieces)


def _rate(stream: Stream) -> float:
    try:
        pace, _ = _paced(stream, Events.unheard())
    except InputError:  # It is raised again if this stream is wanted.
        pace = None
    if pace is None or abs(stream.nominal_fs * pace.step - 1) <= max(_NOMINAL_ERROR, pace.doubt):
        return stream.nominal_fs
    return pace.fs


def _on_grid(stream: Stream, events: Events) -> tuple[Signal, Signal, Signal]:
    """Each sample's number on the stream's even grid, its time without the jitter, and the samples."""
    pace, pieces = _paced(stream, events)
    if pace is None:
        return _as_stamped(stream)

    kind = np.result_type(stream.samples.dtype, np.float32)
    stamped = ((times, np.column_stack([times, samples])) for times, samples in pieces)
    parts = [
        (np.rint(chunk.times * pace.fs), chunk.samples[:, 0].copy(), chunk.samples[:, 1:].astype(kind))
        for chunk in evenly(stamped, Layout(pace.fs, (), ()), pace, events)
    ]
    grid, stamps, samples = (np.concatenate(part) for part in zip(*parts, strict=True))
    # A delay only ever makes a stamp late, so the earliest ones show where the grid lies.
    late = np.nan_to_num(stamps - grid / pace.fs, nan=np.inf)
    spans = np.array_split(np.arange(len(grid)), max(int(len(grid) * min(pace.step / _DRIFT_S, 0.1)), 1))
    prompt = [row for span in spans if np.isfinite(late[row := span[late[span].argmin()]])]
    return grid, stream.times[0] + grid / pace.fs + np.interp(grid, grid[prompt], late[prompt]), samples


def _as_stamped(stream: Stream) -> tuple[Signal, Signal, Signal]:
    return np.arange(len(stream.times), dtype=float), np.maximum.accumulate(stream.times), stream.samples


def _row_by_row(stream: Stream) -> tuple[Signal, Signal, Signal]:
    """As `_on_grid`, but with no sample taken for missing. The times still serve to align the other streams."""
    grid, times, samples = _as_stamped(stream)
    with suppress(InputError):
        numbers = dataclasses.replace(stream, samples=grid[:, None])
        _, even, rows = _on_grid(numbers, Events.unheard())
        if len(known := even[np.isfinite(rows[:, 0])]) == len(times):
            times = known
    return grid, times, samples


def _for_aligning(stream: Stream, fs: float, read_fs: float, events: Events) -> tuple[Signal, Signal, float]:
    """Times, samples and the longest step that is no gap, for reading it at the rate `read_fs`."""
    try:
        _, times, samples = _on_grid(stream, events)
    except InputError:
        _log.warning("%s has no even rate, and is aligned by its timestamps as they are.", events.name)
        return np.maximum.accumulate(stream.times), stream.samples, _UNEVEN_REACH / fs
    return *averaged(times, samples, round(fs / read_fs) if read_fs else 1), _REACH / fs


def _at(other: tuple[Signal, Signal, float] | None, width: int, times: Signal) -> Signal:
    """Another stream at these times. NaN in its gaps, and throughout if it is too fast to be given."""
    if other is None:
        return np.full((len(times), width), np.nan)
    own, samples, reach = other
    start, stop = np.searchsorted(own, times[[0, -1]])
    near = slice(max(start - 2, 0), stop + 2)
    table = np.column_stack([aligned(own[near], values.astype(float), reach, times) for values in samples[near].T])
    edge_s = min(_EDGE_S, reach)
    table[(times < own[0]) & (times > own[0] - edge_s)] = samples[0]
    table[(times > own[-1]) & (times < own[-1] + edge_s)] = samples[-1]
    return table


def _place(stamp: float, times: Signal, grid: Signal) -> float:
    """Where a moment lies on the grid, which goes on evenly beyond its ends."""
    row = min(int(times.searchsorted(stamp)), len(times) - 1)
    return float(grid[row] + (stamp - times[row]) * (grid[-1] - grid[0]) / ((times[-1] - times[0]) or 1))
