"""Tables in which a slower channel has a value only on some rows."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from streamwsf.io.events import Events
from streamwsf.io.files.rates import Signal, aligned
from streamwsf.io.files.stamps import Piece, peek

_LEAST_VALUES = 16  # Fewer can be evenly spaced by chance.
_LONGEST_STEP_S = 0.5  # Anything slower is a reading or a marker, and no waveform.
_REACH = 1.5  # In its own steps: how far apart two values of a channel may be with none missing between them.
_MOST_HELD_ROWS = 2**14


def at_fastest_rate(
    pieces: Iterator[Piece], labels: Sequence[str], wanted: Sequence[int], events: Events
) -> tuple[bool, Iterator[Piece]]:
    """The rows of the fastest wanted channel, and whether those are fewer than the table's.

    Slower channels are interpolated, and faster ones are NaN. Times are in seconds.
    """
    (times, samples), pieces = peek(pieces)
    row_s = float(np.ptp(times)) / max(len(times) - 1, 1)
    # Rows are the better measure where stamps jitter, and times where two channels take turns unevenly.
    by_rows, by_time = _steps(np.arange(len(times), dtype=np.float64) * row_s, samples), _steps(times, samples)
    timed = len(by_time) > len(by_rows)
    steps = by_time if timed else by_rows
    filled = [column for column in wanted if np.isfinite(samples[:, column]).any()]
    main = min(filled, key=lambda column: steps.get(column, 0), default=-1)
    return main in steps, _at_rate(pieces, None if timed else row_s, steps, main, labels, events)


def _steps(places: Signal, samples: Signal) -> dict[int, float]:
    """The step of each column whose values come evenly, with empty rows between them."""
    found = {}
    for column in np.flatnonzero(np.isnan(samples).any(axis=0)).tolist():
        rows = np.flatnonzero(~np.isnan(samples[:, column]))
        if len(rows) >= _LEAST_VALUES:
            steps = np.diff(places[rows])
            median = np.median(steps)
            usual = (steps > 0.55 * median) & (steps < 1.01 * _REACH * median)
            if usual.mean() >= 0.9 and (usual & (np.diff(rows) > 1)).mean() >= 0.1 and median <= _LONGEST_STEP_S:
                found[column] = float(steps[usual].mean())
    return found


def _at_rate(
    pieces: Iterator[Piece],
    row_s: float | None,
    steps: dict[int, float],
    main: int,
    labels: Sequence[str],
    events: Events,
) -> Iterator[Piece]:
    main_step = steps.get(main, 0)
    held: list[Piece] = []
    given = 0  # Of the rows held, those that are only there to interpolate from.
    for piece in chain(pieces, [None]):
        if piece is not None and not steps and not np.isnan(piece[1]).any():
            yield piece
            continue
        if not (held := held if piece is None else [*held, piece]):
            return
        times, samples = (np.concatenate(parts) for parts in zip(*held, strict=True))
        places = np.maximum.accumulate(times) if row_s is None else np.arange(len(times), dtype=np.float64) * row_s
        # A sensor may be switched on at any time.
        steps = {column: step for column, step in _steps(places, samples).items() if column != main} | steps
        if not steps:
            held = []
            yield times, samples
            continue

        rows = np.flatnonzero(~np.isnan(samples[:, main])) if main_step else np.arange(len(times))
        table = np.full((len(rows), len(labels)), np.nan) if main_step else samples.copy()
        for column, step in steps.items():
            if column == main:
                table[:, column] = samples[rows, column]
            elif step > 0.99 * main_step and len(rows):
                own = ~np.isnan(samples[:, column])
                table[:, column] = aligned(places[own], samples[own, column], _REACH * step, places[rows])
                message = (
                    f"{labels[column]} has its own rate of {1 / step:.4g} Hz, and is interpolated between its rows."
                )
                events.note(f"slower {column}", message)

        margin = 2 * _REACH * max(steps.values())
        ready = len(times)
        if piece is not None:
            ready = max(int(np.searchsorted(places, places[-1] - margin)), ready - _MOST_HELD_ROWS, given)
        if (due := (rows >= given) & (rows < ready)).any():
            yield times[rows[due]], table[due]
        kept = max(int(np.searchsorted(places, places[max(ready - 1, 0)] - margin)), ready - _MOST_HELD_ROWS)
        held, given = [(times[kept:], samples[kept:])], ready - kept
