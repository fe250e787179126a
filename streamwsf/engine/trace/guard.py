"""Where the gate is held open, whatever its network gives: wherever the heart may do what the model lacks.

The model is the only picture of the truth that the gate has. With no guard, a fitted network bends one ventricular
beat in eight under heavy motion. It also smooths a polymorphic tachycardia, and takes out flutter waves and pacing
spikes.

Each pair of constants is where a guard begins, and where it is complete.
"""

from __future__ import annotations

import math

from streamwsf.dsp.basics import dot, ramp, sigmoid
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.beats import sequence
from streamwsf.engine.beats.sequence import beat_at
from streamwsf.engine.stream import NOISY
from streamwsf.engine.trace.gate_features import AHEAD, Context, Waveforms, place, power_at

FIBRILLATION_SUSPECTED = -2.0  # log-odds
# The network sees the signal at 120 Hz, too coarsely for a pacing spike. That is a burst in the finest band, within the
# first of `SPIKE_FRAMES`, with far less energy out to the second on each side.
SPIKE_FRAMES = (1.25, 2.75)
SPIKE_ALONE = (6.0, 15.0)  # the ratio of those energies
SPIKE_ENERGY = (1.0, 3.0)  # its sum of squares, over the shape's mean square

FIRST_BAND = 3  # under about 22 Hz, which holds most of any beat and little of muscle noise
WRONGLY_DRAWN = (0.1, 0.35)  # the probability that a beat is not there, or not of the usual shape
ONSET_S, END_S = (0.32, 0.24), (0.46, 0.38)  # before and after such a beat. A wide one may be timed by its T wave.
TACHYCARDIA_S = (0.6, 0.5)  # the period
SUSPECTED = (0.06, 0.15)  # the probability that a rejected candidate was a beat after all
COMPLEX_S = (0.12, 0.07)  # on each side of that
# A swing is 0.1 s of the residual, a little ahead. Its power counts against the residual's of late, and against the
# shape's mean square, of which a complex has about 6.
SWING_ALONE, SWING_POWER, MOST_POWER = (8.0, 16.0), (4.0, 8.0), 200.0
SWING_AHEAD_FRAMES, SWING_HOLD_FRAMES, LATELY_FRAMES = 3, 2.5, 45.0
SWING_ODDS = 8.0  # a candidate on a lone swing counts as so many times likelier, since erasing it would hide much
PAUSE_PERIODS = (1.35, 1.6)
IRREGULAR, ECTOPIC = (0.06, 0.12), (0.1, 0.2)  # an arrhythmia's irregularity, or its share of unusual beats
QUIET, QUIET_IN_ARRHYTHMIA = (0.0075, 0.003), (0.3, 0.15)  # the detector's noise
BAND_PER_NOISE = 2.0  # two deviations over the shape's RMS, for each square root of the detector's noise


class Swing(Record):
    lately: float  # the residual's recent power
    held: float  # above 1 while a swing lasts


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
def for_beat_bands(swing: Swing, c: Context, buffer: Floats, w: Waveforms, frame: int, time: float) -> float:
    """The least gain for the bands from `FIRST_BAND` on. Call it once for each `frame` of the waveforms."""
    last, noise = sequence.last_before(c.sequence, time), _noise_at(c, buffer, time)
    lone = _lone_swing(swing, w, frame) * (c.evidence.others == 0)  # with other leads, their evidence settles it
    beats = max(_doubtful_beats(c, last, time), _rejected_candidates(c, time, lone))
    return max(beats, _pause(c, last), ramp(noise, *QUIET), _atrial_waves(c, noise))


@kernel
def _doubtful_beats(c: Context, last: int, time: float) -> float:
    least = 0.0
    for number in range(max(last - 1, 0), min(last + 2, c.sequence.count)):
        beat = beat_at(c.sequence, number)
        since_s = (time - beat.seen) / c.s.fs
        # In a ventricular tachycardia the usual beat is ventricular, and no two need be alike.
        tachycardia = sigmoid(beat.ventricular) * ramp(c.rhythm.period / c.s.fs, *TACHYCARDIA_S)
        doubt = max(1.0 - beat.confidence, beat.unusual_probability, tachycardia)
        wrong = ramp(doubt, *WRONGLY_DRAWN) if beat.drawn else 1.0
        least = max(least, wrong * ramp(-since_s, *ONSET_S) * ramp(since_s, *END_S))
    return least


@kernel
def _rejected_candidates(c: Context, time: float, lone: float) -> float:
    least = 0.0
    for k in range(len(c.decider.times)):
        near = ramp(abs(time - c.decider.times[k]) / c.s.fs, *COMPLEX_S)
        least = max(least, near * ramp(c.decider.rejected[k] * (1.0 + SWING_ODDS * lone), *SUSPECTED))
    return least


@kernel
def _lone_swing(swing: Swing, w: Waveforms, frame: int) -> float:
    """0 to 1: how near a swing is that is as large as a complex, and far larger than those before it."""
    at = frame + SWING_AHEAD_FRAMES
    power = (power_at(w.residual, at - 1) + power_at(w.residual, at) + power_at(w.residual, at + 1)) / 3.0
    lone = ramp(power / (swing.lately + 1e-9), *SWING_ALONE) * ramp(power, *SWING_POWER)
    swing.lately += (min(power_at(w.residual, frame), MOST_POWER) - swing.lately) / LATELY_FRAMES
    swing.held = max(2.0 * lone, swing.held - 1.0 / SWING_HOLD_FRAMES)
    return min(swing.held, 1.0)


@kernel
def _pause(c: Context, last: int) -> float:
    """Between beats that are too far apart there may be a missed beat, lone P waves or the onset of a fibrillation."""
    after = beat_at(c.sequence, last + 1).seen if last + 1 < c.sequence.count else c.sequence.searched_to
    periods = (after - beat_at(c.sequence, last).seen) / c.rhythm.period
    return ramp(periods - 2.0 * c.rhythm.irregularity, *PAUSE_PERIODS)


@kernel
def _atrial_waves(c: Context, noise: float) -> float:
    """In an arrhythmia the residual holds atrial waves, which look like light noise."""
    arrhythmic = max(ramp(c.rhythm.irregularity, *IRREGULAR), ramp(c.rhythm.unusual_share, *ECTOPIC))
    return arrhythmic * ramp(noise, *QUIET_IN_ARRHYTHMIA)


@kernel
def least_uncertainty(c: Context, buffer: Floats, time: float) -> float:
    """Over the scale. What is left in as atrial waves may all be noise."""
    noise = _noise_at(c, buffer, time)
    return BAND_PER_NOISE * math.sqrt(noise) * _atrial_waves(c, noise)


@kernel
def _noise_at(c: Context, buffer: Floats, time: float) -> float:
    """The detector's estimate is for the last second or so, and is therefore read ahead."""
    return float(buffer[NOISY, place(c.s, time, 1.5 * AHEAD)])
