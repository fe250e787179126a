"""From the rows of a table, which may have times, to evenly spaced samples."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Recording
from streamwsf.io.events import Events
from streamwsf.io.files.labels import requested
from streamwsf.io.files.rates import Signal
from streamwsf.io.files.slower import at_fastest_rate
from streamwsf.io.files.stamps import Piece, evenly
from streamwsf.io.files.time_column import TimeColumn, find_pace, in_seconds


def on_grid(
    tables: Iterator[Signal],
    layout: Layout,
    fs: float | None,
    time: TimeColumn | None,
    channels: Sequence[str] | None,
    events: Events,
) -> Recording:
    """Chunks in `layout`, with its rate replaced. With `time`, each table's first column holds the rows' times.

    `fs` is the rate of the rows, if that is known. A column whose values are spread evenly among empty cells is a
    slower channel, and the fastest of the requested `channels` sets the rate. With None, an empty cell is only a gap.
    """
    if (first := next(tables, None)) is None:
        return
    tables, stamped = chain([first], tables), False
    if time is not None:
        stamped, pieces = in_seconds(((t[:, 0], t[:, 1:]) for t in tables), time, fs, events)
        tables = (samples for _, samples in pieces)
    if not stamped:
        if fs is None:
            raise no_rate(time is not None, events.name)
        pieces = _counted(tables, fs)

    thinned = False
    if channels is not None:
        wanted = requested(layout.channels, channels) or range(len(layout.channels))
        thinned, pieces = at_fastest_rate(pieces, layout.channels, wanted, events)
    pace = None
    if stamped or thinned:
        pace, pieces = find_pace(pieces, None if thinned else fs, events)
    fs = pace.fs if pace and (thinned or fs is None) else fs
    if fs is None:
        raise no_rate(time is not None, events.name)
    layout = replace(layout, fs=Layout.checked(fs, layout.channels, ()).fs)
    if pace:
        yield from evenly(pieces, layout, pace, events)
    else:
        yield from (Chunk(layout, samples, times) for times, samples in _counted((s for _, s in pieces), fs))


def no_rate(timed: bool, name: str) -> InputError:
    lack = "has times that give no sample rate" if timed else "states no sample rate and has no column of times"
    return InputError(f"{name} {lack}. Give the rate with --fs.")


def _counted(tables: Iterator[Signal], fs: float) -> Iterator[Piece]:
    done = 0
    for table in tables:
        yield (done + np.arange(len(table))) / fs, table
        done += len(table)
