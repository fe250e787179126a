"""Finding LSL streams."""

import threading
import time
import weakref
from typing import Any

from streamwsf.io.lsl import library

_FORGET_S = 2.0
_SETTLE_S = 0.6  # One round of queries, so that a second stream of the same name has had its chance to answer.


class Directory:
    """The streams in reach. Every source that is searching shares one, and the queries end with the last search."""

    _lock = threading.Lock()
    _shared: "weakref.ref[Directory] | None" = None

    def __init__(self) -> None:
        self._resolver = library.load().ContinuousResolver(forget_after=_FORGET_S)
        self._settled_at = time.monotonic() + _SETTLE_S

    @classmethod
    def shared(cls) -> "Directory":
        with cls._lock:
            directory = (cls._shared and cls._shared()) or cls()
            cls._shared = weakref.ref(directory)
            return directory

    def streams(self) -> list[Any] | None:
        """pylsl's descriptions, or None while it is too early to tell."""
        return self._resolver.results() if time.monotonic() >= self._settled_at else None


def describe(streams: list[Any]) -> str:
    return ", ".join(sorted(f"{info.name()!r} (source id {info.source_id()!r})" for info in streams)) or "none"
