"""Arrays saved by NumPy and MATLAB. The longer side of a matrix is time."""

import io
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.chunk import MAX_CHANNELS, Chunk, Layout, Recording
from streamwsf.io.events import Events
from streamwsf.io.files.damage import parsing
from streamwsf.io.files.labels import choices, profile_of, requested
from streamwsf.io.files.packed import unpacked
from streamwsf.io.files.stamps import evenly
from streamwsf.io.files.time_column import TimeColumn, find_pace, in_seconds, is_time, unit_s, unix_time
from streamwsf.io.files.vendors import matlab_reader

_NPY, _MATLAB = "a NumPy array of plain numbers", "a MATLAB file"
_PIECE_VALUES = 2**16
_RATE = re.compile(r"(.*[._])?(fs|sr|srate|sfreq|fsample|sampl(e|ing)_?(rate|freq(uency)?))(_\w+)?", re.IGNORECASE)
_log = logging.getLogger(__name__)


def read_npy(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    with parsing(path, _NPY), unpacked(path, lambda start: np.lib.format.read_magic(io.BytesIO(start))) as content:
        yield from _read_npy(content, path, fs)


def _read_npy(content: Path, path: Path, fs: float | None) -> Recording:
    def table() -> NDArray[Any]:
        """Mapped anew for each piece, since the pages of a lasting map would add up to the whole file."""
        array = np.lib.format.open_memmap(content, mode="r")
        if not _is_signal(array):
            raise InputError(f"{path} holds {array.dtype} of shape {array.shape}. Save a real vector or matrix.")
        return _as_table(array)

    length, width = table().shape
    if not length * width:
        return
    if fs is None:
        raise InputError(f"{path} does not state its sample rate. Give it with --fs.")
    layout = Layout.checked(fs, [""] * width, [""] * width)
    for rows in _pieces(length, width):
        yield Chunk(
            layout,
            np.array(table()[rows], np.float64),
            np.arange(rows.start, rows.stop) / fs,
            share_read=rows.stop / length,
        )


def read_matlab(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    from scipy.io.matlab import loadmat, matfile_version

    with (
        parsing(path, _MATLAB),
        unpacked(path, lambda start: matfile_version(io.BytesIO(start))) as content,
        content.open("rb") as file,
    ):
        try:
            found = dict(_variables(loadmat(file, simplify_cells=True), ""))
        except NotImplementedError:
            raise InputError(f"{path} is in MATLAB's format 7.3. Save it again with save(..., '-v7').") from None
    if (export := matlab_reader(found)) is None:
        yield from _read_variables(found, path, fs, channels)
        return
    with parsing(path, "the export that its variables' names suggest"):
        yield from export(found, path, fs, channels)


def _read_variables(found: dict[str, Any], path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """Every vector is a channel, and so is each row or column of a matrix, as `NAME/0`, `NAME/1` and so on."""
    variables = {name: np.asarray(value) for name, value in found.items() if _is_numbers(value)}
    if others := [f"{name} ({_kind(value)})" for name, value in found.items() if name not in variables]:
        _log.warning("%s: left out %s. Only real vectors and matrices are read.", path, ", ".join(others))
    signals: dict[str, NDArray[Any]] = {}
    clocks = {}
    for name, array in variables.items():
        if array.size > 1:
            table = _as_table(array)
            if table.shape[1] == 1 and is_time(name.rpartition(".")[2]):
                clocks[name] = table[:, 0].astype(np.float64)
            elif table.shape[1] == 1:
                signals[name] = table[:, 0]
            else:
                signals |= {f"{name}/{index}": row for index, row in enumerate(table.T[: MAX_CHANNELS + 1])}
    if not signals:
        raise InputError(f"{path} holds no real vector or matrix of two samples or more. Save the signal as one.")
    labels, columns = list(signals), list(signals.values())
    wanted = requested(labels, channels) or [index for index, label in enumerate(labels) if profile_of(label)]
    wanted = wanted or list(range(len(labels)))
    length = len(columns[wanted[0]])
    if any(len(columns[index]) != length for index in wanted):
        raise InputError(f"The arrays in {path} differ in length. Choose with --channel. {choices(labels)}")

    def piece(rows: slice) -> NDArray[np.float64]:
        gap = np.full(rows.stop - rows.start, np.nan)
        return np.column_stack([column[rows] if len(column) == length else gap for column in columns]).astype(float)

    units, events = [""] * len(labels), Events.of_file(path)
    clocks = {name: times for name, times in clocks.items() if len(times) == length}
    start = next(filter(None, (unix_time(times[0]) for times in clocks.values())), None)
    if fs is None:
        fs = _stated_rate(variables, labels[wanted[0]], path)
        for name, times in clocks.items():
            stamped = ((times[rows], piece(rows)) for rows in _pieces(length, len(labels)))
            usable, pieces = in_seconds(stamped, TimeColumn(unit_s(name, ""), name), fs, events)
            pace, pieces = find_pace(pieces, fs, events) if usable else (None, pieces)
            if pace:
                layout = replace(Layout.checked(fs or pace.fs, labels, units), start=start)
                done = 0
                for chunk in evenly(pieces, layout, pace, events):
                    done += len(chunk)
                    yield replace(chunk, share_read=min(done / length, 1.0))
                return
    if fs is None:
        raise InputError(f"{path} has no variable such as `fs` or `time` for its sample rate. Give it with --fs.")
    layout = replace(Layout.checked(fs, labels, units), start=start)
    for rows in _pieces(length, len(labels)):
        yield Chunk(layout, piece(rows), np.arange(rows.start, rows.stop) / fs, share_read=rows.stop / length)


def _variables(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{name}.")
        elif name[:2] != "__":
            yield prefix + name, value


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray | int | float) and _is_signal(np.asarray(value))


def _kind(value: Any) -> str:
    kind = (
        "O"
        if isinstance(value, list)
        else "U"
        if isinstance(value, str)
        else getattr(value, "dtype", np.dtype("V")).kind
    )
    if kind in "iuf":
        return f"{value.ndim} dimensions" if isinstance(value, np.ndarray) else "sparse"
    return {"O": "a cell or struct array", "U": "text", "c": "complex"}.get(kind, "an object")


def _stated_rate(variables: dict[str, NDArray[Any]], label: str, path: Path) -> float | None:
    """Of several rates, the one whose name shares a word with the channel's: `fs_ecg` or `ecg.fs` for `ecg`."""

    def words(name: str) -> set[str]:
        return set(re.split(r"[._/]", name.lower()))

    rates = {
        name: float(value.item()) for name, value in variables.items() if value.size == 1 and _RATE.fullmatch(name)
    }
    shared = {name: len(words(name) & words(label)) for name in rates}
    found = {rate for name, rate in rates.items() if shared[name] == max(shared.values())}
    if len(found) > 1:
        listed = ", ".join(f"{name} = {rate:g}" for name, rate in rates.items())
        raise InputError(f"{path} states several sample rates: {listed}. Choose one with --fs.")
    return found.pop() if found else None


def _is_signal(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "iuf" and array.squeeze().ndim <= 2


def _as_table(array: NDArray[Any]) -> NDArray[Any]:
    table = np.atleast_2d(array.squeeze())
    return table if table.shape[0] >= table.shape[1] else table.T


def _pieces(length: int, width: int) -> Iterator[slice]:
    step = _PIECE_VALUES // min(width, MAX_CHANNELS)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))
