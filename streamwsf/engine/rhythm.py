"""Which events are beats, which shapes recur, and whether they make a rhythm.

"Beat" stands for one cycle of any anchored profile: a heartbeat, a pulse or a breath.
"""

from __future__ import annotations

import math

from streamwsf.dsp.basics import clip, copy, dot
from streamwsf.dsp.jit import Record, kernel
from streamwsf.engine import condition, fitting
from streamwsf.engine.state import MATCH_BANDS, MAX_BEATS, MAX_SHAPES

UNKNOWN_MERIT = 1.0
BEST_MERIT = 16.0  # no single beat counts for more toward a lock
CLEAR = 30.0  # times the background's power
FAINT = 0.03  # a blip with this share of the power around it is no evidence of a rhythm
ON_TIME = 0.2  # share of the period
SHADOW_S, SHADOW = 0.36, 0.5  # an event this soon after a beat, with less than this share of its top band, is its T wave
FAR_SHADOW_S, FAR_SHADOW = 0.54, 0.2  # a late T wave must be smaller, or early ectopic beats would go uncounted
RIDGE_SETTLES = 4.0  # time constants of the STFT's window
TEMPLATE_MEMORY = 24  # beats
ESTABLISHED = 3  # beats of one shape


@kernel
def beat_at(r: Record, number: int) -> Record:
    return r.beats[number % MAX_BEATS]


@kernel
def expected_period(e: Record) -> float:
    """From the ridge; for complexes, which are counted surely, from the last few beats once there is a rhythm."""
    period: float = e.rhythm.period if e.profile.spiky and e.rhythm.locked else e.fs / e.spectra[0].ridge_hz
    return period


@kernel
def _exclusion(e: Record) -> float:
    """Two events closer than this are one beat."""
    shortest: float = e.fs / e.profile.band_hz[1]
    if e.profile.spiky:
        return shortest
    r, period = e.rhythm, expected_period(e)
    if r.locked and r.ridge_longer < RIDGE_SETTLES * e.profile.spectrum_s * e.fs:
        period = min(period, r.period)  # a burst of motion pulls the ridge down for a while
    elif not r.locked and r.main >= 0:
        period = max(period, 0.8 * r.templates[r.main].interval)  # and a pause leaves it anywhere
    return max(0.8 * shortest, 0.55 * period)


@kernel
def _previous(e: Record, time: float) -> int:
    """The number of the beat that an event at `time` would follow, or −1."""
    r = e.rhythm
    rival = r.pending and time - beat_at(r, r.count - 1).time < _exclusion(e)
    number: int = r.count - 1 - rival
    return number


@kernel
def _implausible(e: Record, beat: Record) -> bool:
    """Whether an event of no established shape is too small to be a beat of this patient."""
    r = e.rhythm
    number = _previous(e, beat.time)
    if e.profile.spiky and number >= 0:
        before = beat_at(r, number)
        since_s, sharpness = (beat.time - before.time) / e.fs, beat.power[2] / before.power[2]
        far_s = FAR_SHADOW_S * math.sqrt(clip(expected_period(e) / e.fs, 0.7, 1.4))  # as QT does
        blunt = beat.power[1] + beat.power[2] < FAR_SHADOW * (before.power[1] + before.power[2])
        if (since_s < SHADOW_S and sharpness < SHADOW) or (since_s < far_s and blunt):
            return True
    if r.main < 0:
        return False
    usual, size = r.templates[r.main].power, _size(e, beat)
    if size >= e.profile.smallest * (1.0 if _clear(e, beat) else e.profile.unclear):
        return False
    # It may be the usual beat at a lower gain, but only with the same spectrum: a P wave is blunter, a ripple quicker.
    unlike = 0.0
    for band in range(MATCH_BANDS):
        unlike = max(unlike, abs(math.log(beat.power[band] / (size * usual[band]) + 1e-30)))
    return bool(r.locked or unlike > 0.7)


@kernel
def _clear(e: Record, beat: Record) -> bool:
    m = e.matcher
    return bool(dot(beat.power[:], m.weights[:]) > CLEAR * dot(m.noise[:], m.weights[:]) and not e.bank.bursting)


@kernel
def propose_unknown(e: Record, beat: Record) -> None:
    """Offer an event that stands out from the background, in case no template explains it."""
    r, m = e.rhythm, e.matcher
    if _implausible(e, beat) or (
        r.locked and not e.profile.spiky and beat.time - r.last_sure < 1.6 * expected_period(e)
    ):
        return
    contrast = dot(beat.power[:], m.weights[:]) / dot(m.noise[:], m.weights[:])
    beat.slot, beat.serial, beat.gain, beat.favour, beat.sure = -1, 0, 1.0, 0.0, False
    beat.merit = UNKNOWN_MERIT * contrast / (contrast + CLEAR)
    _enter(e, beat)


@kernel
def propose_match(e: Record, beat: Record) -> None:
    """Offer an event that a template explains better than noise does."""
    r, p = e.rhythm, e.profile
    template = r.templates[beat.slot]
    if r.locked and not p.spiky and beat.slot != r.main and beat.time - r.last_sure < 1.6 * expected_period(e):
        return
    if beat.slot != r.main and (p.spiky or not template.established) and _implausible(e, beat):
        return
    period = expected_period(e)
    since = beat.time - r.last_sure
    on_time = r.locked and beat.slot == r.main and abs(since - period) < ON_TIME * period
    if p.spiky and beat.misfit > p.odd_misfit and beat.merit < p.odd_merit and not on_time:
        return
    beat.sure = beat.merit >= (p.sure_on_time if on_time or not r.locked else p.sure_off_time)
    if beat.merit >= p.sure_on_time:
        beat.favour = template.established + (beat.slot == r.main) + 2.0 * on_time
        _enter(e, beat)


@kernel
def _echo(e: Record, beat: Record) -> bool:
    """Whether a wave is so early and small that it may be the last one's dicrotic wave, or only half a cycle."""
    if e.profile.spiky:
        return False
    early = beat.gain < 0.7 and beat.time - e.rhythm.last_sure < 0.75 * e.rhythm.period
    return bool(early or (beat.misfit > e.profile.odd_misfit and beat.merit < e.profile.sure_off_time))


@kernel
def _enter(e: Record, beat: Record) -> None:
    """Make `beat` the pending one, unless it is too close to a better or a settled one."""
    r, m = e.rhythm, e.matcher
    if beat.time < e.input.sound_since or e.input.faulty > e.hop:
        return
    if not e.profile.spiky and r.main < 0 and e.now - e.input.sound_since < RIDGE_SETTLES * e.profile.spectrum_s * e.fs:
        return  # only the ridge tells a wave from its second harmonic
    if r.count and beat.time - beat_at(r, r.count - 1).time < _exclusion(e):
        rival = beat_at(r, r.count - 1)
        if not r.pending or beat.merit + beat.favour <= rival.merit + rival.favour:
            return
        r.count -= 1
    else:
        settle(e)
    beat.clear = _clear(e, beat)
    beat.drawn = beat.sure and r.locked and r.templates[beat.slot].established and not _echo(e, beat)
    beat.follows = not r.broken
    r.beats[r.count % MAX_BEATS] = beat
    r.count, r.pending = r.count + 1, True
    for band in range(MATCH_BANDS):
        copy(m.kept[band], m.probe[band, : m.taps])


@kernel
def settle(e: Record) -> None:
    """The pending beat has no more rivals: learn from it, and count it toward a lock."""
    r, p = e.rhythm, e.profile
    if not r.pending:
        return
    beat = beat_at(r, r.count - 1)
    r.pending = r.broken = False
    if beat.slot < 0:
        _new_shape(e, beat)
        r.evidence = max(r.evidence - p.toll, 0.0)
        return
    template = r.templates[beat.slot]
    if not beat.sure or template.serial != beat.serial:
        return
    _learn_template(e, template, beat)
    _learn_interval(e, beat)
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
    if r.locked and template.established and _standing(template) > _standing(r.templates[r.main]):
        r.main = beat.slot


@kernel
def _evidence(e: Record, beat: Record) -> float:
    """What a matched beat adds to the case for a rhythm: its merit, less what noise could have earned in its place."""
    r, m, p = e.rhythm, e.matcher, e.profile
    if beat.power[0] + beat.power[1] + beat.power[2] < FAINT * e.signal_power:
        return 0.0
    toll = p.toll
    if p.spiky and dot(beat.power[:], m.weights[:]) < p.stands_out * dot(m.noise[:], m.weights[:]):
        toll += 1.5 * p.toll  # with no quiet around it, it may be one wave of a fibrillation
    if not r.locked:
        toll += p.toll * (beat.time - r.last_sure > 1.6 * expected_period(e))
        toll += p.misfit_toll * max(beat.misfit - 0.5, 0.0)
        if r.main >= 0 and _size(e, beat) < p.smallest:
            toll += 2 * p.toll  # what is left when a pulse stops is small too
    evidence: float = min(beat.merit - toll, BEST_MERIT - p.toll)
    return evidence


@kernel
def _size(e: Record, beat: Record) -> float:
    """Power against the usual beat's. The top band is left out: muscle noise fills it without being a beat."""
    usual = e.rhythm.templates[e.rhythm.main].power
    size: float = 0.5 * (beat.power[0] / usual[0] + beat.power[1] / usual[1])
    return size


@kernel
def _standing(template: Record) -> float:
    """The usual beat is the commonest, and between equals the sharpest."""
    standing: float = template.presence * template.power[2] ** 0.1
    return standing


@kernel
def _new_shape(e: Record, beat: Record) -> None:
    r, slot, least = e.rhythm, 0, math.inf
    for other in range(MAX_SHAPES):
        worth = r.templates[other].presence + 0.2 * r.templates[other].established
        if other != r.main and worth < least:
            slot, least = other, worth
    template = r.templates[slot]
    r.serial += 1
    template.serial = beat.serial = r.serial
    beat.slot = slot
    template.count, template.presence, template.evidence, template.established = 0, 0.0, 0.0, False
    template.interval, template.intervals = min(expected_period(e), e.profile.longest_s * e.fs), 0
    for band in range(MATCH_BANDS):
        template.correlation[0, band] = template.correlation[1, band] = template.correlation[2, band] = 0.0
    _learn_template(e, template, beat)
    fitting.restart(e, e.fits[slot], template.interval)


@kernel
def _learn_template(e: Record, template: Record, beat: Record) -> None:
    m = e.matcher
    for slot in range(MAX_SHAPES):
        e.rhythm.templates[slot].presence *= 1.0 - 1.0 / TEMPLATE_MEMORY
    template.count += 1
    template.presence += 1.0
    pace = 1.0 / min(template.count, TEMPLATE_MEMORY)
    # Gains are measured against the template, so the wave shape must grow and shrink with it.
    growth = 1.0 + pace * (beat.gain - 1.0)
    fitting.rescale(e.fits[beat.slot], growth)
    beat.gain /= growth
    for band in range(MATCH_BANDS):
        taps = template.taps[band, : m.taps]
        for i in range(m.taps):
            taps[i] += pace * (m.kept[band, i] - taps[i])
        template.power[band] = max(dot(taps, taps) / m.taps, 1e-150)


@kernel
def _learn_interval(e: Record, beat: Record) -> None:
    r = e.rhythm
    if r.count < 2 or not beat.follows:
        return
    before = beat_at(r, r.count - 2)
    interval = clip(beat.time - before.time, e.fs / e.profile.band_hz[1], e.fs / e.profile.band_hz[0])
    if before.sure or not r.locked:
        r.period += (0.25 if r.locked else 1.0) * (interval - r.period)
        if before.slot >= 0 and r.templates[before.slot].serial == before.serial:
            template = r.templates[before.slot]
            template.intervals += 1
            template.interval += (min(interval, e.profile.longest_s * e.fs) - template.interval) / min(
                template.intervals, 8
            )


@kernel
def keep_time(e: Record) -> None:
    """Once a hop: settle a beat whose rivals' time is up, and give up a rhythm that has stopped."""
    r = e.rhythm
    looked_to = e.now - e.matcher.lag
    if r.pending and looked_to - beat_at(r, r.count - 1).time > _exclusion(e):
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


@kernel
def rate(e: Record, time: float) -> float:
    """Beats a minute over the profile's window up to `time`.

    A doubtful event counts if it is far above the noise, or if the sure beats around it leave room for it.
    """
    r = e.rhythm
    total, count, later, later_sure, joined = 0.0, 0, -1.0, -1.0, False
    for number in range(r.count - 1, max(r.count - MAX_BEATS, 0) - 1, -1):
        beat = beat_at(r, number)
        if not beat.sure:
            before = beat_at(r, number - 1).time
            room = (
                later_sure - before > 1.4 * r.period
                and min(beat.time - before, later_sure - beat.time) > 0.4 * r.period
            )
            if not (room or (beat.clear and e.profile.spiky)):
                joined &= beat.follows
                continue
        later_sure = beat.time
        if beat.time > time:
            continue
        if beat.time <= time - e.profile.rate_s * e.fs and count:
            break
        if joined and later - beat.time < 2.0 * e.profile.lost_s * e.fs:
            total, count = total + later - beat.time, count + 1
        later, joined = beat.time, beat.follows
    per_minute: float = 60.0 * e.fs * (count / total if count else 1.0 / r.period)
    return per_minute
