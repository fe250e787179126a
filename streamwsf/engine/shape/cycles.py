"""From anchored beats to a phase, and so to the model and to what each wave shape learns."""

from __future__ import annotations

import math
from typing import NamedTuple

from streamwsf.dsp import harmonics
from streamwsf.dsp.basics import clip, fill
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.beats.rhythm import Rhythm
from streamwsf.engine.beats.sequence import MAX_BEATS, Beat, BeatSequence, beat_at, oldest
from streamwsf.engine.beats.templates import Templates, holds
from streamwsf.engine.conditioning import faults
from streamwsf.engine.results import OUT_AMPLITUDE, OUT_PHASE
from streamwsf.engine.shape import fitting
from streamwsf.engine.shape.fitting import Fit, Scratch
from streamwsf.engine.stream import CLEAN, FAULT, MODEL, MODELLED, Stream, time_at

PREMATURE = 0.62  # a cycle keeps at least this share of the time to the next anchor
CYCLE_CHANGE = 0.08  # the length of a turn is changed when the mean interval has moved by this share
BRIDGE_CYCLES = 0.05  # a step in the model fades over this part of a cycle
REST_CYCLES = 2.0  # and the level at which it waits over this many
OVERDUE_CYCLES = 0.25  # waiting longer than this, the model no longer accounts for the signal

COMPLEX_HALF, T_WAVE_END = 0.55, 2.0  # in lengths of the matched stretch


class Synthesis(Record):
    level: float  # where the model was heading at the end of the published hop
    turns: float
    earlier_turns: float  # of beats that the sequence has not counted


class Cycles(NamedTuple):
    """All that says where a cycle lies."""

    sequence: BeatSequence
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
    sequence, r, beat = c.sequence, c.rhythm, beat_at(c.sequence, number)
    cycle = _cycle(c, beat)
    if c.s.profile.has_qrs:
        return cycle
    if after and number + 1 < sequence.count and (beat_at(sequence, number + 1).drawn or not beat.drawn):
        interval = beat_at(sequence, number + 1).time - beat.time
    elif number > 0 and beat.follows:
        interval = beat.time - beat_at(sequence, number - 1).time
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
    beat = beat_at(c.sequence, number)
    start = beat.time - _lead(c, beat) * _turn(c, number, False)
    if number > 0:
        before = beat_at(c.sequence, number - 1).time
        start = max(start, before + PREMATURE * (beat.time - before))
    return start


@kernel
def _span(c: Cycles, time: int, limit: int, phase: Floats, drawn_only: bool) -> tuple[int, int, int]:
    """The beat whose cycle holds `time` (or −1), for how many samples, and for how many of them its phase runs.

    The phase runs evenly on each side of the anchor, and then waits for a beat to be seen.
    """
    sequence = c.sequence
    number, length = sequence.count - 1, limit
    while number >= oldest(sequence):
        if beat_at(sequence, number).drawn or not drawn_only or beat_at(sequence, number).time < time - c.rhythm.period:
            begins = math.ceil(_begins(c, number))
            if begins <= time:
                break
            length = min(length, begins - time)
        number -= 1
    else:
        fill(phase[:length], 0.0)
        return -1, length, 0
    beat = beat_at(sequence, number)
    before, after, end = 1.0 / _turn(c, number, False), 1.0 / _turn(c, number, True), 1.0 - _lead(c, beat)
    if drawn_only and c.s.profile.has_qrs and holds(c.templates, beat):
        end = min(end, c.fits[beat.slot].reach)
    since = time - beat.time
    for i in range(length):
        phase[i] = min((since + i) * (before if since + i < 0 else after), end)
    return number, length, int(clip(math.ceil(end / after - since), 0, length))


@kernel
def _predict(c: Cycles) -> None:
    """Guess the next wave where it is too new to have been seen, so that its rise is not taken for wander.

    The guess lies wholly after the published hop, and is withdrawn before anything else sees it.
    """
    sequence, s = c.sequence, c.s
    if s.profile.has_qrs or not c.rhythm.locked or not beat_at(sequence, sequence.count - 1).drawn:
        return
    last, turn = beat_at(sequence, sequence.count - 1), _turn(c, sequence.count - 1, True)
    time = max(last.time + turn, sequence.searched_to)
    sequence.beats[sequence.count % MAX_BEATS] = last
    guess = beat_at(sequence, sequence.count)
    guess.time, guess.follows = time, True
    if time - last.time < (1.0 + OVERDUE_CYCLES) * turn and _begins(c, sequence.count) > time_at(s, s.out + s.hop) + 1:
        sequence.count += 1


@kernel
def draw(synthesis: Synthesis, c: Cycles, buffer: Floats, out: Floats, work: Floats) -> None:
    """Write MODEL and MODELLED from the published hop on, and that hop's phase and amplitude.

    Only a beat that was detected and accepted is drawn. Anywhere else the model rests at the level that it had.
    """
    s, sequence, period = c.s, c.sequence, c.rhythm.period
    at, last, seen = s.out, synthesis.level, sequence.count
    _predict(c)
    while at < s.length:
        time, phase = time_at(s, at), work[0]
        number, length, running = _span(c, time, s.length - at, phase, True)
        beat = beat_at(sequence, number)
        drawn = number >= 0 and beat.drawn and holds(c.templates, beat)
        model, modelled, fit = buffer[MODEL, at : at + length], buffer[MODELLED, at : at + length], c.fits[beat.slot]
        shown = running if drawn else 0
        if shown:
            harmonics.synthesize(fit.coefficients[:], fit.order, phase[:shown], model)
            # Only the usual cycle has a mean of 0. Were the others' not drawn, the baseline would have to follow them.
            level = fit.coefficients[0, 0] - c.fits[c.templates.main].coefficients[0, 0] if s.profile.has_qrs else 0.0
            bridge = last - beat.gain * (model[0] + level)
            fade = math.exp(-1.0 / (BRIDGE_CYCLES * fit.cycle))
            for i in range(shown):
                model[i] = beat.gain * (model[i] + level) + bridge
                bridge *= fade
            last = model[shown - 1]
        rest = math.exp(-1.0 / (REST_CYCLES * max(period, s.hop)))
        overdue = beat.time + (1.0 + OVERDUE_CYCLES) * max(period, fit.cycle) - _lead(c, beat) * fit.cycle - time
        for i in range(shown, length):
            last *= rest if i >= overdue or not (drawn and s.profile.has_qrs) else 1.0
            model[i] = last
        for i in range(length):
            modelled[i] = drawn and i < overdue
        for i in range(min(length, s.out + s.hop - at)):
            synthesis.turns = max(synthesis.turns, synthesis.earlier_turns + number + phase[i])
            out[OUT_PHASE, at - s.out + i], out[OUT_AMPLITUDE, at - s.out + i] = (
                synthesis.turns,
                beat.gain * modelled[i],
            )
        at += length
    sequence.count = seen  # withdraws the guess
    _unmark_undrawn(sequence, s, buffer[MODELLED, s.out :])
    synthesis.level = buffer[MODEL, s.out + s.hop]


@kernel
def _unmark_undrawn(sequence: BeatSequence, s: Stream, modelled: Floats) -> None:
    """Around a beat that was not drawn, what the model leaves is that beat."""
    first = s.now - len(modelled)
    half, t_wave = COMPLEX_HALF * s.profile.match_s * s.fs, T_WAVE_END * s.profile.match_s * s.fs
    for number in range(sequence.count - 1, oldest(sequence) - 1, -1):
        beat = beat_at(sequence, number)
        if beat.time + t_wave < first:
            break
        if not beat.drawn:
            for i in range(max(int(beat.time - half) - first, 0), min(int(beat.time + t_wave) - first, len(modelled))):
                modelled[i] = 0.0


@kernel
def fit_place(s: Stream) -> int:
    """The place of the hop that the shapes learn from: in the recent past, where the beats on both sides are known."""
    return s.out // s.hop // 2 * s.hop


@kernel
def update_fits(
    c: Cycles, buffer: Floats, baseline: Floats, signal_power: float, white: float, scratch: Scratch, work: Floats
) -> None:
    """Add one hop to the sums of the shapes whose cycles it holds, and refit them. `baseline` is that hop's."""
    s = c.s
    at = fit_place(s)
    stop = at + s.hop
    while at < stop:
        phase, amplitude, x = work[0], work[1], work[2]
        number, length, n = _span(c, time_at(s, at), stop - at, phase, False)
        beat = beat_at(c.sequence, number)
        if n and holds(c.templates, beat) and faults.all_valid(buffer[FAULT, at : at + n]):
            fit, interval = c.fits[beat.slot], c.templates.slots[beat.slot].interval
            for i in range(n):
                amplitude[i], x[i] = beat.gain, buffer[CLEAN, at + i] - baseline[at + s.hop - stop + i]
            fitting.learn(fit, s, phase[:n], amplitude[:n], x[:n], buffer[MODEL, at : at + n], signal_power, work[3:])
            fitting.refit(fit, s, white, scratch, work)
            if abs(interval - fit.cycle) > CYCLE_CHANGE * fit.cycle and fit.order:
                fitting.change_cycle(fit, s, interval, white, scratch, work)
        at += length
