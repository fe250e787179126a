"""Outputs as the columns of a file."""

import numpy as np

from streamwsf.io.chunk import Chunk, ChunkQueue, Layout
from streamwsf.service.sinks import AnyOutput, HeartOutput

FIELDS = ("raw", "denoised", "rate", "order", "quality", "state")
_UNITS = {"rate": "1/min", "order": "", "quality": "", "state": ""}
_DECIMALS = 3  # of a rate or a quality


def as_columns(output: AnyOutput) -> Chunk:
    """`FIELDS` for each channel, as `<channel>.<field>`; then each component's model, as `<channel>.<number>`."""
    if isinstance(output, HeartOutput):
        return Chunk(output.values.layout, np.round(output.values.samples, _DECIMALS), output.values.times)
    layout, traces = output.raw.layout, output.denoised.layout
    count = len(layout.channels)
    labels = [f"{label}.{field}" for label in layout.channels for field in FIELDS]
    units = [_UNITS.get(field, unit) for unit in layout.units for field in FIELDS]
    wide = Layout(layout.fs, (*labels, *traces.channels[count:]), (*units, *traces.units[count:]))
    if not len(output.raw):
        return Chunk.empty(wide)
    columns = []
    for raw, block in zip(output.raw.samples.T, output.blocks, strict=True):
        columns += [raw, block.denoised, *(np.round(getattr(block, field), _DECIMALS) for field in FIELDS[2:])]
    return Chunk(wide, np.column_stack([*columns, output.denoised.samples[:, count:]]), output.raw.times)


class Table:
    """One source's outputs side by side. Profiles have different delays, so a row is whole when the slowest has it."""

    def __init__(self) -> None:
        self._queues: dict[str, ChunkQueue] = {}
        self._layouts: dict[str, Layout] = {}
        self._announcing = False

    @property
    def layout(self) -> Layout:
        parts = list(self._layouts.values())
        return Layout(parts[0].fs, sum((part.channels for part in parts), ()), sum((part.units for part in parts), ()))

    def add(self, output: AnyOutput) -> Chunk | None:
        """Take an output, and return the rows that it makes whole."""
        columns = as_columns(output)
        announcement = not len(columns) and not len(output.model)
        if announcement and not self._announcing:
            self._queues, self._layouts = {}, {}
        self._announcing = announcement
        if announcement:
            self._layouts[output.name], self._queues[output.name] = columns.layout, ChunkQueue(columns.layout)
        if not len(columns):
            return None
        self._queues[output.name].push(columns)
        count = min(map(len, self._queues.values()))
        parts = [queue.pop(count) for queue in self._queues.values()]
        return Chunk(self.layout, np.hstack([part.samples for part in parts]), parts[0].times) if count else None

    def unfinished(self, inputs: Chunk) -> Chunk:
        """The rows that are not whole yet, with what is known of them. `inputs` are the samples that they stem from."""
        layout, first = self.layout, 0
        samples = np.full((len(inputs), len(layout.channels)), np.nan)
        for name, queue in self._queues.items():
            ready = queue.pop(len(queue))
            queue.push(ready)
            rows = np.searchsorted(ready.times, inputs.times)
            known = rows < len(ready)
            samples[known, first : first + len(self._layouts[name].channels)] = ready.samples[rows[known]]
            first += len(self._layouts[name].channels)
        for column, label in enumerate(inputs.layout.channels):
            if f"{label}.raw" in layout.channels:
                samples[:, layout.channels.index(f"{label}.raw")] = inputs.samples[:, column]
        return Chunk(layout, samples, inputs.times)
