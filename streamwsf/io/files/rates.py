"""Bringing channels of several rates to one."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Signal = NDArray[np.float64]


def interpolate(positions: Signal, values: Signal, count: int) -> Signal:
    """Samples 0 to `count` of the straight lines through `values`, which lie at rising `positions`.

    Straight lines add no peak. A peak that falls between two samples moves to the nearer one, at its full height.
    """
    result = np.interp(np.arange(count), positions, values)
    slopes = np.sign(np.diff(values))
    turns = np.flatnonzero(slopes[1:] != slopes[:-1]) + 1
    nearest = np.rint(positions[turns]).astype(np.int64)
    inside = (nearest >= 0) & (nearest < count)
    result[nearest[inside]] = values[turns[inside]]
    return result


def aligned(own: Signal, values: Signal, reach: float, times: Signal) -> Signal:
    """`values` at the rising times `own`, interpolated at other `times`. NaN where they lie over `reach` apart."""
    if not len(own):
        return np.full(len(times), np.nan)
    # One more row at each end, so that samples beyond these times still pull the lines their way.
    pitch = max(float(np.median(np.diff(times))) if len(times) > 1 else reach, 1e-9)
    edges = np.concatenate(([times[0] - 2 * reach], times, [times[-1] + 2 * reach]))
    rows = np.concatenate(([-2 * reach / pitch], np.arange(len(times)), [len(times) - 1 + 2 * reach / pitch]))
    bounds = np.concatenate(([-np.inf], own, [np.inf]))
    after = np.searchsorted(bounds, times)
    met = np.minimum(bounds[after] - times, times - bounds[after - 1]) < 1e-6
    covered = met | (bounds[after] - bounds[after - 1] <= 1.001 * reach)
    return np.where(covered, interpolate(np.interp(own, edges, rows), values, len(times)), np.nan)


def averaged(times: Signal, samples: Signal, width: int) -> tuple[Signal, Signal]:
    """The running mean of `width` rows, at their middle, so that a slower reading of them does not alias."""
    if width <= 1 or len(times) < width:
        return (times, samples) if width <= 1 else (times[:0], samples[:0])
    return sliding_window_view(times, width).mean(axis=-1), sliding_window_view(samples, width, axis=0).mean(axis=-1)


def at_one_rate(pieces: Iterator[list[Signal]], per_frame: Sequence[int], target: int) -> Iterator[Signal]:
    """Consecutive pieces of whole frames as tables with `target` rows a frame. Faster channels are NaN."""
    before: list[Signal] = [np.empty(0)] * len(per_frame)
    piece = next(pieces, None)
    while piece is not None:
        after = next(pieces, None)
        table = np.full((len(piece[0]) // per_frame[0] * target, len(piece)), np.nan)
        for column, (values, count) in enumerate(zip(piece, per_frame, strict=True)):
            if count == target:
                table[:, column] = values
            elif count < target:
                lead = before[column][-1:]
                joined = np.concatenate([lead, values, after[column][:1] if after else []])
                positions = (np.arange(len(joined)) - len(lead)) * target / count
                table[:, column] = interpolate(positions, joined, len(table))
        yield table
        before, piece = piece, after
