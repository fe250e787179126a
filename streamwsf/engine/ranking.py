"""Quantiles of the last few hops."""

from __future__ import annotations

from streamwsf.dsp.basics import rank_in
from streamwsf.dsp.jit import Record, kernel


@kernel
def push(ranking: Record, value: float) -> None:
    ranking.count = rank_in(ranking.recent[: ranking.size], ranking.ranked, ranking.seen, value)
    ranking.seen += 1


@kernel
def quantile(ranking: Record, share: float) -> float:
    """0 until something has been pushed."""
    value: float = ranking.ranked[int(share * ranking.count)] if ranking.count else 0.0
    return value
