"""The paper's four order criteria (section 3). Each is minimised."""

from __future__ import annotations

import math

from streamwsf.dsp.jit import Floats, kernel

WANG_C = 2.1
"""Just above 2, the least that is consistent in white noise."""


@kernel
def gcv(mse: float, order: int, count: float) -> float:
    """Generalised cross-validation: N²·MSE / (N − 2r − 1)²."""
    free = count - 2 * order - 1
    return mse * (count / free) ** 2 if free > 0 else math.inf


@kernel
def risk(mse: float, order: int, count: float, noise_variance: float) -> float:
    """Unbiased risk: MSE + 2σ²(2r + 1)/N."""
    return mse + 2.0 * noise_variance * (2 * order + 1) / count


@kernel
def wang(mse: float, order: int, count: float, c: float) -> float:
    """Wang: log MSE + c·r·log N / N."""
    return math.log(mse) + c * order * math.log(count) / count


@kernel
def kavalieris(autocovariance: Floats, order: int, count: float, work: Floats) -> float:
    """Kavalieris-Hannan: the least over h of log σ²(h) + (5r + h)·log N / N.

    σ²(h) is the prediction variance of the AR(h) model of the residual, for h from 1 to the last lag given.
    `work` is two rows as long as `autocovariance`.
    """
    lags = len(autocovariance)
    ahead, behind = work[0, :lags], work[1, :lags]
    for lag in range(lags):
        ahead[lag] = behind[lag] = autocovariance[lag]
    penalty = math.log(count) / count
    step, cost, best = math.exp(penalty), 1.0, math.inf
    for h in range(1, lags):  # Schur's recursion; behind[0] is σ²(h)
        later = ahead[h:]
        reflection = later[0] / behind[0]
        if not abs(reflection) < 1.0:
            break
        for i in range(len(later)):
            later[i], behind[i] = later[i] - reflection * behind[i], behind[i] - reflection * later[i]
        cost *= step
        best = min(best, behind[0] * cost)
    return math.log(best if best < math.inf else autocovariance[0]) + 5 * order * penalty
