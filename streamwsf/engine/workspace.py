"""The arrays that a hop works in, which hold nothing between calls."""

from __future__ import annotations

import functools
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamwsf.dsp.jit import Record
from streamwsf.engine import build, residual, state
from streamwsf.engine.results import COMPONENT_ROWS, OUT_ROWS

WORK_ROWS = 20

Sizes = tuple[int, int, int, int, int]


def sizes_of(e: Record) -> Sizes:
    """The rows and length of a hop's output, the length of a row of `work`, and the rows and length of the bank."""
    hop, parts, bank = int(e["hop"]), int(e["components"]), e["bank"]
    return (
        OUT_ROWS + (COMPONENT_ROWS * parts if parts > 1 else 0),
        hop,
        max(int(e["length"] - e["out"]) + state.MAX_LAGS, state.MAX_KNOTS),
        2 * (int(bank["levels"]) + 1) + residual.SPARE_ROWS,
        int(e["length"] + 2 * bank["margin"]),
    )


def _allocate(sizes: Sizes) -> tuple[NDArray[Any], ...]:
    rows, hop, work_length, band_rows, band_length = sizes
    work, bands = build.aligned_rows(WORK_ROWS, work_length), build.aligned_rows(band_rows, band_length)
    return np.zeros(1, state.SCRATCH), work, bands, np.zeros((rows, hop))


class _PerThread(threading.local):
    """Engines on one thread take turns with one workspace, which so stays in the processor's cache."""

    def __init__(self) -> None:
        self.workspace = functools.lru_cache(maxsize=8)(_allocate)


this_thread = _PerThread()
