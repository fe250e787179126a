"""XDF, as LabRecorder writes it. pyxdf reads the whole file at once."""

import gzip
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Recording
from streamwsf.io.files.damage import parsing
from streamwsf.io.files.labels import profile_of, requested
from streamwsf.io.files.rates import Signal, interpolate
from streamwsf.io.files.stamps import evenly, measure

_PIECE_ROWS = 8192
_HEAD_ROWS = 2**16
_NOMINAL_ERROR = 0.001  # A nominal rate stands unless the timestamps show it to be further off than this.
_MAX_STEPS = 2.5  # Between samples of another stream that are further apart, nothing is interpolated.


@dataclass(frozen=True)
class _Stream:
    name: str
    content: str
    labels: list[str]
    units: list[str]
    nominal_fs: float
    times: Signal
    samples: Any

    @property
    def fs(self) -> float:
        pace = measure(self.times[:_HEAD_ROWS])
        if pace is None or abs(self.nominal_fs * pace.step - 1) <= max(_NOMINAL_ERROR, pace.doubt):
            return self.nominal_fs
        return pace.fs


def read_xdf(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """The channels of every stream of numbers, as `STREAM/CHANNEL` if there are several, on one stream's clock."""
    streams = _load(path)
    if not streams:
        raise InputError(f"{path} holds no samples: its streams are empty or carry text.")
    several = len(streams) > 1
    owners = [stream for stream in streams for _ in stream.labels]
    labels = [label for stream in streams for label in (_qualified(stream) if several else stream.labels)]
    labels = list(Layout.checked(1, labels, ()).channels)
    columns = requested(labels, channels) or [column for column, label in enumerate(labels) if profile_of(label)]
    wanted = [stream for stream in streams if not several or any(owners[column] is stream for column in columns)]
    if len(wanted) != 1 and not channels:
        listed = "; ".join(f"{s.name!r} ({s.fs:g} Hz: {', '.join(s.labels)})" for s in streams)
        raise InputError(f"{path} has several streams. Choose with --channel STREAM or STREAM/CHANNEL: {listed}.")

    main = max(wanted, key=lambda stream: stream.fs)
    if not (fs or main.fs):
        raise InputError(f"The stream {main.name!r} in {path} gives no sample rate. Give it with --fs.")
    units = [unit for stream in streams for unit in stream.units]
    layout = Layout.checked(fs or main.fs, labels, units, "" if several else main.content)
    steps = {id(stream): 1 / rate for stream in streams if 0 < (rate := stream.fs) <= 1.01 * main.fs}

    def piece(rows: slice) -> tuple[Signal, Signal]:
        times = main.times[rows]
        parts = [s.samples[rows] if s is main else _aligned(s, steps.get(id(s)), times) for s in streams]
        return times - main.times[0], np.hstack(parts, dtype=np.float64)

    starts = range(0, len(main.times), _PIECE_ROWS)
    pieces = (piece(slice(start, start + _PIECE_ROWS)) for start in starts)
    if fs is None and (pace := measure(main.times[:_HEAD_ROWS])):
        yield from evenly(pieces, layout, pace, path)
    else:
        for start, (_, table) in zip(starts, pieces, strict=True):
            yield Chunk(layout, table, (start + np.arange(len(table))) / layout.fs)


def _load(path: Path) -> list[_Stream]:
    import pyxdf

    # pyxdf logs damage that it skips as an error; its warnings are about the smoothing that is turned off here.
    logging.getLogger("pyxdf.pyxdf").setLevel(logging.ERROR)
    streams: list[_Stream] = []
    with path.open("rb") as file, parsing(path, "XDF"):
        source = gzip.GzipFile(fileobj=file) if path.suffix.lower() == ".xdfz" else file
        for loaded in pyxdf.load_xdf(source, dejitter_timestamps=False)[0]:
            info, samples = loaded["info"], loaded["time_series"]
            if _text(info, "channel_format") == "string" or not len(loaded["time_stamps"]):
                continue
            described = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
            if len(described) != samples.shape[1]:
                described = [None] * samples.shape[1]
            name = _text(info, "name")
            if any(stream.name == name for stream in streams):
                name += f"_{info['stream_id']}"
            labels = [_text(channel, "label") or f"ch{index}" for index, channel in enumerate(described)]
            units = [_text(channel, "unit") for channel in described]
            nominal_fs = float(_text(info, "nominal_srate"))
            streams.append(
                _Stream(name, _text(info, "type"), labels, units, nominal_fs, loaded["time_stamps"], samples)
            )
    return streams


def _child(node: Any, name: str) -> Any:
    return node[name][0] if isinstance(node, dict) and node.get(name) else None


def _text(node: Any, name: str) -> str:
    return str(_child(node, name) or "").strip()


def _qualified(stream: _Stream) -> list[str]:
    """The stream's type joins labels that imply no profile, as it would for a stream on its own."""
    typed = profile_of(stream.content) and not any(map(profile_of, stream.labels))
    return [f"{stream.name}/{stream.content}/{label}" if typed else f"{stream.name}/{label}" for label in stream.labels]


def _aligned(stream: _Stream, step_s: float | None, times: Signal) -> Signal:
    """Another stream at these times. NaN in its gaps, and throughout if it has no `step_s` slow enough."""
    table = np.full((len(times), len(stream.labels)), np.nan)
    if step_s is None:
        return table
    times = np.maximum.accumulate(times)
    start, stop = np.searchsorted(stream.times, times[[0, -1]])
    near = slice(max(start - 2, 0), stop + 2)
    own = np.maximum.accumulate(stream.times[near])
    # One more row at each end, so that samples beyond these times still pull the lines their way.
    reach = _MAX_STEPS * step_s
    pitch = max(float(np.median(np.diff(times))) if len(times) > 1 else step_s, 1e-9)
    edges = np.concatenate(([times[0] - 2 * reach], times, [times[-1] + 2 * reach]))
    rows = np.concatenate(([-2 * reach / pitch], np.arange(len(times)), [len(times) - 1 + 2 * reach / pitch]))
    positions = np.interp(own, edges, rows)
    bounds = np.concatenate(([-np.inf], own, [np.inf]))
    after = np.searchsorted(bounds, times)
    covered = (bounds[after] - bounds[after - 1] <= reach) | (bounds[after] - times < 1e-6)
    for column, values in enumerate(stream.samples[near].T):
        table[covered, column] = interpolate(positions, values.astype(np.float64), len(times))[covered]
    return table
