"""What is not a beat: P waves, T waves, and events too small for this patient."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import clip, dot
from streamwsf.dsp.jit import Record, kernel
from streamwsf.engine.beats.timing import beat_at, exclusion, expected_period
from streamwsf.engine.state import MATCH_BANDS

CLEAR = 15.0  # times the background's power
UNCLEAR = 3.0  # an event that does not stand clear must have this many times the profile's `smallest`
BLUNTER = 0.3  # a P or T wave has less than this share of the top band of its QRS complex
T_WAVE_S, LATE_T_WAVE_S = 0.38, 0.54  # at 60 a minute; like QT they follow the square root of the interval
P_WAVE_S = 0.34
SMOOTH = 0.15  # a late T wave has less than this share of its own low band in the middle one; an ectopic beat has more


@kernel
def contrast(e: Record, beat: Record) -> float:
    """The event's power over the background's."""
    return dot(beat.power[:], e.matcher.weights[:]) / dot(e.matcher.noise[:], e.matcher.weights[:])


@kernel
def stands_clear(e: Record, beat: Record) -> bool:
    return bool(contrast(e, beat) > CLEAR and not e.bank.bursting and not e.bank.moving)


@kernel
def relative_size(e: Record, beat: Record) -> float:
    """Power against the usual beat's, in the bands that muscle noise has not filled."""
    usual = e.rhythm.templates[e.rhythm.main].power
    low, middle = beat.power[0] / usual[0], beat.power[1] / usual[1]
    muscular = beat.power[2] > max(beat.power[1], 1.5 * middle * usual[2])
    return float(min(low, middle) if muscular else 0.5 * (low + middle))


@kernel
def like_motion(e: Record, beat: Record) -> bool:
    """Whether it is both smaller and blunter than the usual complex, as the jolts of a tugged electrode are."""
    usual = e.rhythm.templates[e.rhythm.main].power
    return bool(relative_size(e, beat) < 1.0 and beat.power[2] * usual[0] < 2.0 * BLUNTER * usual[2] * beat.power[0])


@kernel
def implausible(e: Record, beat: Record) -> bool:
    """Whether an event of no established shape is too small to be a beat of this patient."""
    r = e.rhythm
    number = _previous(e, beat.time)
    if e.profile.spiky and number >= 0 and _t_wave(e, beat, beat_at(r, number)):
        return True
    if r.main < 0:
        return False
    usual, size = r.templates[r.main].power, relative_size(e, beat)
    if size >= e.profile.smallest * (1.0 if stands_clear(e, beat) else UNCLEAR):
        return False
    # It may be the usual beat at a lower gain, but only with the same spectrum: a P wave is blunter, a ripple quicker.
    if e.profile.spiky:
        return bool(r.locked or like_motion(e, beat))
    unlike = 0.0
    for band in range(MATCH_BANDS):
        unlike = max(unlike, abs(math.log(beat.power[band] / (size * usual[band]) + 1e-30)))
    return bool(r.locked or unlike > 0.7)


@kernel
def _previous(e: Record, time: float) -> int:
    """The number of the beat that an event at `time` would follow, or −1."""
    r = e.rhythm
    rival = r.pending and time - beat_at(r, r.count - 1).time < exclusion(e)
    number: int = r.count - 1 - rival
    return number


@kernel
def _t_wave(e: Record, beat: Record, before: Record) -> bool:
    since_s = (beat.time - before.time) / e.fs / math.sqrt(clip(expected_period(e) / e.fs, 0.6, 1.4))
    if not _blunter(e, beat, before):
        return False
    smooth = beat.power[1] - e.matcher.noise[1] < SMOOTH * beat.power[0]
    return bool(since_s < T_WAVE_S or (since_s < LATE_T_WAVE_S and smooth))


@kernel
def _blunter(e: Record, wave: Record, qrs: Record) -> bool:
    """Whether `wave` has little of the top band beside `qrs`: in all, and for its size."""
    weaker = wave.power[2] - 2.0 * e.matcher.noise[2] < BLUNTER * qrs.power[2]
    return bool(weaker and wave.power[2] * qrs.power[0] < 2.0 * BLUNTER * qrs.power[2] * wave.power[0])


@kernel
def retract_p_wave(e: Record, beat: Record) -> None:
    """Take back the event before `beat` if it now proves to have been its P wave."""
    r = e.rhythm
    before = beat_at(r, r.count - 2)
    if r.count < 2 or beat.time - before.time > P_WAVE_S * e.fs or not _blunter(e, before, beat):
        return
    before.sure = before.clear = False
    if before.slot >= 0 and before.slot != r.main and r.templates[before.slot].serial == before.serial:
        template = r.templates[before.slot]
        template.established, template.evidence, template.presence = False, 0.0, 0.0
