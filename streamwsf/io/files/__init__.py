"""Recordings on disk. A reader is a generator that yields a bounded piece of its file at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path

from streamwsf.errors import InputError
from streamwsf.io.chunk import Recording
from streamwsf.io.files.arrays import read_matlab, read_npy
from streamwsf.io.files.edf import read_edf
from streamwsf.io.files.text import read_text
from streamwsf.io.files.wfdb_record import read_wfdb
from streamwsf.io.files.xdf import read_xdf

_READERS: dict[str, Callable[[Path, float | None, Sequence[str]], Recording]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".asc", ".log", ".dat", ""), read_text),
    **dict.fromkeys((".edf", ".bdf", ".rec"), read_edf),
    **dict.fromkeys((".xdf", ".xdfz"), read_xdf),
    ".hea": read_wfdb,
    ".mat": read_matlab,
    ".npy": read_npy,
}


def read_file(path: Path, fs: float | None = None, channels: Sequence[str] = ()) -> Recording:
    """The samples of a file, at least one. `fs` replaces the rate that the file states.

    The layout lists every channel, whatever `channels` requests. Where rates differ, the fastest requested channel
    sets the rate: slower channels are interpolated, and faster ones are NaN.
    """
    empty = True
    try:
        path = _header_or_file(path)
        if path.stat().st_size:
            for chunk in _READERS[path.suffix.lower()](path, fs, channels):
                if len(chunk):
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
    suffix = path.suffix.lower()
    known = suffix in _READERS and path.exists()
    headers = [] if known else [Path(f"{path}.hea")]
    if suffix in (".dat", ".mat"):
        headers.append(path.with_suffix(".hea"))
    if header := next(filter(Path.exists, headers), None):
        return header
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path; a live source starts with lsl: or zmq:.")
    if not known:
        raise InputError(f"{path} is not of a known kind. Give one of {', '.join(filter(None, _READERS))}.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save its samples to a file first.")
    return path
