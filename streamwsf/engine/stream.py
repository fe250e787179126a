"""What every step may read and only `hop` changes: the settings, the position, and the layout of the buffer.

Throughout the engine, times are in samples since the start unless a name says otherwise.
"""

from __future__ import annotations

import math
from dataclasses import asdict

from streamwsf.dsp.jit import kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.profiles import Profile
from streamwsf.engine.settings import CRITERIA, Plan

# Rows of the buffer, which holds the past, the hop being published and the look-ahead, in that order.
CLEAN = 0  # the input less `OFFSET` and hum, held level where there is no signal
OFFSET = 1
FAULT = 2
MODEL = 3
BASELINE = 4
MODELLED = 5  # 1 where a drawn cycle accounts for the signal, else 0
BEAT_PROBABILITY = 6  # by the detector
VENTRICULAR_PROBABILITY = 7  # of a beat that is ventricular
NOISY = 8  # and of the signal being too noisy to read
FAST_RECALL = 9  # the mean residual of the last few beats, at this place in the cycle
SLOW_RECALL = 10  # the same over more beats
BUFFER_ROWS = 11

# Values in the row FAULT.
VALID, STUCK, MISSING = 0.0, 1.0, 2.0


class Stream(Record):
    profile: Profile
    fs: float
    hop: int
    ahead_hops: int
    out: int  # where on the buffer the published hop starts
    length: int  # of the buffer
    criterion: int
    components: int
    now: int  # samples taken in by whole hops
    waiting: int  # samples taken in since
    ended: bool  # the input is over, and the gap that follows it is no fault


def prepare(s: Stream, plan: Plan) -> None:
    for name, value in asdict(plan.profile).items():
        setattr(s.profile, name, value)
    s.fs, s.hop, s.ahead_hops, s.components = plan.fs, plan.hop, plan.ahead_hops, plan.components
    s.criterion = CRITERIA.index(plan.criterion)
    s.out = plan.hop * math.ceil(1.1 / plan.profile.slow_hz * plan.fs / plan.hop)
    s.length = s.out + (plan.ahead_hops + 1) * plan.hop


@kernel
def time_at(s: Stream, place: int) -> int:
    """The time of a place on the buffer."""
    return s.now - s.length + place
