"""Recordings on disk. A reader is a generator that holds a bounded piece of its file at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path

from streamwsf.errors import InputError
from streamwsf.io.chunk import Recording
from streamwsf.io.files.text import read_csv
from streamwsf.io.files.wfdb_record import read_wfdb

_READERS: dict[str, Callable[[Path, float | None], Recording]] = {
    ".csv": read_csv,
    ".txt": read_csv,
    ".hea": read_wfdb,
}


def read_file(path: Path, fs: float | None = None, channels: Sequence[str] = ()) -> Recording:
    """The samples of a file, at least one. `fs` replaces the rate that the file states."""
    try:
        path = _header_or_file(path)
        empty = True
        for chunk in _READERS[path.suffix.lower()](path, fs):
            empty = False
            yield chunk
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror or error}.") from None
    if empty:
        raise InputError(f"{path} holds no samples.")


def _header_or_file(path: Path) -> Path:
    """A WFDB record may be named by its header, by its signal file or without a suffix."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a recording in it.")
    if path.suffix.lower() in _READERS and path.exists():
        return path
    headers = [Path(f"{path}.hea")]
    if path.suffix in (".dat", ".mat"):
        headers.append(path.with_suffix(".hea"))
    if header := next(filter(Path.exists, headers), None):
        return header
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path; a live source starts with lsl: or zmq:.")
    raise InputError(f"{path} is not of a known kind. Give a WFDB record (.hea) or comma-separated text (.csv, .txt).")
