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
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def stop_on_signal(at_once: bool = False) -> Iterator[Callable[[], bool]]:
    """Inside, Ctrl-C and SIGTERM only make the yielded function return True, so that no sample is cut off.

    A loop asks it on every turn, which is also how systemd learns that the loop runs. `at_once` is for work that has
    nothing to finish, and may be long between turns: either signal then raises KeyboardInterrupt too. The loop must
    still ask, since a library may swallow that.
    """
    stop, heartbeat = threading.Event(), Heartbeat()

    def stopped() -> bool:
        heartbeat.beat()
        return stop.is_set()

    def on_signal(*_: object) -> None:
        stop.set()
        if at_once:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stopped
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
