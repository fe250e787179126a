"""Finding LSL streams, and choosing among them."""

import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

from streamwsf.io.lsl import library

_FORGET_S = 2.0
_SETTLE_S = 0.6  # One round of queries, so that a second stream of the same name has had its chance to answer.


class Stream(NamedTuple):
    name: str
    type: str
    source_id: str
    host: str
    uid: str
    info: Any
    """pylsl's description."""

    @classmethod
    def of(cls, info: Any) -> "Stream":
        return cls(text(info.name), text(info.type), text(info.source_id), text(info.hostname), text(info.uid), info)


def text(getter: Callable[..., str], *arguments: str) -> str:
    """What a getter of pylsl's returns. It insists on UTF-8, but programs on Windows often send their code page."""
    try:
        return getter(*arguments)
    except UnicodeDecodeError as error:
        return error.object.decode("cp1252", errors="replace")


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

    def streams(self) -> list[Stream] | None:
        """None while it is too early to tell."""
        return list(map(Stream.of, self._resolver.results())) if time.monotonic() >= self._settled_at else None


def matching(streams: list[Stream], selector: str) -> list[Stream]:
    """Those with this name, or else this source id, or else either of them followed by `:TYPE`, in any case."""
    stem, _, kind = selector.rpartition(":")
    of_kind = [stream for stream in streams if stream.type.casefold() == kind.casefold()] if stem else []
    return _called(streams, selector) or _called(of_kind, stem)


def _called(streams: list[Stream], word: str) -> list[Stream]:
    return [s for s in streams if s.name == word] or [s for s in streams if s.source_id == word]


def selectors(candidates: list[Stream], streams: list[Stream]) -> list[str]:
    """For each candidate that can be told from all the other streams, a selector that does so."""
    found = []
    for stream in candidates:
        tries = (stream.source_id, f"{stream.name}:{stream.type}", f"{stream.source_id}:{stream.type}")
        found += [each for each in tries if each and [s.uid for s in matching(streams, each)] == [stream.uid]][:1]
    return sorted(found)


def describe(streams: list[Stream]) -> str:
    return ", ".join(sorted(f"{s.name!r} (type {s.type!r}, source id {s.source_id!r})" for s in streams)) or "none"
