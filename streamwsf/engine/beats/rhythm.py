"""Whether the beats make a rhythm: gaining the lock and giving it up."""

from __future__ import annotations

from streamwsf.dsp.basics import clip, dot
from streamwsf.dsp.jit import Record, kernel
from streamwsf.engine import condition
from streamwsf.engine.beats.screening import contrast, like_motion, relative_size, retract_p_wave
from streamwsf.engine.beats.templates import learn_interval, learn_template, standing, start_shape
from streamwsf.engine.beats.timing import beat_at, exclusion, expected_period

BEST_MERIT = 16.0  # no single beat counts for more toward a lock
TOLL = 4.0  # about the merit of the best match that noise offers in one cycle
FAINT = 0.03  # a blip with this share of the power around it is no evidence of a rhythm
RESTLESS = 3.0  # a background this many times the white noise is not just noise
ESTABLISHED = 3  # beats of one shape
FORGET_LOSSES = 20.0


@kernel
def settle(e: Record) -> None:
    """The pending beat has no more rivals: learn from it, and count it toward a lock."""
    r, p = e.rhythm, e.profile
    if not r.pending:
        return
    beat = beat_at(r, r.count - 1)
    r.pending = r.broken = False
    if beat.slot < 0:
        start_shape(e, beat)
        r.evidence = max(r.evidence - TOLL, 0.0)
        return
    template = r.templates[beat.slot]
    if not beat.sure or template.serial != beat.serial:
        return
    if p.spiky and template.established:
        retract_p_wave(e, beat)
    learn_template(e, template, beat)
    learn_interval(e, beat)
    evidence = _evidence(e, beat)
    r.merit += (min(beat.merit, 1.5 * BEST_MERIT) - r.merit) / 6 if r.locked else -r.merit
    r.evidence = clip(r.evidence + evidence, 0.0, 2 * p.evidence)
    template.evidence = max(template.evidence + evidence, 0.0)
    if template.count >= ESTABLISHED and template.evidence >= p.evidence:
        template.established = True
        if not r.locked and r.evidence >= p.evidence:
            r.locked, r.main, e.warming = True, beat.slot, False
    beat.sure = template.established or not r.locked
    if beat.sure:
        r.last_sure = beat.time
    if r.locked and template.established and standing(template) > standing(r.templates[r.main]):
        r.main = beat.slot


@kernel
def _evidence(e: Record, beat: Record) -> float:
    """What a matched beat adds to the case for a rhythm: its merit, less what noise could have earned in its place."""
    r, p = e.rhythm, e.profile
    if beat.power[0] + beat.power[1] + beat.power[2] < FAINT * e.signal_power:
        return 0.0
    toll = TOLL
    m = e.matcher
    restless = dot(m.noise[:], m.weights[:]) > RESTLESS * e.bank.white * dot(m.white_gain[:], m.weights[:])
    if p.spiky and restless and contrast(e, beat) < p.stands_out:
        toll += 1.5 * TOLL  # with no quiet around it, it may be one wave of a fibrillation
    if not r.locked:
        toll += TOLL * (beat.time - r.last_sure > 1.6 * expected_period(e))
        toll += TOLL * max(beat.misfit - 0.5, 0.0)
        if r.main >= 0 and relative_size(e, beat) < p.smallest:
            toll += 2 * TOLL  # what is left when a pulse stops is small too
    evidence: float = min(beat.merit - toll, BEST_MERIT - TOLL)
    if p.spiky and r.main >= 0 and evidence > 0.0 and like_motion(e, beat):
        evidence *= 0.15
    return evidence


@kernel
def keep_time(e: Record) -> None:
    """Once a hop: settle a beat whose rivals' time is up, and give up a rhythm that has stopped."""
    r = e.rhythm
    looked_to = e.now - e.matcher.lag
    if r.pending and looked_to - beat_at(r, r.count - 1).time > exclusion(e):
        settle(e)
    r.ridge_longer = r.ridge_longer + e.hop if e.fs / e.spectra[0].ridge_hz > 1.6 * r.period else 0.0
    patience = max(e.profile.lost_s * e.fs, 1.5 * r.period)
    last = r.last_sure
    if r.pending and beat_at(r, r.count - 1).drawn:
        last = beat_at(r, r.count - 1).time
    if e.input.faulty > e.hop:
        r.broken = True
    if (looked_to - last > patience and not e.ended) or (r.locked and r.evidence == 0.0) or condition.interrupted(e):
        r.broken |= r.locked
        r.locked, r.evidence = False, 0.0
    # The usual beat's size says nothing about a new lead. Lone P waves can go on, so a complex is never just forgotten.
    new_lead = last < e.input.sound_since < looked_to - patience
    if not r.locked and (new_lead or (not e.profile.spiky and looked_to - last > FORGET_LOSSES * patience)):
        r.main = -1
