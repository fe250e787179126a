"""Running quantiles over the last few hops."""

from __future__ import annotations

from typing import Annotated

from streamwsf.dsp.basics import rank_in
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.stream import Stream

MAX_RANKED = 128


class SortedWindow(Record):
    """A sliding window that is kept sorted."""

    size: int
    seen: int
    count: int
    recent: Annotated[Floats, MAX_RANKED]
    ranked: Annotated[Floats, MAX_RANKED]


def prepare(window: SortedWindow, s: Stream, hops: int) -> None:
    """A window as long as `hops` of the profile's own hops."""
    window.size = min(max(round(hops * s.profile.hop_s * s.fs / s.hop), 5), MAX_RANKED)


@kernel
def push(window: SortedWindow, value: float) -> None:
    window.count = rank_in(window.recent[: window.size], window.ranked, window.seen, value)
    window.seen += 1


@kernel
def quantile(window: SortedWindow, share: float) -> float:
    """0 until something has been pushed."""
    value: float = window.ranked[int(share * window.count)] if window.count else 0.0
    return value
