"""Is this a beat? Add the witness's log-odds to those of the shape and of the timing, and decide once."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import chance, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine import witness
from streamwsf.engine.beats import templates
from streamwsf.engine.beats.matching import Matcher
from streamwsf.engine.beats.rhythm import Rhythm
from streamwsf.engine.beats.templates import Templates
from streamwsf.engine.beats.train import Beat, Train, beat_at
from streamwsf.engine.spectrum import Grid, Spectrum, size_at
from streamwsf.engine.stream import SOUND, Stream, time_at
from streamwsf.engine.witness import FIRST_LAG, KEPT, LAGS, Witness

COMMIT = 0.35  # share of a matched stretch: the last word is due before the output comes this close to a beat
ON_TIME, STEADY = 0.2, 0.06  # shares of the period
MOST_MERIT, USUAL_MERIT = 20.0, 32.0  # that counts: for a shape that may be a T wave or a fetus, and for the usual one
ALIKE = 0.9  # correlation
# These weights of the evidence, and the profiles', start from a logistic regression on patients whom the witness had
# not seen. It has already heard the last few beats, so shape and timing add less than they would alone.
WITNESS, DUE, EARLY, REPEATS = 0.8, 1.0, 1.0, 2.0
JOLT, JOLTING = 3.0, (0.03, 0.15)  # log-odds, and the witness's noise at which they count
MISSED_S = (15.0, 30.0)  # for how long the usual beat is missed
T_WAVE_S = (0.28, 0.38)  # after its beat, at 60 a minute; like QT it follows the square root of the interval
SHARED = 0.3  # in place of the shape's say, where leads are pooled
# A P wave is in every lead too. So being small counts against an event unless it is much plainer in another lead.
AGREEING = 1.5  # the pooled log-odds over a lead's own, if all leads agree
PLAINER = (1.0, 3.0)  # log-odds that the other leads add beyond that


@kernel
def last_word_to(w: Witness, s: Stream) -> float:
    """Events up to this time are settled now: the witness has no more to say of them, or the output needs them."""
    due = time_at(s, s.out + s.hop) + COMMIT * s.profile.match_s * s.fs
    return max(witness.time_of(w, s.now, w.ear.frames - FIRST_LAG - LAGS), due)


@kernel
def weigh(
    w: Witness,
    frame: int,
    spectrum: Spectrum,
    grid: Grid,
    t: Templates,
    m: Matcher,
    r: Rhythm,
    train: Train,
    s: Stream,
    faults: Floats,
    work: Floats,
) -> float:
    """Describe the event at `frame` in the place of the train's next beat, and return the log-odds that it is one."""
    beat, before = beat_at(train, train.count), beat_at(train, train.count - 1)
    beat.seen = witness.time_of(w, s.now, witness.middle(w, frame))
    beat.ventricular = w.joint.odds[1, frame % KEPT] if s.profile.spiky else 0.0
    turns = (beat.seen - before.seen) / r.period if train.count else math.inf
    templates.identify(t, m, s, beat, r.locked and abs(turns - 1.0) < ON_TIME, w.noise, work)
    if _in_gap(s, faults, beat.seen) or (train.count and beat.time - before.time < 0.75 * s.fs / s.profile.band_hz[1]):
        return -math.inf
    odds: float = WITNESS * w.joint.odds[w.train, frame % KEPT] + s.profile.benefit
    odds += _by_timing(r, turns, beat.slot == t.main and beat.likeness > ALIKE)
    odds += _by_absence(t, s, beat, r.period, w.joint.noise) if s.profile.spiky else 0.0
    if w.joint.others:  # one lead's shapes and ridge must not part it from the rest
        plainer = w.joint.odds[w.train, frame % KEPT] - AGREEING * max(w.odds[w.train, frame % KEPT], 0.0)
        odds += SHARED - AGREEING * _oddness(t, s, beat, r.period) * (1.0 - ramp(plainer, *PLAINER))
    else:
        odds += _by_shape(t, s, beat, r.period) + (_by_ridge(spectrum, grid, s, beat, before) if train.count else 0.0)
    beat.confidence, beat.usual = chance(odds), _usual(t, beat)
    beat.drawn = r.locked and templates.established(t, beat)
    return odds


@kernel
def _in_gap(s: Stream, faults: Floats, time: float) -> bool:
    """A few samples that are missing hide no beat."""
    place, half = int(time) - time_at(s, 0), int(0.1 * s.profile.match_s * s.fs)
    sound = 0
    for at in (place - half, place, place + half):
        sound += faults[min(max(at, 0), s.length - 1)] == SOUND
    return sound == 0


@kernel
def _by_shape(t: Templates, s: Stream, beat: Beat, period: float) -> float:
    """A known shape speaks for a beat, and an odd one against it."""
    merit = min(_merit(t, beat), USUAL_MERIT if beat.slot == t.main else MOST_MERIT)
    return s.profile.per_merit * merit - _oddness(t, s, beat, period)


@kernel
def _oddness(t: Templates, s: Stream, beat: Beat, period: float) -> float:
    """Log-odds against an event that is unlike the usual beat, and far smaller or larger.

    A like shape at another size may be a change of gain, but not between two usual complexes, as a fetus's is.
    """
    odd = s.profile.small * ramp(-beat.size, 0.4, 2.5) + s.profile.large * ramp(beat.size, 1.0, 2.0)
    due = ramp((beat.seen - t.last_usual) / period, 0.7, 0.9) if s.profile.spiky else 1.0
    unlike = templates.remembered(t, s) * (1.0 - ramp(beat.likeness, 0.85, 0.95) * due)
    return odd * unlike


@kernel
def _by_absence(t: Templates, s: Stream, beat: Beat, period: float, noise: float) -> float:
    """Once the usual beats have stopped in a noisy lead, the witness's ear opens, and a jolt sounds like a beat."""
    since = beat.seen - t.last_usual
    stopped = (t.main >= 0) * ramp(since / period, 1.4, 2.3) * (1.0 - ramp(since / s.fs, *MISSED_S))
    known = max(ramp(beat.likeness - 0.3 * abs(beat.size), 0.7, 0.9), ramp(_merit(t, beat), 8.0, 16.0))
    return -JOLT * stopped * ramp(noise, *JOLTING) * (1.0 - known)


@kernel
def _merit(t: Templates, beat: Beat) -> float:
    return beat.merit if templates.established(t, beat) else 0.0


@kernel
def _by_timing(r: Rhythm, turns: float, usual: bool) -> float:
    """In a regular rhythm a beat is likelier when it is due, and in any it is less so very early.

    Before a lock only the `usual` shape, at a steady pace, counts as being due.
    """
    if not r.locked:
        return DUE * math.exp(-0.5 * ((turns - 1.0) / STEADY) ** 2) * usual
    due = math.exp(-0.5 * ((turns - 1.0) / (0.03 + 1.2 * r.irregularity)) ** 2)
    return DUE * (due - 0.3) * (1.0 - ramp(r.irregularity, 0.03, 0.2)) - EARLY * (1.0 - ramp(turns, 0.35, 0.7))


@kernel
def _by_ridge(spectrum: Spectrum, grid: Grid, s: Stream, beat: Beat, before: Beat) -> float:
    """An event in the middle of the ridge's cycle is part of that cycle, unless the STFT shows its own rate too.

    In an ECG only a T wave can be such a part. A wave that repeats the usual one, a whole cycle later, is the next.
    """
    since = beat.seen - before.seen
    turns = since * spectrum.ridge_hz / s.fs
    part = (1.0 - ramp(turns, 0.56, 0.7)) * (1.0 - ramp(size_at(spectrum, grid, s.fs / since), 0.1, 0.4))
    part *= ramp(before.confidence, 0.55, 0.85)  # or the lesser wave, once taken, would shut out the greater
    if s.profile.spiky:
        return -s.profile.early_by_ridge * part * (1.0 - ramp(turns / math.sqrt(spectrum.ridge_hz), *T_WAVE_S))
    repeats = ramp(beat.likeness - abs(beat.size) * 0.2, 0.93, 0.98) * (1.0 - ramp(abs(turns - 1.0), 0.08, 0.2))
    return REPEATS * repeats - s.profile.early_by_ridge * part


@kernel
def _usual(t: Templates, beat: Beat) -> bool:
    """Weighs whether it is more ventricular than the usual beat, of another size, or of another shape."""
    if t.main < 0:
        return beat.ventricular <= 0.0
    stranger = max(0.7 * (beat.ventricular - max(t.slots[t.main].ventricular, -4.0)), -1.5)
    unlike = 3.0 * abs(beat.size) + 3.0 * (1.0 - ramp(beat.likeness, 0.5, 0.85))
    return stranger + unlike < (3.5 if beat.slot == t.main else 1.0)
