"""From anchored beats to a phase, and so to the model and to what each wave shape learns."""

from __future__ import annotations

import math
from typing import NamedTuple

from streamwsf.dsp import harmonics
from streamwsf.dsp.basics import clip, fill
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine import condition, fitting
from streamwsf.engine.beats.rhythm import Rhythm
from streamwsf.engine.beats.templates import Templates, holds
from streamwsf.engine.beats.train import MAX_BEATS, Beat, Train, beat_at, oldest
from streamwsf.engine.fitting import Fit, Scratch
from streamwsf.engine.results import OUT_AMPLITUDE, OUT_PHASE
from streamwsf.engine.stream import CLEAN, FAULT, MODEL, TRUST, Stream, time_at

PREMATURE = 0.62  # a cycle keeps at least this share of the time to the next anchor
RECUT = 0.08  # a turn is cut anew when the mean interval has moved by this share
BRIDGE_CYCLES = 0.05  # a step in the model fades over this part of a cycle
REST_CYCLES = 2.0  # and the level at which it waits over this many
OVERDUE_CYCLES = 0.25  # waiting longer than this, the model no longer accounts for the signal

COMPLEX_HALF, T_WAVE_END = 0.55, 2.0  # in lengths of the matched stretch

PHASE_ROW = harmonics.WORK_ROWS + 4


class Pen(Record):
    level: float  # where the model was heading at the end of the published hop
    turns: float
    earlier_turns: float  # of beats that the train has not counted


class Cycles(NamedTuple):
    """All that says where a cycle lies."""

    train: Train
    templates: Templates
    fits: list[Fit]
    rhythm: Rhythm
    s: Stream


@kernel
def _cycle(c: Cycles, beat: Beat) -> float:
    """Samples in a turn of this beat's shape."""
    if holds(c.templates, beat):
        return c.fits[beat.slot].cycle
    return min(max(c.rhythm.period, c.s.hop), c.s.profile.longest_s * c.s.fs)


@kernel
def _turn(c: Cycles, number: int, after: bool) -> float:
    """Samples in a turn of the phase, before or after this beat's anchor."""
    train, r, beat = c.train, c.rhythm, beat_at(c.train, number)
    cycle = _cycle(c, beat)
    if c.s.profile.spiky:
        return cycle
    if after and number + 1 < train.count and (beat_at(train, number + 1).drawn or not beat.drawn):
        interval = beat_at(train, number + 1).time - beat.time
    elif number > 0 and beat.follows:
        interval = beat.time - beat_at(train, number - 1).time
        interval += 0.3 * (r.period - interval) if after and r.locked else 0.0
    else:
        return cycle
    usual = r.period if r.locked else cycle
    return clip(interval, 0.7 * usual, 1.3 * usual)


@kernel
def _lead(c: Cycles, beat: Beat) -> float:
    return fitting.lead_share(c.s, _cycle(c, beat))


@kernel
def _begins(c: Cycles, number: int) -> float:
    """When this beat's cycle takes over from the one before."""
    beat = beat_at(c.train, number)
    start = beat.time - _lead(c, beat) * _turn(c, number, False)
    if number > 0:
        before = beat_at(c.train, number - 1).time
        start = max(start, before + PREMATURE * (beat.time - before))
    return start


@kernel
def _span(c: Cycles, time: int, limit: int, phase: Floats, drawn_only: bool) -> tuple[int, int, int]:
    """The beat whose cycle holds `time` (or −1), for how many samples, and for how many of them its phase runs.

    The phase runs evenly on each side of the anchor, and then waits for a beat to be seen.
    """
    train = c.train
    number, length = train.count - 1, limit
    while number >= oldest(train):
        if beat_at(train, number).drawn or not drawn_only or beat_at(train, number).time < time - c.rhythm.period:
            begins = math.ceil(_begins(c, number))
            if begins <= time:
                break
            length = min(length, begins - time)
        number -= 1
    else:
        fill(phase[:length], 0.0)
        return -1, length, 0
    beat = beat_at(train, number)
    before, after, end = 1.0 / _turn(c, number, False), 1.0 / _turn(c, number, True), 1.0 - _lead(c, beat)
    if drawn_only and c.s.profile.spiky and holds(c.templates, beat):
        end = min(end, c.fits[beat.slot].reach)
    since = time - beat.time
    for i in range(length):
        phase[i] = min((since + i) * (before if since + i < 0 else after), end)
    return number, length, int(clip(math.ceil(end / after - since), 0, length))


@kernel
def _foresee(c: Cycles) -> None:
    """Guess the next wave where it is too new to have been seen, so that its rise is not taken for wander.

    The guess lies wholly after the published hop, and is withdrawn before anything else sees it.
    """
    train, s = c.train, c.s
    if s.profile.spiky or not c.rhythm.locked or not beat_at(train, train.count - 1).drawn:
        return
    last, turn = beat_at(train, train.count - 1), _turn(c, train.count - 1, True)
    time = max(last.time + turn, train.looked_to)
    train.beats[train.count % MAX_BEATS] = last
    guess = beat_at(train, train.count)
    guess.time, guess.follows = time, True
    if time - last.time < (1.0 + OVERDUE_CYCLES) * turn and _begins(c, train.count) > time_at(s, s.out + s.hop) + 1:
        train.count += 1


@kernel
def draw(pen: Pen, c: Cycles, tape: Floats, out: Floats, work: Floats) -> None:
    """Write MODEL and TRUST from the published hop on, and that hop's phase and amplitude.

    Only a beat that was seen and believed is drawn. Anywhere else the model rests at the level that it had.
    """
    s, train, period = c.s, c.train, c.rhythm.period
    at, last, seen = s.out, pen.level, train.count
    _foresee(c)
    while at < s.length:
        time, phase = time_at(s, at), work[PHASE_ROW]
        number, length, running = _span(c, time, s.length - at, phase, True)
        beat = beat_at(train, number)
        drawn = number >= 0 and beat.drawn and holds(c.templates, beat)
        model, trust, fit = tape[MODEL, at : at + length], tape[TRUST, at : at + length], c.fits[beat.slot]
        shown = running if drawn else 0
        if shown:
            harmonics.synthesize(fit.coefficients[:], fit.order, phase[:shown], model)
            # Only the usual cycle has a mean of 0. Were the others' not drawn, the baseline would have to follow them.
            level = fit.coefficients[0, 0] - c.fits[c.templates.main].coefficients[0, 0] if s.profile.spiky else 0.0
            bridge = last - beat.gain * (model[0] + level)
            fade = math.exp(-1.0 / (BRIDGE_CYCLES * fit.cycle))
            for i in range(shown):
                model[i] = beat.gain * (model[i] + level) + bridge
                bridge *= fade
            last = model[shown - 1]
        rest = math.exp(-1.0 / (REST_CYCLES * max(period, s.hop)))
        overdue = beat.time + (1.0 + OVERDUE_CYCLES) * max(period, fit.cycle) - _lead(c, beat) * fit.cycle - time
        for i in range(shown, length):
            last *= rest if i >= overdue or not (drawn and s.profile.spiky) else 1.0
            model[i] = last
        for i in range(length):
            trust[i] = drawn and i < overdue
        for i in range(min(length, s.out + s.hop - at)):
            pen.turns = max(pen.turns, pen.earlier_turns + number + phase[i])
            out[OUT_PHASE, at - s.out + i], out[OUT_AMPLITUDE, at - s.out + i] = pen.turns, beat.gain * trust[i]
        at += length
    train.count = seen  # withdraws the guess
    _doubt(train, s, tape[TRUST, s.out :])
    pen.level = tape[MODEL, s.out + s.hop]


@kernel
def _doubt(train: Train, s: Stream, trust: Floats) -> None:
    """Around a beat that was not drawn, what the model leaves is that beat."""
    first = s.now - len(trust)
    half, t_wave = COMPLEX_HALF * s.profile.match_s * s.fs, T_WAVE_END * s.profile.match_s * s.fs
    for number in range(train.count - 1, oldest(train) - 1, -1):
        beat = beat_at(train, number)
        if beat.time + t_wave < first:
            break
        if not beat.drawn:
            for i in range(max(int(beat.time - half) - first, 0), min(int(beat.time + t_wave) - first, len(trust))):
                trust[i] = 0.0


@kernel
def lesson_at(s: Stream) -> int:
    """The place of the hop that the shapes learn from: in the recent past, where the beats on both sides are known."""
    return s.out // s.hop // 2 * s.hop


@kernel
def teach(
    c: Cycles, tape: Floats, under: Floats, signal_power: float, white: float, scratch: Scratch, work: Floats
) -> None:
    """Add one hop to the sums of the shapes whose cycles it holds, and refit them. `under` is that hop's baseline."""
    s = c.s
    at = lesson_at(s)
    stop = at + s.hop
    while at < stop:
        phase, amplitude, x = work[PHASE_ROW], work[PHASE_ROW + 1], work[PHASE_ROW + 2]
        number, length, n = _span(c, time_at(s, at), stop - at, phase, False)
        beat = beat_at(c.train, number)
        if n and holds(c.templates, beat) and condition.all_sound(tape[FAULT, at : at + n]):
            fit, interval = c.fits[beat.slot], c.templates.slots[beat.slot].interval
            for i in range(n):
                amplitude[i], x[i] = beat.gain, tape[CLEAN, at + i] - under[at + s.hop - stop + i]
            fitting.learn(fit, s, phase[:n], amplitude[:n], x[:n], tape[MODEL, at : at + n], signal_power, work)
            fitting.refit(fit, s, white, scratch, work)
            if abs(interval - fit.cycle) > RECUT * fit.cycle and fit.order:
                fitting.recut(fit, s, interval, white, scratch, work)
        at += length
