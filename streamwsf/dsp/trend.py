"""A smooth trend through weighted points."""

from __future__ import annotations

from streamwsf.dsp.jit import Floats, kernel


@kernel
def whittaker(values: Floats, weights: Floats, stiffness: float, trend: Floats, work: Floats) -> None:
    """The `trend` that minimises Σ w·(value − trend)² + stiffness·Σ (second difference of trend)².

    With unit weights it is a low-pass that halves the frequency stiffness^(−1/4) in radians per point. The system has
    five diagonals and is solved by LDLᵀ; `work` is two rows as long as `values`, which has at least four points.
    """
    n = len(values)
    first, second = work[0], work[1]
    pivot_1 = pivot_2 = first_1 = second_1 = second_2 = solved_1 = solved_2 = 0.0
    for i in range(n):
        edge = min(i, n - 1 - i)
        diagonal = weights[i] + stiffness * (1.0 if edge == 0 else 5.0 if edge == 1 else 6.0)
        beside = stiffness * (-2.0 if i == 0 or i == n - 2 else -4.0)
        pivot = diagonal - first_1 * first_1 * pivot_1 - second_2 * second_2 * pivot_2
        inverse = 1.0 / pivot
        solved = weights[i] * values[i] - first_1 * solved_1 - second_2 * solved_2
        first[i], second[i] = (beside - first_1 * second_1 * pivot_1) * inverse, stiffness * inverse
        trend[i] = solved * inverse
        pivot_1, pivot_2, solved_1, solved_2 = pivot, pivot_1, solved, solved_1
        first_1, second_1, second_2 = first[i], second[i], second_1
    trend[n - 2] -= first[n - 2] * trend[n - 1]
    for i in range(n - 3, -1, -1):
        trend[i] -= first[i] * trend[i + 1] + second[i] * trend[i + 2]
