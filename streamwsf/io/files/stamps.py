"""From timestamps that are rounded, repeated or jittered to a sample rate and the places of missing samples.

Take from each stamp the time that its row's number implies. Rounding and jitter keep what remains within a band,
whereas missing rows lift the floor of that band for good.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Recording
from streamwsf.io.events import Events

_Floats = NDArray[np.float64]
Piece = tuple[_Floats, _Floats]
"""Stamps, and a row of samples for each."""

_WINDOW_S = 2.5  # Spans a few radio bursts, or stamps in whole seconds.
_WINDOWS_AT_ONCE = 8  # Enough to tell how steady the floor is.
_FILLED_S = 0.5  # A shorter gap becomes NaN samples, since a step that small passes for jitter downstream.
_HEAD_ROWS = 2**15  # Enough to find the rate from times in whole seconds.
_HEAD_VALUES = 2**20
_FILL_ROWS = 1024


@dataclass(frozen=True)
class Pace:
    step: float
    """From one sample to the next, in the stamps' unit."""
    window: int
    """The rows over which the floor is taken."""
    doubt: float
    """The relative error of `step` that the stamps leave room for."""

    @property
    def fs(self) -> float:
        """The roundest rate that stamps in seconds allow."""
        fs = 1 / self.step
        rounded = (round(fs, decimals) for decimals in range(3))
        return next((value for value in rounded if abs(value - fs) <= self.doubt * fs), float(f"{fs:.7g}"))


def peek(pieces: Iterator[Piece]) -> tuple[Piece, Iterator[Piece]]:
    """Enough of the first rows to judge a file by, and all the pieces again."""
    head, rows = [], 0
    for piece in pieces:
        head.append(piece)
        rows += len(piece[0])
        if rows >= min(_HEAD_ROWS, _HEAD_VALUES // piece[1].shape[1]):
            break
    if not head:
        return (np.empty(0), np.empty((0, 0))), pieces
    return (np.concatenate([p[0] for p in head]), np.concatenate([p[1] for p in head])), chain(head, pieces)


def rough_step(times: _Floats) -> float | None:
    """The time from one sample to the next, to a per cent or so; None if the stamps do not advance."""
    steps = np.diff(times)
    marks = np.flatnonzero(steps > 0) + 1
    if not len(marks):
        return None
    median = float(np.sort(steps)[(len(steps) - 1) // 2])
    if len(marks) == len(steps):
        marks = np.arange(len(times))
    if len(marks) < 2:
        return None
    lag = max(len(marks) // 16, 1)
    spans = times[marks[lag:]] - times[marks[:-lag]]
    if median > 0 and np.mean(steps < 0.55 * median) < 0.01:
        # Double steps are missing rows, unless they come as regularly as rounding to the last digit makes them.
        long = steps > 1.55 * median
        last_digit = abs(math.log10(median) - round(math.log10(median))) < 1e-3
        if not (last_digit and long.mean() > 0.02 and np.ptp(np.percentile(spans, [25, 75])) < 1.1 * median):
            return float(steps[~long & (steps >= 0.55 * median)].mean())
    step = float(np.median(spans / (marks[lag:] - marks[:-lag])))
    return step if step > 0 else None


def measure(times: _Floats) -> Pace | None:
    """A straight line through each unbroken run of stamps in seconds, all of one slope."""
    step = rough_step(times)
    if step is None:
        return None
    steps = np.diff(times)
    window = min(max(round(_WINDOW_S * max(1, float(np.median(steps[steps > 0]))) / step), 32), 2**17)
    # Of repeated stamps only the first tells when it was.
    marks = np.flatnonzero(np.concatenate(([steps[0] != 0 and np.mean(steps == 0) < 0.5], steps != 0)))
    scatter = 0.0
    for _ in range(2):
        runs = np.cumsum(_missing(times, step, window, 0, len(times)) > 0)[marks]
        sizes = np.maximum(np.bincount(runs), 1)
        x, y = (values - (np.bincount(runs, values) / sizes)[runs] for values in (marks, times[marks] - times[0]))
        if x @ y <= 0:
            return Pace(step, window, 0)
        step = float(x @ y / (x @ x))
        scatter = float(np.std(y - step * x) / (np.std(x) * step))
    return Pace(step, window, max(0.5 * scatter, 2e-6))


def evenly(pieces: Iterator[Piece], layout: Layout, pace: Pace, events: Events) -> Recording:
    """Pieces of samples, with mended stamps in seconds from the recording's start, on the layout's even grid."""
    first = next(pieces)
    last = round(first[0][0] * layout.fs) - 1
    for samples, missing in _with_missing(chain([first], pieces), pace, events.name):
        index = last + np.cumsum(missing + 1)
        if not missing.any():
            yield Chunk(layout, samples, index / layout.fs)
        else:
            for start in range(0, len(index), _FILL_ROWS):
                rows = slice(start, start + _FILL_ROWS)
                yield _filled(layout, samples[rows], index[rows], missing[rows])
        last = int(index[-1])


def _filled(layout: Layout, samples: _Floats, index: NDArray[np.int64], missing: NDArray[np.int64]) -> Chunk:
    counts = np.where(missing <= max(_FILLED_S * layout.fs, 1), missing, 0) + 1
    rows = np.cumsum(counts) - 1
    table = np.full((rows[-1] + 1, samples.shape[1]), np.nan)
    table[rows] = samples
    return Chunk(layout, table, (np.repeat(index - rows, counts) + np.arange(len(table))) / layout.fs)


def _with_missing(pieces: Iterator[Piece], pace: Pace, name: str) -> Iterator[tuple[_Floats, NDArray[np.int64]]]:
    """Samples, with how many are missing before each. A window of rows is held back to judge the last of them."""
    past = np.empty(0)  # The stamps just before, with their gaps closed.
    held: list[Piece] = []
    count, done, ended = 0, 0, False
    while not ended:
        piece = next(pieces, None)
        ended = piece is None
        if piece is not None:
            held.append(piece)
            count += len(piece[0])
        if not count or not (ended or count >= _WINDOWS_AT_ONCE * pace.window):
            continue
        times = np.concatenate([past, *(stamps for stamps, _ in held)])
        samples = np.concatenate([values for _, values in held])
        _check(times, pace, done - len(past), name)
        ready = count if ended else count - pace.window
        stop = len(past) + ready
        missing = _missing(times, pace.step, pace.window, len(past), stop)
        yield samples[:ready], missing[len(past) : stop]
        shift = np.cumsum(missing[:stop])
        past = (times[:stop] + (shift[-1] - shift) * pace.step)[-pace.window :]
        held, count, done = [(times[stop:], samples[ready:])], count - ready, done + ready


def _check(times: _Floats, pace: Pace, first: int, name: str) -> None:
    if len(times) > 3 * pace.window:
        spans = times[pace.window :] - times[: -pace.window]
        if np.percentile(spans, 75) < 0.9 * pace.window * pace.step:
            raise InputError(
                f"{name}: the sample rate rises from {pace.fs:g} Hz near sample {max(first, 0) + 1}. "
                "Split the file there, or give --fs to ignore its times."
            )


def _missing(times: _Floats, step: float, window: int, start: int, stop: int) -> NDArray[np.int64]:
    """How many samples are missing before each of the rows from `start` to `stop`."""
    missing = np.zeros(len(times), np.int64)
    late = (times - times[0]) / step - np.arange(len(times))
    rises = np.diff(late, prepend=0)
    if rises.max() < 0.5:
        return missing
    from scipy.ndimage import minimum_filter1d

    floor = minimum_filter1d(late, window, mode="nearest", origin=-(window // 2))  # of the window from each row on
    # Gaps only lift the floor, so how far it sinks shows how unsteady it is.
    whole = floor[: len(floor) - window + 1] if len(floor) > 2 * window else None
    unsteady = math.inf if whole is None else float(np.max(whole[:-window] - whole[window:], initial=0))
    bands = [_band(late[row : row + window]) for row in range(0, max(len(late) - window, 0) + 1, window)]
    least = 0.5 + min(float(np.median(bands)), 10 * unsteady)

    level = late.copy()  # with the gaps found so far closed
    closed = 0
    lifts = (np.diff(floor, prepend=floor[0]) > 0.05) & (floor - np.roll(floor, window) > 0.5)
    lifts[:window] = np.diff(floor[: window + 1], prepend=floor[0])[: min(window, len(floor))] > 0.05
    for row in np.flatnonzero(lifts[:stop]).tolist():
        if row < start or rises[max(row - 4, 0) : row + 5].max() < 0.2:  # A wandering rate lifts it gently.
            continue
        before, ahead = level[max(row - window, 0) : row], slice(row, row + window)
        lift = floor[row] - closed - before.min()
        if lift <= least or np.median(late[ahead]) - closed - np.median(before) < 0.25:
            continue
        # The floor also rises within the band just before a clear gap, and at the end of the file.
        band = bands[min(max(row // window - 1, 0), len(bands) - 1)]
        if lift <= band + 0.5 and (row + window > len(late) or rises[ahead].max() > 2 * band + 1.5):
            continue
        missing[row] = round(lift)
        closed += int(missing[row])
        level[row:] = late[row:] - closed
    return missing


def _band(late: _Floats) -> float:
    """The most that `late` sinks, which no gap adds to."""
    return float(np.max(np.maximum.accumulate(late) - late))
