"""Reading an LSL stream."""

import logging
import threading
import time
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.lsl import library
from streamwsf.io.lsl.discovery import Directory, Stream, describe, matching, selectors, text
from streamwsf.io.lsl.rate import RateProbe
from streamwsf.io.wire import MAX_TIME_S

_TIMEOUT_S = 2.0
_RETRY_S = 0.1
_CHECK_S = 0.25
_QUIET_S = 1.5
_MAX_SAMPLES = 4096


class _Link(NamedTuple):
    inlet: Any
    stream: Stream
    layout: Layout
    """Its rate is 0 until measured, if the stream states none."""


class LslSource:
    """Reads the one stream with this name or source id, which `:TYPE` may follow. The stream may come and go."""

    def __init__(self, stream: str, fs: float | None, events: Events) -> None:
        self._pylsl = library.load()
        self._stream = stream
        self._fs = fs
        self._events = events
        self._search: _Search | None = None
        self._link: _Link | None = None
        self._probe: RateProbe
        self._measured_fs: float | None = None
        self._check_at = self._heard_at = 0.0

    def read(self) -> Chunk | None:
        now = time.monotonic()
        if self._link is not None and (chunk := self._pull(self._link, now)) is not None:
            self._heard_at = now
            self._stop_search()
            return chunk if chunk.layout.fs else self._measure(self._link, chunk)
        # A device that hangs or loses power closes nothing, so a quiet stream's successor is looked for too.
        if self._link is not None and now - self._heard_at < _QUIET_S:
            return None
        if self._search is None:
            self._search = _Search(self._stream, self._fs, self._events, self._link.stream if self._link else None)
        if not self._search.found.done():
            return None
        search, self._search = self._search, None
        link = search.found.result()
        if self._link is not None:
            self._events.note("disconnected", "the stream stopped answering, and another has taken its place.")
        self._events.note("connected", f"reading {describe([link.stream])} on {link.stream.host}.", logging.INFO)
        self._link, self._heard_at, self._probe = link, now, RateProbe(self._measured_fs)
        return replace(Chunk.empty(link.layout), after_loss=True) if link.layout.fs else None

    def close(self) -> None:
        self._stop_search()
        self._link = None

    def _stop_search(self) -> None:
        if self._search is not None:
            self._search.stopped.set()
            self._search = None

    def _pull(self, link: _Link, now: float) -> Chunk | None:
        # Counting is much cheaper than pulling, but only a pull reports a lost stream.
        if not link.inlet.samples_available() and now < self._check_at:
            return None
        self._check_at = now + _CHECK_S
        try:
            samples, times = link.inlet.pull_chunk(max_samples=_MAX_SAMPLES, as_numpy=True)
        except self._pylsl.util.LostError:
            self._events.note("disconnected", "the stream went away.")
            self.close()
            return None
        if not len(times):
            return None
        chunk = Chunk(link.layout, samples.astype(np.float64), times.copy())
        if not (stamped := abs(times) < MAX_TIME_S).all():
            message = f"skipped samples stamped {times[~stamped][0]:g}. Timestamps must be in seconds."
            self._events.note("malformed", message)
            return chunk[stamped] if stamped.any() else None
        return chunk

    def _measure(self, link: _Link, chunk: Chunk) -> Chunk | None:
        if (measured := self._probe.add(chunk)) is not None:
            self._link, self._measured_fs = link._replace(layout=measured.layout), measured.layout.fs
            message = f"the stream states no sample rate; its timestamps show {measured.layout.fs:g} Hz."
            self._events.note("rate_measured", message, logging.INFO)
        return measured


class _Search:
    """Finding and opening a stream takes a second or more, so it has a thread of its own."""

    def __init__(self, stream: str, fs: float | None, events: Events, quiet: Stream | None) -> None:
        """`quiet` is the stream that is open but sends nothing, if there is one."""
        self.found: Future[_Link] = Future()
        self.stopped = threading.Event()
        self._stream = stream
        self._fs = fs
        self._events = events
        self._quiet = quiet
        self._said = ""
        threading.Thread(target=self._run, name="lsl-search").start()

    def _run(self) -> None:
        try:
            directory = Directory.shared()
            while not self.stopped.wait(_RETRY_S):
                streams = directory.streams()
                if streams is not None and (stream := self._choose(streams)) and (link := self._open(stream)):
                    self.found.set_result(link)
                    return
        except Exception as error:
            self.found.set_exception(error)

    def _choose(self, streams: list[Stream]) -> Stream | None:
        matches = matching(streams, self._stream)
        if (quiet := self._quiet) is not None:
            others = [other for other in matches if other.uid != quiet.uid]
            if matches and not others:
                return None
            # While the quiet stream still answers, a namesake may be another patient's, or another of the device's.
            matches = [s for s in others if s.source_id == quiet.source_id != "" and s.type == quiet.type] or matches
        if len(matches) == 1:
            return matches[0]
        if matches:
            message = f"several LSL streams match: {describe(matches)}. Stop one"
            if choices := selectors(matches, streams):
                message += f", or choose with lsl:SOURCE_ID or lsl:NAME:TYPE, here lsl:{' or lsl:'.join(choices)}"
            self._say("ambiguous", f"{message}.", logging.WARNING)
        else:
            message = f"waiting for the LSL stream {self._stream!r}. In reach: {describe(streams)}."
            remedy = "Choose with lsl:NAME; a stream on another machine needs --lan."
            self._say("waiting", f"{message} {remedy}", logging.INFO)
        return None

    def _say(self, kind: str, message: str, level: int) -> None:
        if message != self._said:
            self._said = message
            self._events.note(kind, message, level)

    def _open(self, stream: Stream) -> _Link | None:
        pylsl, info = library.load(), stream.info
        if info.channel_format() == pylsl.cf_string:
            raise InputError(f"The LSL stream {stream.name!r} carries text. Choose a signal from `streamwsf streams`.")
        fs = self._fs or info.nominal_srate()
        try:
            # liblsl's own recovery would not notice a new sample rate, and its dejittering would hide gaps.
            inlet = pylsl.StreamInlet(info, recover=False, processing_flags=pylsl.proc_clocksync)
            full = inlet.info(_TIMEOUT_S)
            layout = Layout.checked(fs or 1, _column(full, "label"), _column(full, "unit"), stream.type)
            inlet.time_correction(_TIMEOUT_S)
            inlet.open_stream(_TIMEOUT_S)
        except RuntimeError:  # Every error of pylsl's is one.
            self._events.note("unreachable", f"the LSL stream {stream.name!r} cannot be opened; trying again.")
            return None
        return _Link(inlet, stream, replace(layout, fs=float(fs)))


def _column(info: Any, key: str) -> list[str]:
    """One value per channel, however many the description has: pylsl's own getters return what is there."""
    values = []
    channel = info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        values.append(text(channel.child_value, key))
        channel = channel.next_sibling("channel")
    return values
