"""Lines of samples on standard input, from a serial port or a script."""

import logging
import math
import os
import queue
import threading
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.files.counters import with_counters
from streamwsf.io.files.lines import Decoder, Splitter, find_encoding, may_be_wide
from streamwsf.io.files.stamps import measure
from streamwsf.io.files.tables import no_rate
from streamwsf.io.files.text.parser import Parser
from streamwsf.io.files.time_column import find_unit

_NAME = "Standard input"
_READ_BYTES = 65_536
_POLL_S = 0.002
_MOST_WAITING = 4096  # reads. Beyond that the writer waits.
_SURVEY_S = 1.0
_SURVEY_ROWS = 20  # More than a sketch's greeting has, and enough to tell a counter.
_MEASURE_S = 4.0  # of rows, to find the rate from their times
_MEASURE_ROWS = 2**15
_PAUSE_S = 1.5  # Longer than that of a device that sends once a second.
_BACKLOG_S = 0.3  # After a pause, rows that were only held up come within this time.

_Floats = NDArray[np.float64]


class PipedSource:
    """Rows are stamped on `clock`: by their own times if they have them, and otherwise evenly from the first."""

    def __init__(self, descriptor: int, fs: float | None, events: Events, clock: Callable[[], float]) -> None:
        self._descriptor, self._fs, self._events, self._clock = descriptor, fs, events, clock
        self._arrived: queue.Queue[tuple[float, bytes]] = queue.Queue(_MOST_WAITING)
        self._thread = threading.Thread(target=self._listen, name="stdin", daemon=True)
        self._closed = self._ended = False
        self._start = b""  # The first bytes, until they show their encoding.
        self._decoder: Decoder | None = None
        self._splitter, self._parser = Splitter(_NAME), Parser(events, use_times=fs is None)
        self._tables: list[_Floats] = []
        self._layout: Layout | None = None
        self._unit_s: float | None = None  # of the rows' times, if they are used
        self._begun_at = self._heard_at = math.inf
        self._pause: tuple[float, float] | None = None  # When it began and ended, until it is explained.
        self._last = self._shift = math.nan  # The last stamp, and what is added to the rows' times.

    def read(self) -> Chunk | None:
        if self._thread.ident is None:
            self._events.note("waiting", "reading lines of samples from standard input.", logging.INFO)
            self._thread.start()
        self._take()
        now, parser = self._clock(), self._parser
        if parser.structure is None and parser.surveyed >= _SURVEY_ROWS and now - self._begun_at >= _SURVEY_S:
            self._tables += parser.decide()
        if not self._tables:
            if self._ended and self._layout is None:
                raise InputError(f"{_NAME} ended with no samples. Pipe in a line of numbers for each sample.")
            if self._ended:
                raise EOFError
            return None
        if not self._ended and self._pause is not None and now < self._pause[1] + _BACKLOG_S:
            return None
        table = np.concatenate(self._tables)
        self._tables = [table]
        if self._layout is None and not self._describe(table, now):
            return None
        assert self._layout is not None
        self._tables = []
        return Chunk(self._layout, table[:, int(parser.timed) :], self._stamps(table, self._layout.fs))

    def close(self) -> None:
        self._closed = True

    def _listen(self) -> None:
        while not self._closed:
            try:
                data = os.read(self._descriptor, _READ_BYTES)
            except BlockingIOError:  # Whoever opened it made it non-blocking, and nothing has come yet.
                time.sleep(_POLL_S)
                continue
            except OSError as error:  # A serial port that is unplugged ends so.
                self._events.note("disconnected", f"standard input can no longer be read: {error.strerror}.")
                data = b""
            self._arrived.put((self._clock(), data))
            if not data:
                return

    def _take(self) -> None:
        """Parse what has arrived, but never so much that the other sources wait."""
        data, parts = b"", 0
        while not self._ended and len(data) < _READ_BYTES and not self._arrived.empty():
            at, part = self._arrived.get()
            data, parts, self._ended = data + part, parts + 1, not part
            if part:
                if at - self._heard_at > _PAUSE_S and self._layout is not None and self._pause is None:
                    self._pause = self._heard_at, at
                self._heard_at = at
        if not parts:
            return
        if self._decoder is None:
            data = self._start = self._start + data
            if may_be_wide(data) and len(data) < _READ_BYTES and not self._ended:
                return
            self._decoder = Decoder(find_encoding(data) or "utf-8")
        self._tables += self._parser.feed(self._splitter.split(self._decoder.decode(data, self._ended)))
        if self._parser.surveyed:
            self._begun_at = min(self._begun_at, self._heard_at)
        if self._ended:
            self._tables += self._parser.feed(self._splitter.finish())
            self._tables += self._parser.finish()

    def _describe(self, table: _Floats, now: float) -> bool:
        """Settle the layout, unless more rows are needed for that."""
        structure, timed = self._parser.structure, self._parser.timed
        assert structure is not None
        fs = self._fs or structure.stated_fs(self._events)
        if timed:
            if not (fs or self._ended or now - self._begun_at >= _MEASURE_S or len(table) >= _MEASURE_ROWS):
                return False
            if found := find_unit(table[:, 0], structure.time_column, fs, _NAME):
                self._unit_s, step = found
                times = _filled(table[:, 0] * self._unit_s, math.nan, step)
                pace = measure(times - times[0])
                fs = fs or (pace.fs if pace else None)
        if fs is None:
            raise no_rate(timed, _NAME)
        self._layout = with_counters(Chunk(structure.layout(fs), table[:, int(timed) :], table[:, 0]))
        return True

    def _stamps(self, table: _Floats, fs: float) -> _Floats:
        pause, self._pause = self._pause, None
        if self._unit_s is not None:
            times = _filled(table[:, 0] * self._unit_s, self._last - self._shift, 1 / fs)
            if math.isnan(self._shift):
                self._shift = self._heard_at - times[-1]
            stamps = times + self._shift
        else:
            if math.isnan(self._last):
                self._last = self._heard_at - len(table) / fs
            elif pause is not None and (lost_s := self._heard_at - pause[0] - len(table) / fs) > _PAUSE_S:
                self._last += round(lost_s * fs) / fs
            stamps = self._last + np.arange(1, len(table) + 1) / fs
        self._last = float(stamps[-1])
        return stamps


def _filled(times: _Floats, last: float, step: float) -> _Floats:
    """A row without a time follows the one before it."""
    times = np.concatenate([[last], times])
    rows, known = np.arange(len(times)), np.flatnonzero(np.isfinite(times))
    stamped = known[np.maximum(np.searchsorted(known, rows, side="right") - 1, 0)]
    return (times[stamped] + (rows - stamped) * step)[1:]
