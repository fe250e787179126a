"""Reading an LSL stream."""

import logging
import threading
import time
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.lsl import library
from streamwsf.io.lsl.discovery import Directory, describe

_TIMEOUT_S = 2.0
_RETRY_S = 0.1
_CHECK_S = 0.25
_MAX_SAMPLES = 4096


class LslSource:
    """Reads the one stream with this name or, failing that, this source id. The stream may come and go."""

    def __init__(self, stream: str, fs: float | None, events: Events) -> None:
        self._pylsl = library.load()
        self._stream = stream
        self._fs = fs
        self._events = events
        self._closed = threading.Event()
        self._search: Future[tuple[Any, Layout]] | None = None
        self._inlet: Any = None
        self._layout: Layout
        self._check_at = 0.0

    def read(self) -> Chunk | None:
        if self._inlet is None:
            return self._connect()
        # Counting is much cheaper than pulling, but only a pull reports a lost stream.
        now = time.monotonic()
        if not self._inlet.samples_available() and now < self._check_at:
            return None
        self._check_at = now + _CHECK_S
        try:
            samples, times = self._inlet.pull_chunk(max_samples=_MAX_SAMPLES, as_numpy=True)
        except self._pylsl.util.LostError:
            self._events.note("disconnected", "the stream went away.")
            self._inlet = None
            return None
        return Chunk(self._layout, samples.astype(np.float64), times.copy()) if len(times) else None

    def close(self) -> None:
        self._closed.set()
        self._inlet = self._search = None

    def _connect(self) -> Chunk | None:
        """Finding and opening a stream takes a second or more, so it has a thread of its own."""
        if self._search is None:
            self._search = Future()
            threading.Thread(target=self._run_search, args=(self._search,), name="lsl-search").start()
        if not self._search.done():
            return None
        search, self._search = self._search, None
        self._inlet, self._layout = search.result()
        return replace(Chunk.empty(self._layout), after_loss=True)

    def _run_search(self, search: Future[tuple[Any, Layout]]) -> None:
        try:
            directory = Directory.shared()
            while not self._closed.wait(_RETRY_S):
                streams = directory.streams()
                if streams is not None and (info := self._choose(streams)) and (opened := self._open(info)):
                    search.set_result(opened)
                    return
        except Exception as error:
            search.set_exception(error)

    def _choose(self, streams: list[Any]) -> Any:
        matches = [info for info in streams if info.name() == self._stream]
        matches = matches or [info for info in streams if info.source_id() == self._stream]
        if len(matches) == 1:
            return matches[0]
        if matches:
            message = f"several LSL streams match: {describe(matches)}. Stop one, or choose with lsl:SOURCE_ID."
            self._events.note("ambiguous", message)
        else:
            message = f"waiting for the LSL stream {self._stream!r}. In reach: {describe(streams)}."
            self._events.note("waiting", f"{message} A stream on another machine needs --lan.", logging.INFO)
        return None

    def _open(self, info: Any) -> tuple[Any, Layout] | None:
        pylsl = self._pylsl
        if info.channel_format() == pylsl.cf_string:
            raise InputError(f"The LSL stream {info.name()!r} carries text. Choose a signal from `streamwsf streams`.")
        fs = self._fs or info.nominal_srate()
        if fs == pylsl.IRREGULAR_RATE:
            raise InputError(f"The LSL stream {info.name()!r} states no sample rate. Give it with --fs.")
        # liblsl's own recovery would not notice a new sample rate, and its dejittering would hide gaps.
        inlet = pylsl.StreamInlet(info, recover=False, processing_flags=pylsl.proc_clocksync)
        try:
            full = inlet.info(_TIMEOUT_S)
            layout = Layout.checked(fs, _column(full, "label"), _column(full, "unit"), full.type())
            inlet.time_correction(_TIMEOUT_S)
            inlet.open_stream(_TIMEOUT_S)
        except (pylsl.util.TimeoutError, pylsl.util.LostError):
            self._events.note("unreachable", f"the LSL stream {info.name()!r} does not answer; trying again.")
            return None
        return inlet, layout


def _column(info: Any, key: str) -> list[str]:
    """One value per channel, however many the description has: pylsl's own getters return what is there."""
    values = []
    channel = info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        values.append(channel.child_value(key))
        channel = channel.next_sibling("channel")
    return values
