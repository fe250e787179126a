"""Is a candidate a beat? The detector's log-odds are added to those of its shape and of its timing."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import ramp, sigmoid
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine.beats import templates
from streamwsf.engine.beats.rhythm import Rhythm
from streamwsf.engine.beats.sequence import Beat, BeatSequence, beat_at
from streamwsf.engine.beats.templates import Templates
from streamwsf.engine.detection import detector
from streamwsf.engine.detection.detector import FIRST_LAG, LAGS, Detector
from streamwsf.engine.stream import VALID, Stream, time_at

DEADLINE_MARGIN = 0.35  # share of a matched stretch: a decision is due before the output comes this close to a beat
STEADY_SPREAD = 0.06  # share of the period
MOST_LLR, USUAL_LLR = 20.0, 32.0  # that counts: for a shape that may be a T wave or a fetus, and for the usual one
ALIKE = 0.9  # correlation
# These weights of the evidence, and the profiles', start from a logistic regression on patients whom the detector had
# not seen. It has already seen the last few beats, so shape and timing add less than they would alone.
DETECTOR, DUE, EARLY, REPEATS = 0.8, 1.0, 1.0, 2.0
JOLT, JOLTING = 3.0, (0.03, 0.15)  # log-odds, and the detector's noise at which they count
MISSED_S = (15.0, 30.0)  # for how long the usual beat is missed
T_WAVE_S = (0.28, 0.38)  # after its beat, at 60 a minute; like QT it follows the square root of the interval
SHARED = 0.3  # in place of the shape's term, where leads are pooled
# A P wave is in every lead too. So being small counts against a candidate unless it is much plainer in another lead.
AGREEING = 1.5  # the pooled log-odds over a lead's own, if all leads agree
PLAINER = (1.0, 3.0)  # log-odds that the other leads add beyond that


@kernel
def deadline(d: Detector, s: Stream) -> float:
    """The decision deadline. Up to this time the detector will revise nothing more, or the output needs a decision."""
    due = time_at(s, s.out + s.hop) + DEADLINE_MARGIN * s.profile.match_s * s.fs
    return max(detector.time_of(d, s.now, d.extractor.frames - FIRST_LAG - LAGS), due)


@kernel
def possible(beat: Beat, sequence: BeatSequence, s: Stream, faults: Floats) -> bool:
    """No beat lies in a gap, or sooner after the last than the band allows."""
    too_soon = beat.time - beat_at(sequence, sequence.count - 1).time < 0.75 * s.fs / s.profile.band_hz[1]
    return not (_in_gap(s, faults, beat.seen) or (sequence.count > 0 and too_soon))


@kernel
def decide(beat: Beat, sequence: BeatSequence, t: Templates, r: Rhythm, s: Stream) -> bool:
    """Set a measured candidate's `confidence`, `usual` and `drawn`, and return whether it is a beat."""
    log_odds = _log_odds(beat, sequence, t, r, s)
    beat.confidence, beat.usual = sigmoid(log_odds), _usual(t, beat)
    beat.drawn = r.locked and templates.established(t, beat)
    return log_odds > 0.0


@kernel
def _log_odds(beat: Beat, sequence: BeatSequence, t: Templates, r: Rhythm, s: Stream) -> float:
    before = beat_at(sequence, sequence.count - 1)
    log_odds: float = DETECTOR * beat.detected + s.profile.beat_bias
    log_odds += _by_timing(r, beat.periods, beat.slot == t.main and beat.correlation > ALIKE)
    log_odds += _by_absence(t, s, beat, r.period, beat.noise) if s.profile.has_qrs else 0.0
    if beat.pooled:  # one lead's shapes and ridge must not part it from the rest
        plainer = beat.detected - AGREEING * max(beat.detected_alone, 0.0)
        log_odds += SHARED - AGREEING * _oddness(t, s, beat, r.period) * (1.0 - ramp(plainer, *PLAINER))
    else:
        log_odds += _by_shape(t, s, beat, r.period) + (_by_ridge(s, beat, before) if sequence.count else 0.0)
    return log_odds


@kernel
def _in_gap(s: Stream, faults: Floats, time: float) -> bool:
    """A few samples that are missing hide no beat."""
    place, half = int(time) - time_at(s, 0), int(0.1 * s.profile.match_s * s.fs)
    valid = 0
    for at in (place - half, place, place + half):
        valid += faults[min(max(at, 0), s.length - 1)] == VALID
    return valid == 0


@kernel
def _by_shape(t: Templates, s: Stream, beat: Beat, period: float) -> float:
    """A known shape speaks for a beat, and an odd one against it."""
    match_llr = min(_match_llr(t, beat), USUAL_LLR if beat.slot == t.main else MOST_LLR)
    return s.profile.per_match_llr * match_llr - _oddness(t, s, beat, period)


@kernel
def _oddness(t: Templates, s: Stream, beat: Beat, period: float) -> float:
    """Log-odds against a candidate that is unlike the usual beat, and far smaller or larger.

    A like shape at another size may be a change of gain, but not between two usual complexes, as a fetus's is.
    """
    odd = s.profile.small * ramp(-beat.size, 0.4, 2.5) + s.profile.large * ramp(beat.size, 1.0, 2.0)
    due = ramp((beat.seen - t.last_usual) / period, 0.7, 0.9) if s.profile.has_qrs else 1.0
    unlike = templates.remembered(t, s) * (1.0 - ramp(beat.correlation, 0.85, 0.95) * due)
    return odd * unlike


@kernel
def _by_absence(t: Templates, s: Stream, beat: Beat, period: float, noise: float) -> float:
    """Once the usual beats have stopped in a noisy lead, the detector's gain rises, and a jolt looks like a beat."""
    since = beat.seen - t.last_usual
    stopped = (t.main >= 0) * ramp(since / period, 1.4, 2.3) * (1.0 - ramp(since / s.fs, *MISSED_S))
    known = max(ramp(beat.correlation - 0.3 * abs(beat.size), 0.7, 0.9), ramp(_match_llr(t, beat), 8.0, 16.0))
    return -JOLT * stopped * ramp(noise, *JOLTING) * (1.0 - known)


@kernel
def _match_llr(t: Templates, beat: Beat) -> float:
    return beat.match_llr if templates.established(t, beat) else 0.0


@kernel
def _by_timing(r: Rhythm, turns: float, usual: bool) -> float:
    """In a regular rhythm a beat is likelier when it is due, and in any it is less so very early.

    Before a lock only the `usual` shape, at a steady pace, counts as being due.
    """
    if not r.locked:
        return DUE * math.exp(-0.5 * ((turns - 1.0) / STEADY_SPREAD) ** 2) * usual
    due = math.exp(-0.5 * ((turns - 1.0) / (0.03 + 1.2 * r.irregularity)) ** 2)
    return DUE * (due - 0.3) * (1.0 - ramp(r.irregularity, 0.03, 0.2)) - EARLY * (1.0 - ramp(turns, 0.35, 0.7))


@kernel
def _by_ridge(s: Stream, beat: Beat, before: Beat) -> float:
    """A candidate in the middle of the ridge's cycle is part of that cycle, unless the STFT shows its own rate too.

    In an ECG only a T wave can be such a part. A wave that repeats the usual one, a whole cycle later, is the next.
    """
    since = beat.seen - before.seen
    turns = since * beat.ridge_hz / s.fs
    part = (1.0 - ramp(turns, 0.56, 0.7)) * (1.0 - ramp(beat.support, 0.1, 0.4))
    part *= ramp(before.confidence, 0.55, 0.85)  # or the lesser wave, once taken, would shut out the greater
    if s.profile.has_qrs:
        return -s.profile.early_by_ridge * part * (1.0 - ramp(turns / math.sqrt(beat.ridge_hz), *T_WAVE_S))
    repeats = ramp(beat.correlation - abs(beat.size) * 0.2, 0.93, 0.98) * (1.0 - ramp(abs(turns - 1.0), 0.08, 0.2))
    return REPEATS * repeats - s.profile.early_by_ridge * part


@kernel
def _usual(t: Templates, beat: Beat) -> bool:
    """Weighs whether it is more ventricular than the usual beat, of another size, or of another shape."""
    if t.main < 0:
        return beat.ventricular <= 0.0
    ventricular = max(0.7 * (beat.ventricular - max(t.slots[t.main].ventricular, -4.0)), -1.5)
    unlike = 3.0 * abs(beat.size) + 3.0 * (1.0 - ramp(beat.correlation, 0.5, 0.85))
    return ventricular + unlike < (3.5 if beat.slot == t.main else 1.0)
