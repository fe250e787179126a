"""What the pipeline produces, and where it goes."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from streamwsf.io.chunk import Chunk, Publisher
from streamwsf.io.zeromq import ZmqPublisher

if TYPE_CHECKING:
    from streamwsf.engine.results import Block, WaveShape

MODEL_FIELDS = ("order", "rate", "quality", "state")
"""The model stream's columns for each channel, named after the fields of a block."""

OUTPUT_STREAMS = ("denoised", "model", "beats")
SHAPE_EVERY_S = 1.0


@dataclass(frozen=True, slots=True)
class Output:
    """A step forward for one source's channels of one profile. Any part may be empty; the first output's all are."""

    name: str
    raw: Chunk
    """The input of the same samples as `denoised`."""
    denoised: Chunk
    """The channels of `raw`, then their components if there are several."""
    model: Chunk
    blocks: tuple[Block, ...] = ()
    """Each channel's engine output for those samples."""
    wave_shapes: Callable[[], dict[str, WaveShape]] | None = None
    """Computes each channel's current shape, if called before `write` returns. None when there is no current one."""
    engine_s: float = 0.0
    hops: int = 0
    """The engines took `engine_s` for this many hops."""
    stand_in: bool = False
    """The source has yet to describe itself: the channels are a guess, and only `model` means anything."""
    beats: Chunk | None = None
    """The beats in these samples, if there are any. In the first output it is empty, unless there never will be any."""
    restarts: int = 0
    """Steps that the engines have restarted since the last output."""


class Sink:
    """A receiver of every source's output. It is called on the thread that serves them all, so it must not wait."""

    on_our_clock = False
    """Whether `write` needs the timestamps that it publishes on this machine's LSL clock, and not the source's."""

    def write_input(self, name: str, chunk: Chunk) -> None:
        """A source's samples as they arrive, with all of its channels."""

    def write(self, output: Output) -> None:
        raise NotImplementedError

    def retire(self, name: str) -> None:
        """The outputs of this name have ended, because their source goes on under other names."""


class StreamSink(Sink):
    """The denoised, model and beats streams, on any transport."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher

    def write(self, output: Output) -> None:
        if not output.stand_in:
            self._publisher.send(output.name, "denoised", output.denoised)
        self._publisher.send(output.name, "model", output.model)
        if output.beats is not None:
            self._publisher.send(output.name, "beats", output.beats)

    def retire(self, name: str) -> None:
        for stream in OUTPUT_STREAMS:
            self._publisher.retire(name, stream)


class LslSink(StreamSink):
    """An LSL consumer takes every timestamp to be on the clock of the outlet's machine."""

    on_our_clock = True


class ZmqSink(StreamSink):
    """ZeroMQ also carries the input and the wave shapes."""

    def __init__(self, publisher: ZmqPublisher) -> None:
        super().__init__(publisher)
        self._zmq = publisher
        self._shape_at: dict[str, float] = {}

    def write_input(self, name: str, chunk: Chunk) -> None:
        self._zmq.send(name, "raw", chunk)

    def write(self, output: Output) -> None:
        super().write(output)
        now = time.monotonic()
        if output.wave_shapes is not None and now >= self._shape_at.get(output.name, now):
            self._shape_at[output.name] = now + SHAPE_EVERY_S
            self._zmq.send_shapes(output.name, output.wave_shapes())
