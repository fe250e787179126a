"""One train of heartbeats from a patient's leads and pulses.

The leads have already pooled their evidence. A pulse follows its beat after a lag that is learned. It vouches for a
beat, and stands in where the leads show none, but its absence does not veto a clear complex.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated

from streamwsf.dsp.basics import chance, clip, fill, multiply, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine import carrying, stream
from streamwsf.engine.beats import peaks, rhythm
from streamwsf.engine.beats.peaks import Peaks
from streamwsf.engine.beats.rhythm import Rhythm
from streamwsf.engine.beats.train import Train, beat_at, oldest
from streamwsf.engine.hop import WARMUP_LOSSES
from streamwsf.engine.patient.wrist import Pace
from streamwsf.engine.pooling import KIN, STRANGERS, UNKNOWN, VERDICT
from streamwsf.engine.profiles import ECG
from streamwsf.engine.results import OUT_QUALITY, OUT_RATE, OUT_STATE
from streamwsf.engine.rows import LOCKED, NO_RHYTHM, NO_SIGNAL, UNLOCKED_QUALITY, WARMUP
from streamwsf.engine.settings import Plan
from streamwsf.engine.state import Engine
from streamwsf.engine.stream import Stream, time_at

DELAY_S = 1.5
LAG_BINS, LAG_STEP_S = 32, 0.04
LAG_MEMORY = 24.0  # pulses
USUAL_LAG_S = 0.35  # until one is learned
SAME_BEAT_S = 0.17
LOYALTY = 0.15  # the lead in reliability at which another channel takes over
STEADY, UNSTEADY = 0.6, 0.3  # the share of pulses at the usual lag that shows one heart, and two
# Log-odds from a wholly reliable pulse: for a beat that it follows, and against one in a drowned lead that it does not.
VOUCHED, UNANSWERED = 3.0, 4.0
# Against a beat that a pulse alone shows: always, and while the leads are reliably showing others.
ALONE, UNSEEN = 4.5, 7.0
SECONDED = 5.0  # for such a beat, from a second pulse channel that shows it too, or from a `Pulse.surplus`
SURPLUS_MEMORY = 8.0  # beats
PROOF_S = 5.0
PAUSE_S = 1.7  # for this long a clean lead's pause is believed against a pulse


class Pulse(Record):
    """What the heart knows of one pulse channel."""

    lags: Annotated[Floats, LAG_BINS]  # how often a heartbeat came this long before a pulse
    weight: float
    lag: float
    counted: int  # of its beats
    verdict: float  # whether it is of the leads' heart
    # 0 to 1: how surely it has lately shown more beats than the leads. One pulse with no complex proves nothing, as the
    # lag may be a cycle short. But then a complex with no pulse follows: if none does, the leads are dropping beats.
    surplus: float


class Chambers(Record):
    stream: Stream
    train: Train
    rhythm: Rhythm
    peaks: Peaks
    lead: int  # the lead and the pulse that are listened to
    pulse: int
    judged_to: float
    last_signal: int
    signal_since: int
    leads_read: float  # for how long they have been, in all
    was_locked: bool
    resumed: bool
    by_leads: float  # the recent share of beats that the leads showed, and that the pulse did
    by_pulse: float


def prepare(h: Chambers, pulses: list[Pulse], plan: Plan, has_leads: bool) -> None:
    stream.prepare(h.stream, replace(plan, profile=ECG, ahead_hops=int(DELAY_S * plan.fs / plan.hop) - 1))
    rhythm.prepare(h.rhythm, h.stream)
    h.judged_to, h.last_signal = -plan.fs, -(2**40)
    for pulse in pulses:
        pulse.lag = USUAL_LAG_S * plan.fs * has_leads


def resume(h: Chambers, now: int) -> None:
    """Go on at `now` with no past but the channels' beats, of which those before the output count as published."""
    h.stream.now = h.last_signal = now
    h.was_locked, h.resumed = True, True


@kernel
def step(
    hearts: list[Chambers],
    pulses: list[Pulse],
    leads: list[Engine],
    kinship: Floats,
    waves: list[Engine],
    paces: list[Pace],
    out: Floats,
) -> None:
    """After a hop of the `leads` and of the pulses' engines, `waves`, write the heart's hop to `out`."""
    h = hearts[0]
    s, r = h.stream, h.rhythm
    s.now += s.hop
    shown_to = time_at(s, s.out + s.hop)
    by_leads, by_pulse = _choose_lead(h, leads, kinship), _choose_pulse(h, pulses, waves)
    h.leads_read += by_leads * s.hop
    for k in range(len(waves)):
        if len(leads):
            _learn_lag(pulses[k], waves[k], leads[h.lead], by_leads)
    _judge(h, pulses, leads, waves, by_leads, by_pulse, shown_to + SAME_BEAT_S * s.fs)
    e = leads[h.lead] if len(leads) and (by_leads >= by_pulse or not len(waves)) else waves[h.pulse]
    noise = e.witness.joint.noise if e.input.faulty == 0 else 1.0
    rhythm.observe(r, s, e.spectra[0].ridge_hz, e.rhythm.support, noise, out[0, :0])
    fibrillating = len(leads) > 0 and leads[h.lead].witness.joint.flag > 0.0 and by_pulse < STEADY
    cadence = not len(leads) and carrying.contradicts(waves[h.pulse].carry, r.rate)
    rhythm.keep_time(r, h.train, s, shown_to, not (fibrillating or cadence))
    while (
        h.resumed and h.peaks.published < h.train.count and beat_at(h.train, h.peaks.published).peak < shown_to - s.hop
    ):
        h.peaks.published, h.peaks.last = h.peaks.published + 1, beat_at(h.train, h.peaks.published).peak
    h.resumed = False
    peaks.publish(h.peaks, h.train, s, out)
    rate, quality = (r.rate, rhythm.sureness(r, s, shown_to)) if r.locked else (math.nan, 0.0)
    if len(paces) and by_leads < STEADY:
        rate, quality = _on_wrist(paces[0], waves[h.pulse], rate, quality, by_pulse)
    elif not len(leads) and not r.locked and waves[h.pulse].carried:
        rate, quality = waves[h.pulse].carry.rate, waves[h.pulse].carry.quality
    _describe(h, leads, waves, rate, quality, out)


@kernel
def _on_wrist(pace: Pace, wave: Engine, rate: float, quality: float, by_pulse: float) -> tuple[float, float]:
    """Choose between the beats' rate and the ridge's. Neither is believed where the motion has the same."""
    s, last = wave.stream, beat_at(wave.train, wave.train.count - 1)
    # The ridge outlasts a pulse that stops, so on a wrist with no cadence it needs pulses to go on.
    pulsing = wave.train.count > 0 and s.now - last.time < s.profile.lost_s * s.fs
    agreed = by_pulse > STEADY and (abs(rate / pace.rate - 1.0) < 0.1 or not pace.moving)
    if not agreed and (pace.moving or pulsing):
        rate, quality = pace.rate, pace.quality
    return rate, quality * (1.0 - 0.5 * pace.moving * max(ramp(pace.crowding, 0.1, 0.4), ramp(pace.echoing, 0.3, 0.6)))


@kernel
def _reliability(e: Engine) -> float:
    """0 to 1: how far a channel's beats, and the lack of them, can be believed."""
    if (e.input.faulty > e.stream.hop and not e.stream.ended) or not e.rhythm.locked:
        return 0.0
    return e.rhythm.filled * (1.0 - e.witness.joint.noise)


@kernel
def _choose_lead(h: Chambers, leads: list[Engine], kinship: Floats) -> float:
    """The best lead of the first heart among them, or of the one that most leads show. Returns its reliability."""
    best, chosen = -math.inf, h.lead
    for k in range(len(leads)):
        e, standing = leads[k], 0.0
        for j in range(len(leads)):
            if kinship[k, j, VERDICT] == STRANGERS:
                standing -= 2.0 + (j < k)
        spoilt = e.witness.noise + chance(e.witness.flag)
        score = standing + _reliability(e) - 0.3 * spoilt - (e.input.run > e.stream.hop or e.input.faulty > 0)
        score += LOYALTY * (k == h.lead) - 0.3 * ramp((e.stream.now - e.rhythm.last_sure) / e.stream.fs, 2.0, 4.0)
        if score > best:
            best, chosen = score, k
    h.lead = chosen
    return _reliability(leads[chosen]) if len(leads) else 0.0


@kernel
def _choose_pulse(h: Chambers, pulses: list[Pulse], waves: list[Engine]) -> float:
    best, chosen = -math.inf, h.pulse
    for k in range(len(waves)):
        # One that has kept time with the leads counts twice, as no other may stand in for them.
        say = 2.0 if pulses[k].verdict == KIN else 0.0 if pulses[k].verdict == STRANGERS else 1.0
        score = say * _reliability(waves[k]) + LOYALTY * (k == h.pulse)
        if score > best:
            best, chosen = score, k
    h.pulse = chosen
    return _reliability(waves[chosen]) * (pulses[chosen].verdict != STRANGERS) if len(waves) else 0.0


@kernel
def _learn_lag(pulse: Pulse, wave: Engine, lead: Engine, by_leads: float) -> None:
    """Count how long before each pulse the heartbeats came, while both can be believed."""
    step, say = LAG_STEP_S * wave.stream.fs, ramp(min(by_leads, _reliability(wave)), 0.5, 0.9)
    for number in range(max(pulse.counted, oldest(wave.train)), wave.train.settled):
        multiply(pulse.lags[:], 1.0 - say / LAG_MEMORY)
        pulse.weight += say * (1.0 - pulse.weight / LAG_MEMORY)
        for earlier in range(lead.train.count - 1, max(lead.train.count - 12, oldest(lead.train)) - 1, -1):
            place = (beat_at(wave.train, number).peak - beat_at(lead.train, earlier).seen) / step
            if 2.0 <= place < LAG_BINS:
                pulse.lags[int(place)] += say
        best, most = 1, 0.0
        for k in range(1, LAG_BINS - 1):
            # A steady rhythm fits one period later as well, so the shorter lag is preferred.
            count = (pulse.lags[k - 1] + pulse.lags[k] + pulse.lags[k + 1]) * (1.0 - 0.01 * k)
            best, most = (k, count) if count > most else (best, most)
        near = pulse.lags[best - 1] + pulse.lags[best] + pulse.lags[best + 1]
        if pulse.weight > 5.0 and near > STEADY * pulse.weight:
            pulse.verdict, pulse.lag = KIN, step * (best + 0.5 + (pulse.lags[best + 1] - pulse.lags[best - 1]) / near)
        elif pulse.weight > 0.6 * LAG_MEMORY and near < UNSTEADY * pulse.weight:
            pulse.verdict = STRANGERS
        elif pulse.verdict == KIN and near < 0.5 * (STEADY + UNSTEADY) * pulse.weight:
            pulse.verdict = UNKNOWN
    pulse.counted = wave.train.settled


@kernel
def _next(e: Engine, after: float, lag: float) -> tuple[int, float]:
    """The number and the time, less `lag`, of a channel's first beat after a time. The time is infinite if none."""
    number, time = -1, math.inf
    for earlier in range(e.train.count - 1, oldest(e.train) - 1, -1):
        beat = beat_at(e.train, earlier)
        at = (beat.peak if earlier < e.train.settled else beat.seen) - lag
        if at <= after:
            break
        number, time = earlier, at
    return number, time


@kernel
def _log_odds(confidence: float) -> float:
    return math.log(confidence / (1.0 - confidence + 1e-6))


@kernel
def _judge(
    h: Chambers,
    pulses: list[Pulse],
    leads: list[Engine],
    waves: list[Engine],
    by_leads: float,
    by_pulse: float,
    until: float,
) -> None:
    """Weigh every complex and pulse up to the time `until`."""
    s, train, near = h.stream, h.train, SAME_BEAT_S * h.stream.fs
    lag = pulses[h.pulse].lag if len(waves) else 0.0
    while True:
        complex_number, complex_at = _next(leads[h.lead], h.judged_to, 0.0) if len(leads) else (-1, math.inf)
        pulse_number, pulse_at = _next(waves[h.pulse], h.judged_to, lag) if len(waves) else (-1, math.inf)
        if min(complex_at, pulse_at) > until:
            break
        beat, both = beat_at(train, train.count), abs(complex_at - pulse_at) < near
        seen = both or complex_at < pulse_at
        source = beat_at(leads[h.lead].train, complex_number) if seen else beat_at(waves[h.pulse].train, pulse_number)
        beat.time = beat.seen = beat.peak = complex_at if seen else pulse_at
        odds, beat.usual = _log_odds(source.confidence), source.usual
        if seen and len(waves):
            pulses[h.pulse].surplus *= both * (1.0 - 1.0 / SURPLUS_MEMORY)
        if both:
            odds += VOUCHED * by_pulse
        elif (
            seen and len(waves) and pulses[h.pulse].verdict == KIN and waves[h.pulse].train.looked_to > beat.time + lag
        ):
            odds -= UNANSWERED * by_pulse * ramp(leads[h.lead].witness.joint.noise, 0.05, 0.4)
        elif not seen and (
            pulses[h.pulse].verdict == STRANGERS or _answers(leads, h.lead, waves[h.pulse], pulse_number, lag)
        ):
            odds = -math.inf
        elif not seen and len(leads) and (leads[h.lead].input.faulty <= s.hop or s.ended):
            pulse = pulses[h.pulse]
            # A channel that never kept time with the leads while they could be read may be a pump, or artefact.
            odds = -math.inf if h.leads_read > PROOF_S * s.fs and pulse.verdict != KIN else odds
            odds = (
                min(odds, 3.0)
                + 2.0 * ALONE * (by_pulse - 0.75)
                - UNSEEN * by_leads * _keeps_on(leads[h.lead], beat.time)
                + SECONDED * max(_seconded(h, pulses, waves, beat.time), pulse.surplus * source.usual)
            )
            pulse.surplus = by_pulse * source.confidence if source.usual and pulse.verdict == KIN else 0.0
        pulsed = both or not seen
        # A pulse moves a little as it settles, and must not be weighed again.
        beat.confidence, h.judged_to = chance(odds), beat.time + near * (odds > 0.0 or pulsed) + 1e-6
        if odds > 0.0:
            train.count = train.settled = train.count + 1
            rhythm.link(h.rhythm, train, s)
            rhythm.count(h.rhythm, s, beat, beat.time - beat_at(train, train.count - 2).time)
            h.by_leads += (seen - h.by_leads) / 4
            h.by_pulse += (pulsed - h.by_pulse) / 4
        elif seen or not len(leads):
            rhythm.doubt(h.rhythm, beat.confidence)
    train.looked_to = until


@kernel
def _seconded(h: Chambers, pulses: list[Pulse], waves: list[Engine], time: float) -> float:
    """0 to 1: how surely another pulse channel of this heart shows a beat at `time`."""
    near, sure = 0.5 * SAME_BEAT_S * h.stream.fs, 0.0
    for k in range(len(waves)):
        number, at = _next(waves[k], time - near, pulses[k].lag)
        if k != h.pulse and pulses[k].verdict == KIN and at < time + near:
            sure = max(sure, _reliability(waves[k]) * beat_at(waves[k].train, number).confidence)
    return sure


@kernel
def _answers(leads: list[Engine], chosen: int, wave: Engine, number: int, lag: float) -> bool:
    """Whether this pulse is the first after a sure complex that has none at the `lag`, which must then be wrong."""
    if not len(leads):
        return False
    lead, fs, peak = leads[chosen], wave.stream.fs, beat_at(wave.train, number).seen
    complex_number, at = _next(lead, max(beat_at(wave.train, number - 1).seen, peak - LAG_BINS * LAG_STEP_S * fs), 0.0)
    _, answer_at = _next(wave, at - SAME_BEAT_S * fs, lag)
    return at < peak and answer_at > at + SAME_BEAT_S * fs and beat_at(lead.train, complex_number).confidence > 0.9


@kernel
def _keeps_on(lead: Engine, time: float) -> float:
    """1 if the lead's lack of a beat at `time` says something. After a while with none, it may have lost them."""
    before = max(0.8 * lead.rhythm.period, PAUSE_S * lead.stream.fs * (lead.witness.joint.noise < 0.1))
    _, at = _next(lead, time - before, 0.0)
    return 1.0 if at < time + 0.8 * lead.rhythm.period else 0.0


@kernel
def _describe(h: Chambers, leads: list[Engine], waves: list[Engine], rate: float, quality: float, out: Floats) -> None:
    s = h.stream
    start = time_at(s, s.out)
    for k in range(len(leads) + len(waves)):
        e = leads[k] if k < len(leads) else waves[k - len(leads)]
        if e.input.faulty < s.hop:
            if s.now - h.last_signal > DELAY_S * s.fs:
                h.signal_since, h.was_locked = e.input.sound_since, False
            h.last_signal = s.now - e.input.faulty
    h.was_locked |= rate > 0.0
    warming = not h.was_locked and start - h.signal_since < WARMUP_LOSSES * s.profile.lost_s * s.fs
    fill(out[OUT_STATE], LOCKED if rate > 0.0 else WARMUP if warming else NO_RHYTHM)
    fill(out[OUT_RATE], rate)
    fill(out[OUT_QUALITY], clip(quality, UNLOCKED_QUALITY, 1.0) if rate > 0.0 else 0.0)
    for i in range(s.hop):
        if not h.signal_since <= start + i < h.last_signal:
            out[OUT_STATE, i], out[OUT_RATE, i], out[OUT_QUALITY, i] = NO_SIGNAL, math.nan, 0.0
