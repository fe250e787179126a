"""The uncertainty at the rate that the dashboard keeps it."""

import numpy as np

from streamwsf.io.chunk import Chunk, Layout

KEPT_HZ = 30.0  # About as fast as the engine's uncertainty changes.


def decimated(chunk: Chunk) -> Chunk:
    """The greatest of each few samples, so that the error band is never drawn too narrow.

    A row stands for the samples after the stamp before it, up to its own. Even stamps stay even, and so cost no memory.
    """
    full, count = chunk.layout, len(chunk.times)
    layout = Layout(min(full.fs, KEPT_HZ), full.channels, full.units)
    if not count:
        return Chunk.empty(layout)
    rows = max(round(count * layout.fs / full.fs), 1)
    bounds = np.arange(0, count * rows + 1, count) / rows
    greatest = np.fmax.reduceat(chunk.samples, bounds[:-1].astype(np.intp))
    return Chunk(layout, greatest, np.interp(bounds[1:] - 1, np.arange(count), chunk.times), chunk.after_loss)
