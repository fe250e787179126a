"""Rival readings of one event compete, and the best becomes the next beat."""

from __future__ import annotations

from streamwsf.dsp.basics import copy
from streamwsf.dsp.jit import Record, kernel
from streamwsf.engine.beats.rhythm import BEST_MERIT, settle
from streamwsf.engine.beats.screening import CLEAR, contrast, implausible, stands_clear
from streamwsf.engine.beats.timing import RIDGE_SETTLES, beat_at, exclusion, expected_period
from streamwsf.engine.state import MATCH_BANDS, MAX_BEATS

UNKNOWN_MERIT = 1.0  # less than any match that is offered
ODD_MISFIT = 1.0  # a template that leaves e times what it should is not of this beat's kind
ON_TIME = 0.2  # share of the period


@kernel
def propose_unknown(e: Record, beat: Record) -> None:
    """Offer an event that stands out from the background, in case no template explains it."""
    if implausible(e, beat) or _spoken_for(e, beat):
        return
    if e.rhythm.main >= 0 and beat.time < e.input.sound_since + 2.0 * e.profile.match_s * e.fs:
        return  # it may be the end of a beat that the break hid
    height = contrast(e, beat)
    beat.slot, beat.serial, beat.gain, beat.favour, beat.sure = -1, 0, 1.0, 0.0, False
    beat.merit = UNKNOWN_MERIT * height / (height + CLEAR)
    _enter(e, beat)


@kernel
def propose_match(e: Record, beat: Record) -> None:
    """Offer an event that a template explains better than noise does."""
    r, p = e.rhythm, e.profile
    template = r.templates[beat.slot]
    if beat.slot != r.main and _spoken_for(e, beat):
        return
    if beat.slot != r.main and (p.spiky or not template.established) and implausible(e, beat):
        return
    period = expected_period(e)
    since = beat.time - r.last_sure
    if e.bank.bursting and since > 1.5 * period:
        since -= period  # a burst may have hidden one
    on_time = r.locked and beat.slot == r.main and abs(since - period) < ON_TIME * period
    if p.spiky and beat.misfit > ODD_MISFIT and beat.merit < BEST_MERIT and not on_time:
        return
    beat.sure = beat.merit >= (p.sure_on_time if on_time or not r.locked else p.sure_off_time)
    if beat.merit >= p.sure_on_time:
        beat.favour = template.established + (beat.slot == r.main) + 2.0 * on_time
        _enter(e, beat)


@kernel
def _spoken_for(e: Record, beat: Record) -> bool:
    """Waves have one shape at a time: while its cycles keep coming, another would only be a part of them."""
    r = e.rhythm
    return bool(r.locked and not e.profile.spiky and beat.time - r.last_sure < 1.6 * expected_period(e))


@kernel
def _echo(e: Record, beat: Record) -> bool:
    """Whether a wave is so early and small that it may be the last one's dicrotic wave, or only half a cycle."""
    if e.profile.spiky:
        return False
    early = beat.gain < 0.7 and beat.time - e.rhythm.last_sure < 0.75 * e.rhythm.period
    return bool(early or (beat.misfit > ODD_MISFIT and beat.merit < e.profile.sure_off_time))


@kernel
def _enter(e: Record, beat: Record) -> None:
    """Make `beat` the pending one, unless it is too close to a better or a settled one."""
    r, m = e.rhythm, e.matcher
    if beat.time < e.input.sound_since or e.input.faulty > e.hop:
        return
    if not e.profile.spiky and r.main < 0 and e.now - e.input.sound_since < RIDGE_SETTLES * e.profile.spectrum_s * e.fs:
        return  # only the ridge tells a wave from its second harmonic
    if r.count and beat.time - beat_at(r, r.count - 1).time < exclusion(e):
        rival = beat_at(r, r.count - 1)
        if not r.pending or beat.merit + beat.favour <= rival.merit + rival.favour:
            return
        r.count -= 1
    else:
        settle(e)
    beat.clear = stands_clear(e, beat)
    beat.drawn = beat.sure and r.locked and r.templates[beat.slot].established and not _echo(e, beat)
    beat.follows = not r.broken
    r.beats[r.count % MAX_BEATS] = beat
    r.count, r.pending = r.count + 1, True
    for band in range(MATCH_BANDS):
        copy(m.kept[band], m.probe[band, : m.taps])
