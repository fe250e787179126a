"""A figure of a recording before and after denoising, gathered in bounded memory."""

from pathlib import Path
from typing import Any

import numpy as np

from streamwsf.engine.results import State
from streamwsf.io.chunk import Chunk, ChunkQueue, join
from streamwsf.io.writers.figures import new_figure

_MOST_CHANNELS = 8
_MOST_BINS = 4000
_DETAIL_FROM_S, _DETAIL_TO_S = 30, 90  # The engine has settled by then. A shorter recording shows its end.
_DETAIL_CYCLES = 10
_RAW, _DENOISED, _UNLOCKED = "0.65", "#0b5cad", "#fbeccb"


class Overview:
    def __init__(self) -> None:
        self._detail: list[Chunk] = []
        self._bins: list[Chunk] = []  # Pairs of rows: the least and the greatest values of `_width` samples.
        self._width = 2

    def add(self, rows: Chunk) -> None:
        if not self._detail:
            self._waiting = ChunkQueue(rows.layout)
        if sum(map(len, self._detail)) < _DETAIL_TO_S * rows.layout.fs:
            self._detail.append(rows)
        self._waiting.push(rows)
        self._bins.append(_extremes(self._waiting.pop(len(self._waiting) // self._width * self._width), self._width))
        while sum(map(len, self._bins)) > 2 * _MOST_BINS:
            self._bins, self._width = [_extremes(join(self._bins), 4)], 2 * self._width

    def draw(self, path: Path, title: str) -> None:
        whole, detail = join([*self._bins, self._waiting.pop(len(self._waiting))]), join(self._detail)
        labels = whole.layout.channels
        channels = [label.removesuffix(".raw") for label in labels if label.endswith(".raw")][:_MOST_CHANNELS]
        with new_figure(path, f"{title} (shaded where not locked)", (14, 0.6 + 3.4 * len(channels))) as figure:
            grid = figure.subplots(2 * len(channels), 2, squeeze=False, width_ratios=(2, 3))
            for at, channel in enumerate(channels):
                for column, rows in enumerate((whole, _some_cycles(detail, channel))):
                    _before_and_after(grid[2 * at : 2 * at + 2, column], rows, channel)
            for axes in grid[-1]:
                axes.set_xlabel("Time (s)")


def _extremes(rows: Chunk, width: int) -> Chunk:
    if not len(rows):
        return rows
    starts = np.arange(0, len(rows), width)
    pairs = np.stack([np.fmin.reduceat(rows.samples, starts), np.fmax.reduceat(rows.samples, starts)], axis=1)
    return Chunk(rows.layout, pairs.reshape(2 * len(starts), -1), np.repeat(rows.times[starts], 2))


def _column(rows: Chunk, label: str) -> np.ndarray:
    return rows.samples[:, rows.layout.channels.index(label)]


def _some_cycles(rows: Chunk, channel: str) -> Chunk:
    rates = _column(rows, f"{channel}.rate")
    per_minute = np.nanmedian(rates) if np.isfinite(rates).any() else 60
    length = round(_DETAIL_CYCLES * 60 / per_minute * rows.layout.fs)
    start = max(min(round(_DETAIL_FROM_S * rows.layout.fs), len(rows) - length), 0)
    return rows[start : start + length]


def _before_and_after(pair: Any, rows: Chunk, channel: str) -> None:
    unlocked = _column(rows, f"{channel}.state") != State.LOCKED
    for axes, field, colour in zip(pair, ("raw", "denoised"), (_RAW, _DENOISED), strict=True):
        label = f"{channel}.{field}"
        unit = rows.layout.units[rows.layout.channels.index(label)]
        axes.plot(rows.times, _column(rows, label), color=colour, lw=0.8)
        axes.set_ylabel(f"{channel} {field}" + (f" ({unit})" if unit else ""))
        axes.margins(x=0)
    pair[1].fill_between(rows.times, 0, 1, where=unlocked, transform=pair[1].get_xaxis_transform(), color=_UNLOCKED)
    pair[1].sharex(pair[0])
