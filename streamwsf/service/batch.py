"""A recording through the live pipeline, at full speed."""

from collections.abc import Iterator
from contextlib import closing

from streamwsf.io.chunk import Chunk, Recording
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
        self.rows: list[Chunk] = []

    def read(self) -> Chunk:
        for chunk in self._recording:
            return chunk
        raise EOFError

    def close(self) -> None:
        self._recording.close()

    def write(self, output: Output) -> None:
        if (rows := self._table.add(output)) is not None:
            self.rows.append(rows)


def denoise_recording(config: SourceConfig, recording: Recording) -> Iterator[Chunk]:
    """The rows of `columns.Table`, a bounded piece at a time."""
    with closing(_Ends(recording)) as ends:
        pipeline = Pipeline(config, ends, Events(config.output_name), [ends])
        while not pipeline.ended:
            pipeline.step(0.0)
            ready, ends.rows = ends.rows, []
            yield from ready
