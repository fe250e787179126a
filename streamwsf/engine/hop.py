"""One hop of the engine, from samples in to a block's rows out. Only this module knows all the steps:

condition → STFT → ridge → witness → phase lock → fit and order → baseline → residual → gate → block
"""

from __future__ import annotations

import math

from streamwsf.dsp.basics import copy, fill, slide
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine import (
    baseline,
    carrying,
    components,
    condition,
    gate,
    hum,
    pooling,
    recovery,
    residual,
    rows,
    spectrum,
    witness,
)
from streamwsf.engine.beats import cycles, judging, matching, peaks, rhythm, templates
from streamwsf.engine.beats.cycles import Cycles
from streamwsf.engine.beats.train import beat_at
from streamwsf.engine.fitting import Scratch
from streamwsf.engine.gate import Usual
from streamwsf.engine.noise import Shown
from streamwsf.engine.results import OUT_CONFIDENCE, OUT_DENOISED, OUT_ORDER, OUT_RATE
from streamwsf.engine.rows import LOCKED, NO_RHYTHM, UNLOCKED_QUALITY, WARMUP
from streamwsf.engine.state import Engine
from streamwsf.engine.stream import CLEAN, FAULT, NOISY, SUSPECTED, TAPE_ROWS, Stream, time_at

WARMUP_LOSSES = 4.0  # a signal with no lock after this many times `lost_s` has no rhythm
NOISE_COST = 0.6  # the chance that a trace too noisy to read is wrong even so
FIBRILLATION_SUSPECTED = -2.0  # log-odds


@kernel
def run_anchored(
    engines: list[Engine],
    scratches: list[Scratch],
    tapes: Floats,
    inboxes: Floats,
    kinship: Floats,
    cosines: Floats,
    weights: Floats,
    work: Floats,
    bands: Floats,
    hop_out: Floats,
    samples: Floats,
    out: Floats,
) -> int:
    """Take a row of samples for each engine, and write every hop that falls due to `out`, which the caller has sized.

    Returns −1, or if a hop left some engine unsound, how many samples had been taken by then.
    """
    s, taken, written, sound = engines[0].stream, 0, 0, True
    while taken < samples.shape[1] and sound:
        taken += _gather(engines, inboxes, samples, taken)
        if s.waiting:
            break
        for k in range(len(engines)):
            _condition(engines[k], tapes[k], inboxes[k], work)
            _listen(engines[k], tapes[k], cosines, weights, work)
        if len(engines) > 1 and s.profile.spiky:
            pooling.pool(engines, kinship, work)
        for k in range(len(engines)):
            e, tape = engines[k], tapes[k]
            _find_beats(e, tape, work)
            _draw_beats(e, tape, scratches[0], work, hop_out)
            _restore(e, tape, bands, hop_out)
            if s.profile.gated:
                _gate(e, tape, weights, bands, work, hop_out)
            chance = rhythm.sureness(e.rhythm, s, time_at(s, s.out + s.hop)) * (1.0 - NOISE_COST * e.witness.noise)
            quality = chance * _explained(e) ** 0.2 * (e.shown >= 0)
            if s.profile.carried:
                quality = _carry(e, quality, work, hop_out)
            sound &= _finish(e, max(quality, UNLOCKED_QUALITY), tape, hop_out)
            given = rows.give(s, hop_out, out[k], written)
        written += given
    return -1 if sound else taken


@kernel
def run_smooth(
    engines: list[Engine],
    scratches: list[Scratch],
    tapes: Floats,
    inboxes: Floats,
    kinship: Floats,
    cosines: Floats,
    weights: Floats,
    work: Floats,
    bands: Floats,
    hop_out: Floats,
    samples: Floats,
    out: Floats,
) -> int:
    """The same for a smooth phase. It stands apart so that a profile compiles only what it uses."""
    s, taken, written, sound = engines[0].stream, 0, 0, True
    while taken < samples.shape[1] and sound:
        taken += _gather(engines, inboxes, samples, taken)
        if s.waiting:
            break
        for k in range(len(engines)):
            e, tape = engines[k], tapes[k]
            _condition(e, tape, inboxes[k], work)
            _follow_components(e, tape, cosines, scratches[0], work, hop_out)
            _restore(e, tape, bands, hop_out)
            sound &= _finish(e, UNLOCKED_QUALITY + (1.0 - UNLOCKED_QUALITY) * _explained(e), tape, hop_out)
            given = rows.give(s, hop_out, out[k], written)
        written += given
    return -1 if sound else taken


@kernel
def _gather(engines: list[Engine], inboxes: Floats, samples: Floats, start: int) -> int:
    """Move samples into the inboxes, up to the end of a hop, and return how many."""
    s: Stream = engines[0].stream
    n, waiting = min(s.hop - s.waiting, samples.shape[1] - start), s.waiting
    for k in range(len(engines)):
        copy(inboxes[k, waiting:], samples[k, start : start + n])
        engines[k].stream.waiting = (waiting + n) % s.hop
    return int(n)


@kernel
def _condition(e: Engine, tape: Floats, samples: Floats, work: Floats) -> None:
    s = e.stream
    for row in range(TAPE_ROWS):
        slide(tape[row], s.hop)
    condition.take_hop(e.input, s, tape, samples)
    s.now += s.hop
    if e.hum.count and recovery.hum_is_sound(e):
        hum.cancel(e.hum, s, tape[CLEAN, s.length - s.hop :], tape[FAULT, s.length - s.hop :], work)


@kernel
def _listen(e: Engine, tape: Floats, cosines: Floats, weights: Floats, work: Floats) -> None:
    s = e.stream
    newest, rectified = tape[CLEAN, s.length - s.hop :], work[cycles.PHASE_ROW, : s.hop]
    matching.take_hop(e.matcher, s, tape[CLEAN], e.bank.white, rectified)
    spectrum.feed(e.spectra[0], e.grid, s, rectified if s.profile.spiky else newest)
    spectrum.track(e.spectra[0], e.grid, s, cosines, work)
    witness.listen(e.witness, s.profile.spiky, weights, newest)


@kernel
def _find_beats(e: Engine, tape: Floats, work: Floats) -> None:
    s, w, r = e.stream, e.witness, e.rhythm
    support = spectrum.size_at(e.spectra[0], e.grid, r.rate / 60.0)
    rhythm.observe(r, s, e.spectra[0].ridge_hz, support, w.joint.noise, tape[FAULT])
    paused = not r.locked and 0.0 < r.since > s.now - s.profile.remembers_s * s.fs
    if witness.attend(w, s.profile.spiky, r.period, r.locked, paused):
        templates.forget(e.templates)
        rhythm.give_up(r, e.train)
    _judge_events(e, tape, work)
    fibrillating = s.profile.spiky and w.joint.flag > 0.0
    possible = e.templates.main >= 0 and not fibrillating and not condition.interrupted(e.input, s)
    possible &= not carrying.contradicts(e.carry, r.rate)
    rhythm.keep_time(r, e.train, s, time_at(s, s.out + s.hop), possible)


@kernel
def _judge_events(e: Engine, tape: Floats, work: Floats) -> None:
    """Judge anew each of the witness's events that is not yet settled."""
    s, w, train = e.stream, e.witness, e.train
    train.count, deadline = train.settled, judging.last_word_to(w, s)
    horizon = max(matching.reach(e.matcher, s.now) + s.profile.anchor_before_s * s.fs, deadline)
    frame = witness.next_event(w, w.unjudged)
    while frame < witness.newest(w) and witness.time_of(w, s.now, frame) <= horizon:
        odds = judging.weigh(
            w, frame, e.spectra[0], e.grid, e.templates, e.matcher, e.rhythm, train, s, tape[FAULT], work
        )
        if beat_at(train, train.count).seen > s.now - e.input.run + s.hop:  # only other leads can have shown it
            odds = -math.inf
        last_word = witness.time_of(w, s.now, frame) <= deadline
        if odds > 0.0:
            train.count += 1
            rhythm.link(e.rhythm, train, s)
            if last_word:
                _settle(e, tape, work)
        elif last_word and odds > -math.inf:
            rhythm.doubt(e.rhythm, beat_at(train, train.count).confidence)
        if last_word:
            w.unjudged = frame + w.apart + 1
        frame = witness.next_event(w, frame + w.apart + 1)
    while w.unjudged < witness.newest(w) and witness.time_of(w, s.now, w.unjudged) <= deadline:
        w.unjudged += 1
    train.looked_to = min(horizon, witness.time_of(w, s.now, witness.newest(w))) - s.profile.anchor_before_s * s.fs


@kernel
def _settle(e: Engine, tape: Floats, work: Floats) -> None:
    """The newest beat stands: find its peak, and learn from it."""
    s, w, train = e.stream, e.witness, e.train
    beat, before = beat_at(train, train.settled), beat_at(train, train.settled - 1)
    shaped = templates.established(e.templates, beat) and e.fits[beat.slot].reached >= e.fits[beat.slot].top
    sign = 0.0 if s.profile.spiky else -1.0 if s.profile.invertible and witness.upside_down(w) else 1.0
    by_trough = sign * w.ear.polarity * (1 - 2 * w.train) < 0.0
    rhythm.count(e.rhythm, s, beat, beat.time - before.time)
    if beat.follows:
        templates.learn_interval(e.templates, s, before, beat.time - before.time)
    templates.learn(e.templates, e.fits[:], e.matcher, s, beat, e.rhythm.period)
    peaks.locate(e.peaks, s, beat, e.fits[beat.slot], shaped, tape[CLEAN], sign, e.rhythm.period * by_trough, work)
    train.settled += 1


@kernel
def _draw_beats(e: Engine, tape: Floats, scratch: Scratch, work: Floats, out: Floats) -> None:
    s, main = e.stream, e.templates.main
    beats = Cycles(e.train, e.templates, e.fits[:], e.rhythm, s)
    under = work[cycles.PHASE_ROW + 3, : s.hop]
    baseline.under_shapes(e.trend, s, tape, cycles.lesson_at(s), under, work)
    cycles.teach(beats, tape, under, e.trend.signal_power, e.bank.white, scratch, work)
    cycles.draw(e.pen, beats, tape, out, work)
    peaks.publish(e.peaks, e.train, s, out)
    e.shown = main if e.rhythm.locked and e.fits[main].order else -1
    fill(out[OUT_RATE], e.rhythm.rate if e.shown >= 0 else math.nan)
    fill(out[OUT_ORDER], e.fits[main].order if e.shown >= 0 else 0.0)
    # Beats that are seen and not drawn are in what the baseline is taken from, as a stale shape's change is.
    beating = e.shown >= 0 or (s.profile.spiky and 0.0 < e.rhythm.last_sure > s.now - s.profile.lost_s * s.fs)
    stale = e.fits[main].stale if e.shown >= 0 else 1.0
    # A bigeminy repeats only with each pair of beats, and its long interval is about √2 times its mean.
    repeats = e.rhythm.period * (min(e.rhythm.longest**2, 2.0) if s.profile.spiky else 1.0)
    baseline.estimate(e.trend, s, beating * s.fs / repeats, stale, tape, work)


@kernel
def _carry(e: Engine, quality: float, work: Floats, out: Floats) -> float:
    """Where the beats give no rate, give the ridge's. Returns the quality of whichever is given."""
    c, main = e.carry, e.templates.main
    carrying.follow(c, e.spectra[0], e.grid, e.stream, e.rhythm.rate, quality, e.witness.noise, work)
    if condition.interrupted(e.input, e.stream):
        carrying.hide(c, 1.0)
    e.carried = e.shown < 0 and c.rate > 0.0 and main >= 0 and e.fits[main].order > 0
    if e.carried:
        fill(out[OUT_RATE], c.rate)
        fill(out[OUT_ORDER], e.fits[main].order)
    return c.quality if e.carried else quality


@kernel
def _follow_components(e: Engine, tape: Floats, cosines: Floats, scratch: Scratch, work: Floats, out: Floats) -> None:
    s, tracks, fits = e.stream, e.tracks[:], e.fits[:]
    components.follow(
        tracks, fits, e.spectra[:], e.grid, s, tape, condition.interrupted(e.input, s), cosines, scratch, work
    )
    e.shown = components.draw(tracks, fits, s, tape, out, work)
    fill(out[OUT_CONFIDENCE], 0.0)
    baseline.estimate(e.trend, s, 0.0, 0.0, tape, work)
    components.teach(tracks, fits, s, tape, e.trend.signal_power, e.bank.white, scratch, work)


@kernel
def _restore(e: Engine, tape: Floats, bands: Floats, out: Floats) -> None:
    s, trend, fit, locked = e.stream, e.trend, e.fits[e.shown], e.shown >= 0
    baseline.measure_power(trend, s, tape)
    scale = max(fit.power, trend.signal_power - trend.residual_power, 1e-150)  # the usual beat may be the small one
    learned = fit.cycle * fit.weight_squared / fit.weight**2 if locked else 0.0
    residual.restore(e.bank, s, Shown(locked, scale, fit.stale, learned), tape, bands, out[OUT_DENOISED])


@kernel
def _gate(e: Engine, tape: Floats, weights: Floats, bands: Floats, work: Floats, out: Floats) -> None:
    s, w, r, fit = e.stream, e.witness, e.rhythm, e.fits[e.shown]
    witness.testify(w, s, tape[SUSPECTED], tape[NOISY])
    known = e.shown >= 0 and w.joint.flag < FIBRILLATION_SUSPECTED and fit.power > 0.0
    heart = Usual(known, math.sqrt(fit.power), e.peaks.signs[e.shown], fit.stale, r.period, r.irregularity)
    gate.decide(e.gate, s, weights[w.network.length :], heart, e.train, e.bank, tape, bands, work)
    gate.apply(e.gate, s, bands[residual.FIRST_PART :], out[OUT_DENOISED])


@kernel
def _explained(e: Engine) -> float:
    """The model's share of the recent power."""
    return e.fits[e.shown].power / (e.fits[e.shown].power + e.trend.residual_power + 1e-300)


@kernel
def _finish(e: Engine, quality: float, tape: Floats, out: Floats) -> bool:
    """Describe the hop, which has this `quality` if it is locked. Returns whether every step is still sound."""
    s, state = e.stream, LOCKED
    if condition.interrupted(e.input, s):
        e.warming = True
    elif e.shown >= 0 or s.now - e.input.sound_since > WARMUP_LOSSES * s.profile.lost_s * s.fs:
        e.warming = False
    if e.shown < 0 and not e.carried:
        above_noise = max(1.0 - e.bank.white / e.trend.signal_power, 0.0) if e.trend.signal_power > 0.0 else 0.0
        state, quality = WARMUP if e.warming else NO_RHYTHM, UNLOCKED_QUALITY * above_noise
    rows.describe(s, tape, state, quality, out)
    e.unsound = not recovery.output_is_sound(e, out)
    if e.unsound:
        rows.pass_through(s, tape, out)
    rows.blank_faults(s, tape, out)
    e.unsound |= not recovery.state_is_sound(e)
    return not e.unsound
