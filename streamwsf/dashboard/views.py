"""The board as JSON: the current values for anyone, and the page's increments."""

import math
from typing import Any

import numpy as np

from streamwsf.dashboard.board import Board, Stream
from streamwsf.dashboard.history import History
from streamwsf.io.chunk import Chunk

API_VERSION = 1
_DRAWN_HZ = 500  # A screen shows no more.
_OVERVIEW_S = 16.0

Cursor = tuple[int, int, int, int, int]
"""A stream's key, and the rows of raw, denoised and model, and the spectra, that the page has had."""


def current(board: Board) -> dict[str, Any]:
    """The body of /api/streams."""
    with board.lock:
        now = board.clock()
        streams = [_values(board, stream, now) for stream in board.streams.values() if "model" in stream.histories]
    return {"version": API_VERSION, "streams": streams}


def _values(board: Board, stream: Stream, now: float) -> dict[str, Any]:
    traces = stream.histories.get("denoised")
    units = {} if traces is None else dict(zip(traces.layout.channels, traces.layout.units, strict=True))
    channels = [
        {
            "label": reading.channel,
            "unit": units.get(reading.channel, ""),
            "state": reading.state.name,
            "rate": reading.rate,
            "order": reading.order,
            "quality": reading.quality,
        }
        for reading in stream.readings(now)
    ]
    fs = math.nan if traces is None else traces.layout.fs
    return {"name": stream.name, "source": stream.source, "fs": fs, "lag_s": board.lag_s(stream), "channels": channels}


def increments(board: Board, cursors: list[Cursor], detail: bool) -> dict[str, Any]:
    """Every stream's values, and for those that the page shows, whatever it has not had. The server keeps nothing."""
    wanted, streams = {cursor[0]: cursor[1:] for cursor in cursors}, []
    for stream in list(board.streams.values()):
        if "model" not in stream.histories:
            continue
        with board.lock:  # One stream at a time, so that the service never waits for long.
            now = board.clock()
            entry = _values(board, stream, now) | {"key": stream.key, "quiet_s": now - stream.heard_at}
            entry["hop_s"] = 1 / stream.histories["model"].layout.fs
            if stream.key in wanted:
                raw, denoised, model, spectra = wanted[stream.key]
                entry["denoised"] = _rows(stream.histories.get("denoised"), denoised, detail)
                entry["model"] = _rows(stream.histories["model"], model, detail)
                if detail:
                    entry["raw"] = _rows(board.raw_of(stream), raw, detail)
                    entry["spectra"] = [column for column in stream.spectra if column[0] > spectra]
                    entry["shapes"] = stream.shapes if entry["spectra"] else None
        streams.append(entry)
    return {"run": board.run, "streams": streams}


def _rows(history: History | None, had: int, detail: bool) -> dict[str, Any] | None:
    if history is None:
        return None
    had = 0 if had > history.count else had
    rows = _thinned(history.since(had if detail else max(had, history.count - round(_OVERVIEW_S * history.layout.fs))))
    with np.errstate(over="ignore"):
        values = rows.samples.T.astype("<f4").tobytes()
    return {
        "count": history.count,
        "labels": rows.layout.channels,
        "times": rows.times.astype("<f8").tobytes(),
        "values": values,
    }


def _thinned(rows: Chunk) -> Chunk:
    """The least and the greatest of each few samples, so that no peak or gap is lost."""
    width = int(2 * rows.layout.fs / _DRAWN_HZ)
    if width <= 2 or not len(rows):
        return rows
    starts = np.arange(0, len(rows), width)
    pairs = np.stack([np.minimum.reduceat(rows.samples, starts), np.maximum.reduceat(rows.samples, starts)], axis=1)
    return Chunk(rows.layout, pairs.reshape(2 * len(starts), -1), np.repeat(rows.times[starts], 2))
