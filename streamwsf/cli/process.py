"""The process's log and signals."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamwsf.cli.systemd import Heartbeat


def printable(text: str) -> str:
    """Text from outside, with anything that a terminal would obey spelt out."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        line = level + printable(record.getMessage())
        if record.exc_info:
            line += "\n" + logging.Formatter().formatException(record.exc_info)
        try:
            # sys.stderr is looked up each time, because the live display stands in for it.
            print(line, file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


@contextmanager
def log_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("streamwsf"), _StderrHandler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def stop_on_signal() -> Iterator[Callable[[], bool]]:
    """Inside, Ctrl-C and SIGTERM only make the yielded function return True, so that no sample is cut off.

    A loop asks it on every turn, which is also how systemd learns that the loop runs.
    """
    stop, heartbeat = threading.Event(), Heartbeat()

    def stopped() -> bool:
        heartbeat.beat()
        return stop.is_set()

    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stopped
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
