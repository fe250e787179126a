"""A recording through the live pipeline, at full speed."""

from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from msgspec.structs import replace

from streamwsf.io.beats import HEART_CHANNEL
from streamwsf.io.chunk import Chunk, Layout, Recording, join
from streamwsf.io.events import Events
from streamwsf.recordings.beat_order import BeatOrder
from streamwsf.service.columns import Table
from streamwsf.service.config import SourceConfig
from streamwsf.service.pipeline import Pipeline
from streamwsf.service.sinks import AnyOutput, HeartOutput, Output, Sink


class Piece(NamedTuple):
    """What one piece of a recording has made ready. Its rows and its beats may be empty."""

    source: Layout
    rows: Chunk
    """Of `columns.Table`, with the recording's start and annotations."""
    beats: Chunk
    """Of every channel, in time order."""
    beatless: tuple[str, ...]
    """The denoised channels that never have beats."""
    share_read: float

    @property
    def channels(self) -> tuple[str, ...]:
        """Those that are denoised, in the order of their columns."""
        return tuple(label for label in self.subjects if label in self.source.channels)

    @property
    def subjects(self) -> tuple[str, ...]:
        """What has a rate: the channels, and then the pooled heart if there is one."""
        return tuple(label.removesuffix(".state") for label in self.rows.layout.channels if label.endswith(".state"))

    def without_uncertainty(self) -> Chunk:
        """The rows as they would be if their last columns, the uncertainty's, had not been asked for."""
        layout, kept = self.rows.layout, slice(-len(self.channels))
        layout = replace(layout, channels=layout.channels[kept], units=layout.units[kept])
        return Chunk(layout, self.rows.samples[:, kept], self.rows.times)

    def beats_of(self, subject: str) -> Chunk:
        number = self.source.channels.index(subject) if subject in self.source.channels else HEART_CHANNEL
        return self.beats[self.beats.column("channel") == number]


class _Ends(Sink):
    """The pipeline's source and its sink."""

    def __init__(self, recording: Recording, uncertainty: bool) -> None:
        self._recording = recording
        self._table = Table(uncertainty)
        self._beats = BeatOrder()
        self._rows: list[Chunk] = []

    def read(self) -> Chunk:
        for chunk in self._recording:
            self._last = chunk
            return chunk
        raise EOFError

    def close(self) -> None:
        self._recording.close()

    def write(self, output: Output) -> None:
        self._take(output)

    def write_heart(self, heart: HeartOutput) -> None:
        self._take(heart)

    def pop(self, ended: bool) -> Piece:
        source = self._last.layout
        layout = replace(self._table.layout, start=source.start, notes=source.notes)
        rows, self._rows = join([Chunk.empty(layout), *self._rows]), []
        return Piece(source, rows, self._beats.pop(ended), self._beats.beatless, self._last.share_read)

    def _take(self, output: AnyOutput) -> None:
        self._beats.add(output)
        if (rows := self._table.add(output)) is not None:
            self._rows.append(rows)


def denoise_recording(config: SourceConfig, recording: Recording, uncertainty: bool = False) -> Iterator[Piece]:
    """A bounded piece at a time. The recording must have a sample."""
    with closing(_Ends(recording, uncertainty)) as ends:
        pipeline = Pipeline(config, ends, Events(config.output_name), [ends])
        while not pipeline.ended:
            pipeline.step(0.0)
            yield ends.pop(pipeline.ended)
