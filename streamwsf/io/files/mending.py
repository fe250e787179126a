"""A file's faulty timestamps: some missing, some astray, rows written twice, or a clock that was set."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.files.rates import Signal
from streamwsf.io.files.stamps import Piece, rough_step
from streamwsf.io.repeats import MAX_BACKWARDS_S, MOST_LEAPS, Repeats

_JITTER_S = 0.5  # A stamp may fall back this far with nothing wrong.
_DECADES_S = 1e9  # A clock that leaps this far has been given the date.
_FLOOR_S = 1.0  # Holds a prompt stamp on either side of a step.
_ASTRAY_S = 10.0  # Stamps that come back to their line within this time were wrong, and no clock was set.
_MOST_HELD_ROWS = 2**15


def step_of(times: Signal) -> float | None:
    """As `rough_step`, where rows may have no time."""
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) > 0.99 * len(times) or len(rows) < 2:
        return rough_step(times[rows])
    spans, counts = np.diff(times[rows]), np.diff(rows)
    median = np.sort(spans / counts)[(len(spans) - 1) // 2]
    usual = abs(spans / counts - median) < 0.4 * median
    return float(spans[usual].sum() / counts[usual].sum()) if usual.any() else rough_step(times[rows])


def mended(pieces: Iterator[Piece], step: float, events: Events) -> Iterator[Piece]:
    """With a time for every row, in seconds from the first, on a clock that runs on where the file's was set."""
    repeats, window = Repeats(1 / step), max(round(_FLOOR_S / step), 1)
    recent, shift = np.empty(0), 0.0  # The last stamps given out, and what is added to the file's.
    for times, samples in _complete(pieces, step, events):
        if not len(recent):
            shift = -times[0]
        rows = Chunk(Layout(1 / step, (), ()), samples, times)
        faults = _faults(np.diff(times, prepend=recent[-1] - shift if len(recent) else times[0]), events)
        start = 0
        for at, stop in zip([-1, *faults], [*faults, len(rows)], strict=True):
            if at >= 0 and start < stop and (copies := repeats.count(rows[start:], even=False)):
                events.note("repeated", f"left out {copies} rows that were written twice, at {recent[-1]:.1f} s.")
                start += copies
            if start >= stop:
                continue
            run, start = rows[start:stop], stop
            if at >= 0 and (jump := _jump(recent, run.times[:window] + shift, step)):
                events.note(
                    "jump",
                    f"its clock steps by {jump:+.6g} s at {recent[-1]:.1f} s. The samples are taken to follow on, "
                    "here and at any later step.",
                )
                shift -= jump
                if abs(jump) > MAX_BACKWARDS_S:  # Time may have passed, so the trace must not seem unbroken.
                    yield recent[-1:] + step, np.full((1, samples.shape[1]), np.nan)
                    recent, shift = np.append(recent, recent[-1] + step), shift + step
            repeats.remember(run)
            stamps = run.times + shift
            recent = np.concatenate([recent, stamps[-window:]])[-window:]
            yield stamps, run.samples


def _faults(steps: Signal, events: Events) -> list[int]:
    """The rows at which a copy or another clock may begin."""
    leaps = (steps < -_JITTER_S) | (steps > _DECADES_S)
    if leaps.sum() > max(MOST_LEAPS, len(steps) / 10):
        raise InputError(f"The times in {events.name} leap about. Give --fs to ignore them.")
    jittered = np.count_nonzero(steps < 0) > MOST_LEAPS
    return np.flatnonzero(leaps if jittered else leaps | (steps < 0)).tolist()


def _jump(before: Signal, after: Signal, step: float) -> float:
    """How far the clock was set between these stamps. 0 if they only jitter, or come back from being late."""
    floor = (before + step * np.arange(len(before), 0, -1)).min()
    jump = float((after - step * np.arange(len(after))).min() - floor)
    stepped = after[0] - before[-1] < -_JITTER_S and jump < -_JITTER_S / 2
    return jump if stepped or jump > _DECADES_S / 2 else 0.0


def _complete(pieces: Iterator[Piece], step: float, events: Events) -> Iterator[Piece]:
    """A row without a usable time counts from its packet's stamp. The last rows wait for later ones to judge them."""
    held: list[Piece] = []
    last, stamps_ends, wait = math.nan, None, min(max(round(_ASTRAY_S / step), 2), _MOST_HELD_ROWS)
    for piece in chain(pieces, [None]):
        if not (held := held if piece is None else [*held, piece]):
            return
        times = np.concatenate([[last], *(part[0] for part in held)])
        samples = np.concatenate([part[1] for part in held])
        for rows, by_s in _astray(times, step, wait):
            message = f"its clock steps by {by_s:+.6g} s and back. The rows between are taken to follow on."
            events.note("untimed", message)
            times[rows] = np.nan
        known = np.flatnonzero(np.isfinite(times))
        if stamps_ends is None and len(known) > 1:
            stamps_ends = bool(1 < known[0] == known[1] - known[0])
        ready = len(samples) if piece is None else max(len(samples) - wait, 0)
        ready = ready if len(known) else 0
        held = [(times[1 + ready :], samples[ready:])]
        if not ready:
            continue
        if np.count_nonzero(known) < len(samples):
            events.note("untimed", "some rows have no time, and are spaced evenly from those that do.")
            index = np.arange(len(times))
            own = np.searchsorted(known, index) if stamps_ends else np.searchsorted(known, index, side="right") - 1
            stamped = known[own.clip(0, len(known) - 1)]
            times = times[stamped] + (index - stamped) * step
        last = times[ready]
        yield times[1 : 1 + ready], samples[:ready]


def _astray(times: Signal, step: float, most_rows: int) -> list[tuple[slice, float]]:
    """Runs of rows whose stamps leave the line and come back to it, and by how much."""
    known = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[known]) - step * np.diff(known)
    leaps = np.flatnonzero(abs(steps) > _JITTER_S)
    there, back = leaps[:-1], leaps[1:]
    undone = abs(steps[there] + steps[back]) < np.minimum(abs(steps[there]) / 4, _JITTER_S)
    runs: list[tuple[slice, float]] = []
    for first, last in zip(there[undone].tolist(), back[undone].tolist(), strict=True):
        rows = slice(known[first + 1], known[last + 1])
        if rows.stop - rows.start <= most_rows and not (runs and runs[-1][0].stop == rows.start):
            runs.append((rows, float(steps[first])))
    return runs
