"""The arrays that a hop works in, which hold nothing between calls.

`work` is used like a stack. A kernel names the first rows for itself, and while it needs them it passes on only the
rest. So no two steps share a row.
"""

from __future__ import annotations

import functools
import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamwsf.dsp.jit import Floats
from streamwsf.dsp.records import aligned_rows, blank
from streamwsf.engine.results import COMPONENT_ROWS, OUT_ROWS
from streamwsf.engine.shape.fitting import MAX_LAGS, Scratch
from streamwsf.engine.state import Engine
from streamwsf.engine.trace import residual
from streamwsf.engine.trace.baseline import MAX_KNOTS

WORK_ROWS = 20  # the deepest use is the hum canceller's, which takes 18

Sizes = tuple[int, int, int, int, int]


def sizes_of(e: Engine) -> Sizes:
    """The rows and length of a hop's output, the length of a row of `work`, and the rows and length of the bank."""
    s, bank = e.stream, e.bank
    return (
        int(OUT_ROWS + (COMPONENT_ROWS * s.components if s.components > 1 else 0)),
        int(s.hop),
        int(max(s.length - s.out + MAX_LAGS, MAX_KNOTS)),
        int(2 * (bank.levels + 1) + residual.SPARE_ROWS),
        int(s.length + 2 * bank.margin),
    )


class Workspace(NamedTuple):
    scratch: NDArray[np.void]
    work: Floats
    bands: Floats
    hop_out: Floats


def _allocate(sizes: Sizes) -> Workspace:
    rows, hop, work_length, band_rows, band_length = sizes
    return Workspace(
        blank(Scratch),
        aligned_rows(WORK_ROWS, work_length),
        aligned_rows(band_rows, band_length),
        np.zeros((rows, hop)),
    )


class _PerThread(threading.local):
    """Engines on one thread take turns with one workspace, which so stays in the processor's cache."""

    def __init__(self) -> None:
        self.workspace = functools.lru_cache(maxsize=8)(_allocate)


this_thread = _PerThread()
