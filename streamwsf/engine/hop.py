"""One hop of the engine, from samples in to a block's rows out. Only this module knows all the steps.

condition → STFT → ridge → witness → phase lock → fit and order → baseline → residual → gate → block
"""

from __future__ import annotations

import math

from streamwsf.dsp.basics import copy, dot, fill, mean, slide
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine import baseline, components, condition, gate, hum, residual, spectrum, witness
from streamwsf.engine.beats import cycles, judging, matching, peaks, rhythm, templates
from streamwsf.engine.beats.cycles import Cycles
from streamwsf.engine.beats.train import beat_at
from streamwsf.engine.fitting import Scratch
from streamwsf.engine.gate import Heart
from streamwsf.engine.noise import Shown
from streamwsf.engine.results import (
    COMPONENT_ROWS,
    OUT_AMPLITUDE,
    OUT_BASELINE,
    OUT_CONFIDENCE,
    OUT_DENOISED,
    OUT_MODEL,
    OUT_ORDER,
    OUT_PHASE,
    OUT_QUALITY,
    OUT_RATE,
    OUT_STATE,
    State,
)
from streamwsf.engine.state import Engine
from streamwsf.engine.stream import (
    BASELINE,
    CLEAN,
    FAULT,
    MISSING,
    MODEL,
    NOISY,
    OFFSET,
    SOUND,
    SUSPECTED,
    TAPE_ROWS,
    Stream,
    time_at,
)

WARMUP, LOCKED, NO_RHYTHM, NO_SIGNAL = (float(state) for state in State)
WARMUP_LOSSES = 4.0  # a signal with no lock after this many times `lost_s` has no rhythm
UNLOCKED_QUALITY = 0.25
NOISE_COST = 0.6  # the chance that a trace too noisy to read is wrong even so
FIBRILLATION_SUSPECTED = -2.0  # log-odds
RUNAWAY = 1000.0  # times the input's swing


@kernel
def run_anchored(
    engines: list[Engine],
    scratches: list[Scratch],
    tape: Floats,
    inbox: Floats,
    cosines: Floats,
    weights: Floats,
    work: Floats,
    bands: Floats,
    hop_out: Floats,
    samples: Floats,
    out: Floats,
) -> int:
    """Take samples, and write every hop that falls due to `out`, which the caller has sized.

    Returns −1, or if a hop left some step broken, how many samples had been taken by then.
    """
    e, scratch, taken, written = engines[0], scratches[0], 0, 0
    while taken < len(samples):
        taken += _gather(e.stream, inbox, samples[taken:])
        if e.stream.waiting == 0:
            _condition(e, tape, inbox, work)
            chance = _find_beats(e, tape, cosines, weights, work)
            _draw_beats(e, tape, scratch, work, hop_out)
            _restore(e, tape, bands, hop_out)
            if e.stream.profile.gated:
                _gate(e, tape, weights, bands, work, hop_out)
            sound = _finish(e, chance, tape, hop_out)
            written += _give(e.stream, hop_out, out, written)
            if not sound:
                return taken
    return -1


@kernel
def run_smooth(
    engines: list[Engine],
    scratches: list[Scratch],
    tape: Floats,
    inbox: Floats,
    cosines: Floats,
    weights: Floats,
    work: Floats,
    bands: Floats,
    hop_out: Floats,
    samples: Floats,
    out: Floats,
) -> int:
    """The same for a smooth phase. It stands apart so that a profile compiles only what it uses."""
    e, scratch, taken, written = engines[0], scratches[0], 0, 0
    while taken < len(samples):
        taken += _gather(e.stream, inbox, samples[taken:])
        if e.stream.waiting == 0:
            _condition(e, tape, inbox, work)
            _follow_components(e, tape, cosines, scratch, work, hop_out)
            _restore(e, tape, bands, hop_out)
            sound = _finish(e, 1.0, tape, hop_out)
            written += _give(e.stream, hop_out, out, written)
            if not sound:
                return taken
    return -1


@kernel
def _gather(s: Stream, inbox: Floats, samples: Floats) -> int:
    n = min(s.hop - s.waiting, len(samples))
    copy(inbox[s.waiting :], samples[:n])
    s.waiting = (s.waiting + n) % s.hop
    return n


@kernel
def _give(s: Stream, hop_out: Floats, out: Floats, written: int) -> int:
    if s.now <= s.ahead_hops * s.hop or written + s.hop > out.shape[1]:
        return 0
    for row in range(len(out)):
        copy(out[row, written:], hop_out[row])
    return s.hop


@kernel
def _condition(e: Engine, tape: Floats, samples: Floats, work: Floats) -> None:
    s = e.stream
    for row in range(TAPE_ROWS):
        slide(tape[row], s.hop)
    condition.take_hop(e.input, s, tape, samples)
    s.now += s.hop
    if e.hum.count and hum.size(e.hum) <= RUNAWAY * e.input.swing:
        hum.cancel(e.hum, s, tape[CLEAN, s.length - s.hop :], tape[FAULT, s.length - s.hop :], work)


@kernel
def _find_beats(e: Engine, tape: Floats, cosines: Floats, weights: Floats, work: Floats) -> float:
    """Bring the train and the rhythm up to date, and return the chance that the rate and the trace are right."""
    s, w, r = e.stream, e.witness, e.rhythm
    newest, rectified = tape[CLEAN, s.length - s.hop :], work[cycles.PHASE_ROW, : s.hop]
    matching.take_hop(e.matcher, s, tape[CLEAN], e.bank.white, rectified)
    spectrum.feed(e.spectra[0], e.grid, s, rectified if s.profile.spiky else newest)
    spectrum.track(e.spectra[0], e.grid, s, cosines, work)
    witness.listen(w, s.profile.spiky, weights, newest)
    support = spectrum.size_at(e.spectra[0], e.grid, r.rate / 60.0)
    rhythm.observe(r, s, e.spectra[0].ridge_hz, support, w.noise, tape[FAULT])
    if witness.attend(w, s.profile.spiky, r.period, r.locked):
        templates.forget(e.templates)
        rhythm.give_up(r, e.train)
    _judge_events(e, tape, work)
    fibrillating = s.profile.spiky and w.flag > 0.0
    possible = e.templates.main >= 0 and not fibrillating and not condition.interrupted(e.input, s)
    rhythm.keep_time(r, e.train, s, time_at(s, s.out + s.hop), possible)
    return rhythm.sureness(r, s, time_at(s, s.out + s.hop)) * (1.0 - NOISE_COST * w.noise)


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
    shaped = templates.established(e.templates, beat) and e.fits[beat.slot].order > 0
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
    baseline.estimate(e.trend, s, s.fs / e.rhythm.period if e.shown >= 0 else 0.0, e.fits[main].stale, tape, work)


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
    known = e.shown >= 0 and w.flag < FIBRILLATION_SUSPECTED and fit.power > 0.0
    heart = Heart(known, math.sqrt(fit.power), e.peaks.signs[e.shown], fit.stale, r.period, r.irregularity)
    gate.decide(e.gate, s, weights[w.network.length :], heart, e.train, e.bank, tape, bands, work)
    gate.apply(e.gate, s, bands[residual.FIRST_PART :], out[OUT_DENOISED])


@kernel
def _finish(e: Engine, chance: float, tape: Floats, out: Floats) -> bool:
    """Describe the hop. Returns whether every step is still sound."""
    s, trend, fit, locked = e.stream, e.trend, e.fits[e.shown], e.shown >= 0
    if condition.interrupted(e.input, s):
        e.warming = True
    elif locked or s.now - e.input.sound_since > WARMUP_LOSSES * s.profile.lost_s * s.fs:
        e.warming = False
    state, quality = WARMUP if e.warming else NO_RHYTHM, 0.0
    if locked:
        explained = fit.power / (fit.power + trend.residual_power + 1e-300)
        state, quality = (
            LOCKED,
            max(chance * explained**0.2, UNLOCKED_QUALITY)
            if s.profile.anchored
            else UNLOCKED_QUALITY + (1.0 - UNLOCKED_QUALITY) * explained,
        )
    elif trend.signal_power > 0.0:
        quality = UNLOCKED_QUALITY * max(1.0 - e.bank.white / trend.signal_power, 0.0)
    _describe(s, tape, state, quality, out)
    trace, model, limit = out[OUT_DENOISED], out[OUT_MODEL], RUNAWAY * e.input.swing
    sound = dot(trace, trace) + dot(model, model) <= s.hop * limit * limit and math.isfinite(
        quality + mean(out[OUT_BASELINE])
    )
    if not sound:
        _pass_through(s, tape, out)
    for i in range(s.hop):
        if tape[FAULT, s.out + i] != SOUND:
            _blank(s, tape, out, i)
    return sound and hum.size(e.hum) <= limit and math.isfinite(_pulse(e))


@kernel
def _pulse(e: Engine) -> float:
    """A sum that soon stops being finite if the state of any step does."""
    total = e.witness.flag + e.witness.noise + e.matcher.history[0, -1] + e.rhythm.period + e.rhythm.filled
    total += e.bank.white + e.trend.wander + e.trend.signal_power + e.trend.residual_power + e.pen.turns
    for k in range(e.stream.components):
        total += e.spectra[k].scores[0] + e.spectra[k].power + e.tracks[k].frequency
    for k in range(len(e.fits)):
        total += e.fits[k].energy + e.fits[k].moments[0, 0] + e.fits[k].power + e.templates.slots[k].shape.power[0]
    return float(total)


@kernel
def _describe(s: Stream, tape: Floats, state: float, quality: float, out: Floats) -> None:
    """Add the model to what was kept of the residual, and say what is known about each sample."""
    for i in range(s.hop):
        at = s.out + i
        out[OUT_MODEL, i] = tape[MODEL, at]
        out[OUT_DENOISED, i] += tape[MODEL, at]
        out[OUT_BASELINE, i] = tape[BASELINE, at] + tape[OFFSET, at]
        out[OUT_STATE, i], out[OUT_QUALITY, i] = state, quality


@kernel
def _pass_through(s: Stream, tape: Floats, out: Floats) -> None:
    """In place of a hop that cannot be trusted, the signal as it came."""
    level = mean(tape[CLEAN])
    for i in range(s.hop):
        out[OUT_DENOISED, i], out[OUT_BASELINE, i] = tape[CLEAN, s.out + i] - level, level + tape[OFFSET, s.out + i]
        _claim_nothing(out, i, NO_RHYTHM, 0.0)
    for first in range(0, len(out) - OUT_MODEL, COMPONENT_ROWS):
        fill(out[first + OUT_PHASE], 0.0)


@kernel
def _blank(s: Stream, tape: Floats, out: Floats, i: int) -> None:
    at = s.out + i
    level = math.nan if tape[FAULT, at] == MISSING else 0.0
    out[OUT_DENOISED, i], out[OUT_BASELINE, i] = level, level + tape[CLEAN, at] + tape[OFFSET, at]
    _claim_nothing(out, i, NO_SIGNAL, level)


@kernel
def _claim_nothing(out: Floats, i: int, state: float, model: float) -> None:
    out[OUT_STATE, i], out[OUT_QUALITY, i] = state, 0.0
    for first in range(0, len(out) - OUT_MODEL, COMPONENT_ROWS):
        out[first + OUT_MODEL, i], out[first + OUT_RATE, i] = model, math.nan
        out[first + OUT_AMPLITUDE, i] = out[first + OUT_ORDER, i] = 0.0
