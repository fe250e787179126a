"""A recording through the live pipeline, at full speed."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

from streamwsf.io.chunk import Chunk, Layout, Recording
from streamwsf.io.events import Events
from streamwsf.service.columns import Table
from streamwsf.service.config import SourceConfig
from streamwsf.service.pipeline import Pipeline
from streamwsf.service.sinks import Output, Sink


class _Ends(Sink):
    """The pipeline's source and its sink."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._table = Table()
        self._input: Layout | None = None
        self.rows: list[Chunk] = []

    def read(self) -> Chunk:
        for chunk in self._recording:
            self._input = chunk.layout
            return chunk
        raise EOFError

    def close(self) -> None:
        self._recording.close()

    def write(self, output: Output) -> None:
        if (rows := self._table.add(output)) is not None and self._input is not None:
            layout = replace(rows.layout, start=self._input.start, notes=self._input.notes)
            self.rows.append(Chunk(layout, rows.samples, rows.times))


def denoise_recording(config: SourceConfig, recording: Recording) -> Iterator[Chunk]:
    """The rows of `columns.Table`, a bounded piece at a time, with the recording's start and annotations."""
    with closing(_Ends(recording)) as ends:
        pipeline = Pipeline(config, ends, Events(config.output_name), [ends])
        while not pipeline.ended:
            pipeline.step(0.0)
            ready, ends.rows = ends.rows, []
            yield from ready
