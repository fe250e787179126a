"""Outputs that never replace an input, and never exist half written."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from streamwsf.errors import InputError
from streamwsf.io.clock_time import ClockTime, clock_file, write_clock

_RECORD_SUFFIXES = (".hea", ".dat", ".mat", ".atr")


def check_outputs(file: Path, outputs: Sequence[Path]) -> None:
    """Refuse, before the work is done, a path that cannot be written or would replace the recording."""
    stems = {file.parent / file.stem, file}
    inputs = [file, *(Path(f"{stem}{suffix}") for stem in stems for suffix in _RECORD_SUFFIXES)]
    for at, path in enumerate(outputs):
        with explained(path):
            if any(_same(path, other) for other in inputs):
                raise InputError(f"{path} is the recording, or a part of it. Write to another file.")
            if any(_same(path, other) for other in outputs[:at]):
                raise InputError(f"{path} is given for two outputs. Give each a file of its own.")
            if (path.exists() and not path.is_file()) or not path.parent.is_dir():
                raise InputError(f"Cannot write {path}. Name a file in a folder that exists.")


def _same(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()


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
    draft = path.with_name(f".{secrets.token_hex(4)}.part{path.suffix}")
    with explained(path):
        try:
            yield draft
            os.replace(draft, path)
        finally:
            if draft.exists():
                draft.unlink()
