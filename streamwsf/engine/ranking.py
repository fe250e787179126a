"""Quantiles of the last few hops."""

from __future__ import annotations

from typing import Annotated

from streamwsf.dsp.basics import rank_in
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.stream import Stream

MAX_RANKED = 128


class Ranking(Record):
    """A sliding window that is kept sorted."""

    size: int
    seen: int
    count: int
    recent: Annotated[Floats, MAX_RANKED]
    ranked: Annotated[Floats, MAX_RANKED]


def prepare(ranking: Ranking, s: Stream, hops: int) -> None:
    """A window as long as `hops` of the profile's own hops."""
    ranking.size = min(max(round(hops * s.profile.hop_s * s.fs / s.hop), 5), MAX_RANKED)


@kernel
def push(ranking: Ranking, value: float) -> None:
    ranking.count = rank_in(ranking.recent[: ranking.size], ranking.ranked, ranking.seen, value)
    ranking.seen += 1


@kernel
def quantile(ranking: Ranking, share: float) -> float:
    """0 until something has been pushed."""
    value: float = ranking.ranked[int(share * ranking.count)] if ranking.count else 0.0
    return value
