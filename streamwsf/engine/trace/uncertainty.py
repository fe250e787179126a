"""The error band of a profile that has no gate: a plain estimate of the error's variance.

One part is the Wiener filter's own posterior variance. The other is the share of the kept residual that may be noise.
"""

from __future__ import annotations

import math

from streamwsf.dsp.basics import dot
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.stream import Stream

DEVIATIONS = 1.96  # hold 95 % of a normal distribution
MEMORY_HOPS = 5.0  # of the kept residual's power


class Error(Record):
    kept_power: float
    doubtful: float  # the variance that the kept residual added at the end of the last hop


@kernel
def estimate(error: Error, s: Stream, noisy: float, kept: Floats, variance: Floats) -> None:
    """Turn the Wiener filter's `variance` into the error band, in place. `noisy` runs from 0 to 1."""
    power, alpha = dot(kept, kept) / s.hop, min(s.hop / (MEMORY_HOPS * s.profile.hop_s * s.fs), 1.0)
    error.kept_power += alpha * (power - error.kept_power)
    share = s.profile.doubt[0] + (s.profile.doubt[1] - s.profile.doubt[0]) * math.sqrt(noisy)
    before, error.doubtful = error.doubtful, share * max(power, error.kept_power)
    for i in range(s.hop):
        doubtful = max(error.doubtful, before + (error.doubtful - before) * (i + 1) / s.hop)
        variance[i] = DEVIATIONS * math.sqrt(s.profile.wiener_error * variance[i] + doubtful)
