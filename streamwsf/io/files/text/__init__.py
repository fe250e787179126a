"""Text as devices and spreadsheets write it.

Bytes become lines (`lines`), and lines of other shapes become rows (`sideways`, `named`). The first rows show the
table's structure (`structure`), with which all rows become numbers (`rows`).
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamwsf.io.chunk import Chunk, Recording
from streamwsf.io.events import Events
from streamwsf.io.files.labels import requested
from streamwsf.io.files.slower import at_fastest_rate
from streamwsf.io.files.stamps import Piece, evenly
from streamwsf.io.files.text import bids
from streamwsf.io.files.text.lines import read_texts
from streamwsf.io.files.text.parser import Parser
from streamwsf.io.files.text.sideways import upright_lines
from streamwsf.io.files.text.start import find_start
from streamwsf.io.files.text.structure import Structure
from streamwsf.io.files.time_column import find_pace, in_seconds


def read_text(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """An empty cell is a gap. With `fs`, rows are evenly spaced and a time column is ignored."""
    events = Events.of_file(path)
    parser = Parser(events, use_times=fs is None, described=bids.describe(path))
    share_read = deque([0.0], maxlen=1)
    with closing(read_texts(path, share_read.append)) as texts, closing(upright_lines(texts, events)) as blocks:
        tables = chain(chain.from_iterable(map(parser.feed, blocks)), parser.finish())
        if (first := next(tables, None)) is not None:
            assert parser.structure is not None
            for chunk in _chunks(chain([first], tables), parser.structure, parser.timed, fs, channels, path, events):
                yield replace(chunk, share_read=share_read[0])


def _chunks(
    tables: Iterator[NDArray[np.float64]],
    structure: Structure,
    timed: bool,
    fs: float | None,
    channels: Sequence[str],
    path: Path,
    events: Events,
) -> Recording:
    fs = fs or structure.stated_fs(events)
    stamped = False
    if timed:
        stamped, pieces = in_seconds(((t[:, 0], t[:, 1:]) for t in tables), structure.time_unit_s, fs, events)
        tables = (samples for _, samples in pieces)
    if not stamped:
        if fs is None:
            raise structure.no_rate(timed, events.name)
        pieces = _counted(tables, fs)

    layout, thinned = structure.layout(fs or 1), False
    if not structure.ours:
        wanted = requested(layout.channels, channels) or range(len(layout.channels))
        thinned, pieces = at_fastest_rate(pieces, layout.channels, wanted, events)
    pace = None
    if stamped or thinned:
        pace, pieces = find_pace(pieces, None if thinned else fs, events)
    fs = pace.fs if pace and (thinned or fs is None) else fs
    if fs is None:
        raise structure.no_rate(timed, events.name)
    layout = replace(structure.layout(fs), start=find_start(structure, fs, path, events))
    if pace:
        yield from evenly(pieces, layout, pace, events)
    else:
        yield from (Chunk(layout, samples, times) for times, samples in _counted((s for _, s in pieces), fs))


def _counted(tables: Iterator[NDArray[np.float64]], fs: float) -> Iterator[Piece]:
    done = 0
    for table in tables:
        yield (done + np.arange(len(table))) / fs, table
        done += len(table)
