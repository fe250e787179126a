"""The penalised ridge of a time-frequency picture, by dynamic programming."""

from __future__ import annotations

from streamwsf.dsp.jit import Floats, kernel


@kernel
def extend(scores: Floats, column: Floats, smoothness: float, reach: int, jump: float, work: Floats) -> int:
    """Extend the best path to each bin by one column, and return the bin where the best of them ends.

    A step of d ≤ `reach` bins costs `smoothness`·d², as in the paper; any other costs `jump`, so the ridge leaves a
    track once the evidence for another has added up to that. The best score is kept at 0.
    """
    n = len(scores)
    for j in range(n):
        work[j] = max(scores[j], -jump)
    for step in range(1, min(reach, n - 1) + 1):
        cost = smoothness * step * step
        higher, above = scores[step:], work[step:]
        for j in range(n - step):
            work[j] = max(work[j], higher[j] - cost)
        for j in range(n - step):
            above[j] = max(above[j], scores[j] - cost)
    best = 0
    for j in range(n):
        work[j] += column[j]
        if work[j] > work[best]:
            best = j
    for j in range(n):
        scores[j] = work[j] - work[best]
    return best
