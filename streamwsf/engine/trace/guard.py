"""Where the gate is held open, whatever its network gives: wherever the heart may do what the model lacks.

The model is the only picture of the truth that the gate has. With no guard, a fitted network bends one ventricular
beat in eight under heavy motion, and three quarters of those are beats that the engine knows to be unusual.
"""

from __future__ import annotations

from streamwsf.dsp.basics import dot, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine.beats import sequence
from streamwsf.engine.beats.sequence import beat_at
from streamwsf.engine.trace.gate_features import Context, place

FIRST_BAND = 3  # under about 22 Hz, which holds most of any beat and little of muscle noise
FIBRILLATION_SUSPECTED = -2.0  # log-odds
# Each pair is where the guard begins, and where it is complete.
WRONGLY_DRAWN = (0.1, 0.35)  # the probability that a beat is not there, or not of the usual shape
ONSET_S, END_S = (0.2, 0.13), (0.46, 0.38)  # before and after such a beat: from its complex to the end of its T wave
SUSPECTED = (0.06, 0.15)  # the probability that a rejected candidate was a beat after all
COMPLEX_S = (0.12, 0.07)  # on each side of that
# The network sees the signal at 120 Hz, too coarsely for a pacing spike. That is a burst in the finest band, within the
# first of `SPIKE_FRAMES`, with far less energy out to the second on each side.
SPIKE_FRAMES = (1.25, 2.75)
SPIKE_ALONE = (6.0, 15.0)  # the ratio of those energies
SPIKE_ENERGY = (1.0, 3.0)  # its sum of squares, over the shape's mean square


@kernel
def for_every_band(c: Context, finest: Floats, time: float) -> float:
    """The least gain with no model, or at a pacing spike. `finest` is the residual's finest band."""
    if not c.locked or c.evidence.fibrillation > FIBRILLATION_SUSPECTED:
        return 1.0
    inner, outer = SPIKE_FRAMES
    beside = max(_energy(c, finest, time, -outer, -inner), _energy(c, finest, time, inner, outer))
    here = _energy(c, finest, time, -inner, inner)
    return ramp(here / (beside + 1e-9), *SPIKE_ALONE) * ramp(here, *SPIKE_ENERGY)


@kernel
def _energy(c: Context, band: Floats, time: float, first: float, last: float) -> float:
    part = band[c.bank.margin + place(c.s, time, first) : c.bank.margin + place(c.s, time, last)]
    return dot(part, part) / c.scale**2


@kernel
def for_beats(c: Context, time: float) -> float:
    """The least gain where a beat may be that the model lacks, for the bands from `FIRST_BAND` on."""
    last, least = sequence.last_before(c.sequence, time), 0.0
    for number in range(max(last - 1, 0), min(last + 2, c.sequence.count)):
        beat = beat_at(c.sequence, number)
        since_s = (time - beat.seen) / c.s.fs
        wrong = ramp(max(1.0 - beat.confidence, beat.unusual_probability), *WRONGLY_DRAWN) if beat.drawn else 1.0
        least = max(least, wrong * ramp(-since_s, *ONSET_S) * ramp(since_s, *END_S))
    for k in range(len(c.decider.times)):
        near = ramp(abs(time - c.decider.times[k]) / c.s.fs, *COMPLEX_S)
        least = max(least, near * ramp(c.decider.rejected[k], *SUSPECTED))
    return least
