"""An output as the columns of a file."""

import numpy as np

from streamwsf.io.chunk import Chunk, Layout
from streamwsf.service.sinks import Output

FIELDS = ("raw", "denoised", "rate", "order", "quality", "state")
_UNITS = {"rate": "1/min", "order": "", "quality": "", "state": ""}
_DECIMALS = 3  # of a rate or a quality


def as_columns(output: Output) -> Chunk:
    """`FIELDS` for each channel, as `<channel>.<field>`; then each component's model, as `<channel>.<number>`."""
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
