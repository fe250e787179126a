"""Outputs that never replace an input, and never exist half written."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from streamwsf.errors import InputError
from streamwsf.io.clock_time import ClockTime, clock_file, write_clock
from streamwsf.io.writers.drafts import clear_abandoned, draft_of

_RECORD_SUFFIXES = (".hea", ".dat", ".mat", ".atr")


def prepare_outputs(files: Sequence[Path], outputs: Sequence[Path]) -> None:
    """Refuse, before the work is done, a path that cannot be written or would replace one of the recordings.

    The outputs' folders are then cleared of what killed runs left there.
    """
    stems = {stem for file in files for stem in (file.parent / file.stem, file)}
    parts = (Path(f"{stem}{suffix}") for stem in stems for suffix in _RECORD_SUFFIXES)
    inputs, seen = set(map(_identity, (*files, *parts))), set()
    for path in outputs:
        with explained(path):
            if (identity := _identity(path)) in inputs:
                raise InputError(f"{path} is the recording, or a part of it. Write to another file.")
            if identity in seen:
                raise InputError(f"{path} is given for two outputs. Give each a file of its own.")
            if (path.exists() and not path.is_file()) or not path.parent.is_dir():
                raise InputError(f"Cannot write {path}. Name a file in a folder that exists.")
        seen.add(identity)
    for folder in {path.parent for path in outputs}:
        clear_abandoned(folder)


def _identity(path: Path) -> tuple[int, int] | str:
    """The same for every way to a file, whether or not it exists yet."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """The system's refusal to write `path`, as an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None


def save_clock(table: Path, start: ClockTime | None) -> None:
    """Say beside a CSV when its time 0 was, if that is known."""
    with explained(clock_file(table)):
        write_clock(table, 0.0, start)


@contextmanager
def whole_or_nothing(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` if the block ends well and is removed if not."""
    with explained(path), draft_of(path) as draft:
        yield draft
        os.replace(draft, path)
