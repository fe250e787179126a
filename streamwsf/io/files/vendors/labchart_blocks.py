"""ADInstruments LabChart records in blocks, from each start to the next stop. This puts them on one time axis."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Note, Recording
from streamwsf.io.clock_time import ClockTime
from streamwsf.io.files.text.cells import DAY_S
from streamwsf.io.units import symbol

_DAY_0 = datetime(1899, 12, 30)
_LAST_DAY = 100_000
_VOLTS = {"kV": 1e3, "V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_log = logging.getLogger(__name__)


@dataclass
class Block:
    labels: list[str]
    units: list[str]
    fs: float
    day: float
    """When it began, in days as Excel counts them. NaN if that is not known."""
    seconds: float
    comments: list[Note]
    """From its own start."""


def joined(blocks: Sequence[Block], recordings: Iterable[Recording], dated: bool, path: Path) -> Recording:
    """Each block's chunks, in the first's layout. If they are `dated`, a block lies where its clock time says."""
    scales = [_scales(blocks[0], block, f"Block {number} of {path}") for number, block in enumerate(blocks, 1)]
    starts_s = _starts_s(blocks, dated)
    if len(blocks) > 1:
        listed = ", ".join(f"{start_s:.1f}" for start_s in starts_s[:10]) + ("…" if len(blocks) > 10 else "")
        _log.info("%s has %d blocks, which start at %s s, with a gap before each.", path, len(blocks), listed)
    notes = tuple(
        note._replace(onset_s=start_s + note.onset_s)
        for block, start_s in zip(blocks, starts_s, strict=True)
        for note in block.comments
    )
    layout, end = None, -1
    for recording, start_s, scale in zip(recordings, starts_s, scales, strict=False):
        first = None
        for chunk in filter(len, recording):
            layout = layout or replace(chunk.layout, start=_clock(blocks[0].day), notes=notes)
            if not math.isclose(chunk.layout.fs, layout.fs, rel_tol=1e-4):
                raise InputError(f"The blocks of {path} differ in their sample rates. Export each by itself.")
            first = max(round(start_s * layout.fs), end + 1) if first is None else first
            index = first + np.rint(chunk.times * layout.fs)
            end = int(index[-1]) + 1
            yield Chunk(layout, chunk.samples * scale, index / layout.fs, share_read=chunk.share_read)


def _starts_s(blocks: Sequence[Block], dated: bool) -> list[float]:
    """At least one empty sample lies between two blocks, so that the trace never seems unbroken."""
    starts_s = [0.0]
    for before, block in pairwise(blocks):
        stated_s = (block.day - before.day) * DAY_S if dated and _clock(before.day) and _clock(block.day) else 0.0
        starts_s.append(starts_s[-1] + max(stated_s, before.seconds + 1 / before.fs))
    return starts_s


def _scales(first: Block, block: Block, name: str) -> list[float]:
    """What turns a block's values into the first block's units. A channel's range may be changed between blocks."""
    if block.labels != first.labels or not math.isclose(block.fs, first.fs, rel_tol=1e-6):
        raise InputError(f"{name} has other channels or another sample rate than the first. Export each by itself.")
    scales = []
    for label, own, wanted in zip(block.labels, map(symbol, block.units), map(symbol, first.units), strict=True):
        if own and wanted and own != wanted and not (own in _VOLTS and wanted in _VOLTS):
            raise InputError(f"{name} has {label!r} in {own}, and the first in {wanted}. Export each by itself.")
        scales.append(_VOLTS[own] / _VOLTS[wanted] if own in _VOLTS and wanted in _VOLTS else 1.0)
    return scales


def _clock(day: float) -> ClockTime | None:
    return ClockTime(_DAY_0 + timedelta(seconds=round(day * DAY_S, 4))) if 0 < day < _LAST_DAY else None
