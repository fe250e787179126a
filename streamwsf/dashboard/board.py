"""What the dashboard knows of every stream. The service's thread writes it, and the server's thread reads it."""

import itertools
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from streamwsf.dashboard.history import History
from streamwsf.engine.results import State
from streamwsf.engine.settings import PROFILES
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.service.readings import Reading, read_row
from streamwsf.service.sinks import MODEL_FIELDS, SHAPE_EVERY_S, Output, Sink

MAX_STREAMS = 2048
_KEPT_S = {"raw": 70.0, "denoised": 65.0, "model": 125.0}
_KEPT_SPECTRA = 125
_STALE_S = 1.6  # A model stream that has been quiet for this long, or for one and a half of its hops, has stopped.
_CLOCK_DRIFT = 1e-3  # The most that a sender's clock is taken to lose against ours.


@dataclass
class Stream:
    """One published name. `key` changes whenever the histories start afresh."""

    key: int
    name: str
    source: str
    histories: dict[str, History] = field(default_factory=dict)
    heard_at: float = -math.inf
    shapes: Mapping[str, Any] = field(default_factory=dict)
    """Each channel's latest `WaveShape`, or the same fields from JSON."""
    spectra: deque[tuple[int, float, dict[str, tuple[Any, Any]]]] = field(
        default_factory=lambda: deque(maxlen=_KEPT_SPECTRA)
    )
    """A number, a time, and each channel's spectrum and ridge."""
    shape_due_at: float = -math.inf
    engine_s: float = 0.0
    hops: int = 0

    def newest(self, part: str) -> Chunk | None:
        history = self.histories.get(part)
        return history.since(history.count - 1) if history is not None and history.count else None

    def readings(self, now: float) -> list[Reading]:
        """Never a stale figure: a model stream that has stopped reads as NO_SIGNAL."""
        if (model := self.histories.get("model")) is None:
            return []
        channels = [label.rpartition(".")[0] for label in model.layout.channels[:: len(MODEL_FIELDS)]]
        if (row := self.newest("model")) is None:
            return [Reading(self.name, channel) for channel in channels]
        if now - self.heard_at > max(_STALE_S, 1.5 / model.layout.fs):
            return [Reading(self.name, channel, State.NO_SIGNAL) for channel in channels]
        return read_row(self.name, channels, row.samples[0])


@dataclass
class _Arrivals:
    """How late a source's samples are read, against the quickest that they have been. It needs no common clock."""

    stamp: float
    at: float
    least_offset: float

    def note(self, chunk: Chunk, now: float) -> None:
        jumped = abs(chunk.times[0] - self.stamp) > 2 + 1 / chunk.layout.fs
        allowed = math.inf if jumped else self.least_offset + _CLOCK_DRIFT * (now - self.at)
        self.stamp, self.at = float(chunk.times[-1]), now
        self.least_offset = min(allowed, now - self.stamp)


class Board(Sink):
    """Hold `lock` to read. Writing takes a few microseconds, whoever is watching."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.run = secrets.token_hex(4)
        self.lock = threading.Lock()
        self.clock = clock
        self.streams: dict[str, Stream] = {}
        self.events: dict[str, Events] = {}
        self.ticked_at = -math.inf
        self._keys = itertools.count()
        self._arrivals: dict[str, _Arrivals] = {}

    def tick(self) -> None:
        """The loop that feeds the board is alive."""
        self.ticked_at = self.clock()

    def write_input(self, name: str, chunk: Chunk) -> None:
        if len(chunk) and (name in self._arrivals or len(self._arrivals) < MAX_STREAMS):
            self._arrivals.setdefault(name, _Arrivals(math.inf, 0.0, 0.0)).note(chunk, self.clock())

    def write(self, output: Output) -> None:
        with self.lock:
            self._add(output.name, "raw", output.raw)
            self._add(output.name, "denoised", output.denoised)
            stream = self._add(output.name, "model", output.model)
        if stream is not None:
            stream.engine_s, stream.hops = stream.engine_s + output.engine_s, stream.hops + output.hops
            if output.wave_shapes is not None and self.clock() >= stream.shape_due_at:
                stream.shape_due_at = self.clock() + SHAPE_EVERY_S
                self.add_shapes(output.name, {label: vars(shape) for label, shape in output.wave_shapes().items()})

    def retire(self, name: str) -> None:
        with self.lock:
            self.streams.pop(name, None)

    def add(self, name: str, part: str, chunk: Chunk) -> None:
        """Rows of `raw`, `denoised` or `model` from a publisher elsewhere. The page shows no other stream."""
        if part not in _KEPT_S:
            return
        if part == "raw":
            self.write_input(name, chunk)
        with self.lock:
            self._add(name, part, chunk)

    def add_shapes(self, name: str, shapes: Mapping[str, Any]) -> None:
        with self.lock:
            if (stream := self.streams.get(name)) is not None and (row := stream.newest("model")) is not None:
                columns = {label: (shape["spectrum"], shape["ridge_hz"]) for label, shape in shapes.items()}
                stream.shapes = shapes
                stream.spectra.append(
                    (stream.spectra[-1][0] + 1 if stream.spectra else 1, float(row.times[0]), columns)
                )

    def raw_of(self, stream: Stream) -> History | None:
        """A publisher sends its raw samples once, under the source's name, for all of the source's profiles."""
        return stream.histories.get("raw") or self.streams.get(stream.source, stream).histories.get("raw")

    def lag_s(self, stream: Stream) -> float:
        """The age of the newest denoised sample: the engine's delay, and any backlog or silence."""
        arrivals, newest = (
            self._arrivals.get(stream.source) or self._arrivals.get(stream.name),
            stream.newest("denoised"),
        )
        return (
            math.nan
            if arrivals is None or newest is None
            else self.clock() - arrivals.least_offset - float(newest.times[0])
        )

    def _add(self, name: str, part: str, chunk: Chunk) -> Stream | None:
        stream = self.streams.get(name)
        if stream is None or _differs(stream.histories.get(part), chunk.layout):
            if stream is None and len(self.streams) >= MAX_STREAMS:
                return None
            stem, _, suffix = name.rpartition("-")
            source = stem if suffix in PROFILES and name not in self.events else name
            if source != name and source in self.streams and "denoised" not in self.streams[source].histories:
                self.streams[source].histories.pop("model", None)  # It only stood in until the profiles were known.
            stream = self.streams[name] = Stream(next(self._keys), name, source)
        if part not in stream.histories:
            stream.histories[part] = History(chunk.layout, _KEPT_S[part])
        stream.histories[part].add(chunk)
        if part == "model" and len(chunk):
            stream.heard_at = self.clock()
        return stream


def _differs(history: History | None, layout: Layout) -> bool:
    return history is not None and history.layout is not layout and history.layout != layout
