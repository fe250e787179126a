"""A recording through the live pipeline, at full speed."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

from streamwsf.io.chunk import Chunk, Layout, Recording
from streamwsf.io.events import Events
from streamwsf.io.writers.beats import WriteBeats
from streamwsf.recordings.beat_order import BeatOrder
from streamwsf.service.columns import Table
from streamwsf.service.config import SourceConfig
from streamwsf.service.pipeline import Pipeline
from streamwsf.service.sinks import AnyOutput, HeartOutput, Output, Sink


class _Ends(Sink):
    """The pipeline's source and its sink."""

    def __init__(self, recording: Recording, write_beats: WriteBeats | None) -> None:
        self._recording = recording
        self._table = Table()
        self._input: Layout | None = None
        self._write_beats = write_beats
        self._beats = BeatOrder()
        self._checked = False
        self.rows: list[Chunk] = []

    def read(self) -> Chunk:
        for chunk in self._recording:
            self._input = chunk.layout
            return chunk
        raise EOFError

    def close(self) -> None:
        self._recording.close()

    def write(self, output: Output) -> None:
        self._take(output)

    def write_heart(self, heart: HeartOutput) -> None:
        self._take(heart)

    def _take(self, output: AnyOutput) -> None:
        if self._write_beats is not None:
            self._beats.add(output)
        if (rows := self._table.add(output)) is not None and self._input is not None:
            layout = replace(rows.layout, start=self._input.start, notes=self._input.notes)
            self.rows.append(Chunk(layout, rows.samples, rows.times))

    def pass_on_beats(self, ended: bool) -> None:
        if self._write_beats is not None and self._input is not None:
            if not self._checked:
                self._checked = True
                self._beats.check()
            self._write_beats(self._input, self._beats.pop(ended))


def denoise_recording(
    config: SourceConfig, recording: Recording, write_beats: WriteBeats | None = None
) -> Iterator[Chunk]:
    """The rows of `columns.Table`, a bounded piece at a time, with the recording's start and annotations."""
    with closing(_Ends(recording, write_beats)) as ends:
        pipeline = Pipeline(config, ends, Events(config.output_name), [ends])
        while not pipeline.ended:
            pipeline.step(0.0)
            ends.pass_on_beats(pipeline.ended)
            ready, ends.rows = ends.rows, []
            yield from ready
