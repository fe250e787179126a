"""Plain answers for files that a library cannot parse."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamwsf.errors import InputError


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The libraries report damage with whatever their parsers trip over.
        if isinstance(error, InputError) or (isinstance(error, OSError) and error.errno):
            raise
        if isinstance(error, MemoryError):
            raise InputError(f"{path} does not fit in memory. Save it as EDF, WFDB or CSV.") from None
        raise InputError(f"{path} is damaged, cut short or not {kind} ({error}). Copy or export it again.") from None


@contextmanager
def logged_errors(library: str) -> Iterator[list[logging.LogRecord]]:
    """The errors that a library would log, often with tracebacks. None of its lines reaches the user."""
    errors: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger(library)
    logger.addFilter(keep)
    try:
        yield errors
    finally:
        logger.removeFilter(keep)
