"""From anchored beats to a phase, and so to the model and to what each wave shape learns."""

from __future__ import annotations

import math

from streamwsf.dsp import harmonics
from streamwsf.dsp.basics import clip, fill
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.engine import condition, fitting
from streamwsf.engine.beats.timing import beat_at
from streamwsf.engine.results import OUT_AMPLITUDE, OUT_PHASE
from streamwsf.engine.state import BASELINE, CLEAN, FAULT, MAX_BEATS, MODEL, SLOW_DOUBT, TRUST

PREMATURE = 0.62  # a cycle keeps at least this share of the time to the next anchor
RECUT = 0.08  # a turn is cut anew when the mean interval has moved by this share
BRIDGE_CYCLES = 0.05  # a step in the model fades over this part of a cycle
REST_CYCLES = 2.0  # and the level at which it waits over this many
OVERDUE_CYCLES = 0.25  # waiting longer than this, the model no longer accounts for the signal

REFRACTORY_TRUST = 3.0  # no other beat can come this close to a drawn one, so heavy motion is removed more firmly
COMPLEX_HALF, T_WAVE_END = 0.55, 2.0  # in lengths of the matched stretch

PHASE_ROW = harmonics.WORK_ROWS + 4


@kernel
def _known(e: Record, beat: Record) -> bool:
    return bool(beat.slot >= 0 and e.rhythm.templates[beat.slot].serial == beat.serial)


@kernel
def _turn(e: Record, number: int, after: bool) -> float:
    """Samples in a turn of the phase, before or after this beat's anchor."""
    r, beat = e.rhythm, beat_at(e.rhythm, number)
    cycle: float = e.fits[beat.slot].cycle if _known(e, beat) else min(max(r.period, e.hop), e.profile.longest_s * e.fs)
    if e.profile.spiky:
        return cycle
    if after and number + 1 < r.count and (beat_at(r, number + 1).drawn or not beat.drawn):
        interval = beat_at(r, number + 1).time - beat.time
    elif number > 0 and beat.follows:
        interval = beat.time - beat_at(r, number - 1).time
        interval += 0.3 * (r.period - interval) if after and r.locked else 0.0
    else:
        return cycle
    usual = r.period if r.locked else cycle
    return clip(interval, 0.7 * usual, 1.3 * usual)


@kernel
def _lead(e: Record, beat: Record) -> float:
    return fitting.lead_share(e, e.fits[beat.slot].cycle if _known(e, beat) else max(e.rhythm.period, e.hop))


@kernel
def _begins(e: Record, number: int) -> float:
    """When this beat's cycle takes over from the one before."""
    r, beat = e.rhythm, beat_at(e.rhythm, number)
    start: float = beat.time - _lead(e, beat) * _turn(e, number, False)
    if number > 0:
        before = beat_at(r, number - 1).time
        start = max(start, before + PREMATURE * (beat.time - before))
    return start


@kernel
def _span(e: Record, time: int, limit: int, phase: Floats, drawn_only: bool) -> tuple[int, int, int]:
    """The beat whose cycle holds `time` (or −1), for how many samples, and for how many of them its phase runs.

    The phase runs evenly on each side of the anchor, and then waits for a beat to be seen.
    """
    r = e.rhythm
    number, length = r.count - 1, limit
    while number >= max(r.count - MAX_BEATS + 1, 0):
        if beat_at(r, number).drawn or not drawn_only or beat_at(r, number).time < time - r.period:
            begins = math.ceil(_begins(e, number))
            if begins <= time:
                break
            length = min(length, begins - time)
        number -= 1
    else:
        fill(phase[:length], 0.0)
        return -1, length, 0
    beat = beat_at(r, number)
    before, after, end = 1.0 / _turn(e, number, False), 1.0 / _turn(e, number, True), 1.0 - _lead(e, beat)
    if drawn_only and e.profile.spiky and _known(e, beat):
        end = min(end, e.fits[beat.slot].reach)
    since = time - beat.time
    for i in range(length):
        phase[i] = min((since + i) * (before if since + i < 0 else after), end)
    return number, length, int(clip(math.ceil(end / after - since), 0, length))


@kernel
def _foresee(e: Record) -> None:
    """Guess the next wave where it is too new to have been matched, so that its rise is not taken for wander.

    The guess lies wholly after the published hop, and is withdrawn before anything else sees it.
    """
    r = e.rhythm
    if e.profile.spiky or not r.locked or not beat_at(r, r.count - 1).drawn:
        return
    last, turn = beat_at(r, r.count - 1), _turn(e, r.count - 1, True)
    time = max(last.time + turn, e.now - e.matcher.lag + e.matcher.decimation)
    r.beats[r.count % MAX_BEATS] = last
    guess = beat_at(r, r.count)
    guess.time, guess.follows = time, True
    if time - last.time < (1.0 + OVERDUE_CYCLES) * turn and _begins(e, r.count) > e.now - e.length + e.out + e.hop + 1:
        r.count += 1


@kernel
def draw(e: Record, tape: Floats, out: Floats, work: Floats) -> None:
    """Write MODEL and TRUST from the published hop on, and that hop's phase and amplitude.

    Only a beat that was seen and believed is drawn. Anywhere else the model rests at the level that it had.
    """
    r, at = e.rhythm, e.out
    last, seen = r.next_model, r.count
    _foresee(e)
    while at < e.length:
        time, phase = e.now - e.length + at, work[PHASE_ROW]
        number, length, running = _span(e, time, e.length - at, phase, True)
        beat = beat_at(r, number)
        drawn = number >= 0 and beat.drawn and _known(e, beat)
        model, trust, fit = tape[MODEL, at : at + length], tape[TRUST, at : at + length], e.fits[beat.slot]
        shown = running if drawn else 0
        if shown:
            harmonics.synthesize(fit.coefficients[:], fit.order, phase[:shown], model)
            bridge = last - beat.gain * model[0]
            fade = math.exp(-1.0 / (BRIDGE_CYCLES * fit.cycle))
            for i in range(shown):
                model[i] = beat.gain * model[i] + bridge
                bridge *= fade
            last = model[shown - 1]
        rest = math.exp(-1.0 / (REST_CYCLES * max(r.period, e.hop)))
        for i in range(shown, length):
            last *= rest
            model[i] = last
        refractory = beat.time + 1.3 * e.profile.match_s * e.fs - time
        overdue = beat.time + (1.0 + OVERDUE_CYCLES) * max(r.period, fit.cycle) - _lead(e, beat) * fit.cycle - time
        # What the model leaves of an ectopic beat, or of a poor match that may be one, is not taken for motion.
        usual = beat.slot == r.main and (beat.merit > 1.2 * e.profile.sure_off_time or beat.misfit < 0.5)
        near, far = (REFRACTORY_TRUST if e.bank.moving else 1.0, 1.0) if usual else (SLOW_DOUBT, SLOW_DOUBT)
        for i in range(length):
            trust[i] = 0.0 if not drawn or i >= overdue else near if i < refractory else far
        for i in range(min(length, e.out + e.hop - at)):
            r.turns = max(r.turns, number + phase[i])
            out[OUT_PHASE, at - e.out + i], out[OUT_AMPLITUDE, at - e.out + i] = r.turns, beat.gain * (trust[i] > 0.0)
        at += length
    r.count = seen  # withdraws the guess
    _doubt(e, tape[TRUST, e.out :])
    r.next_model = tape[MODEL, e.out + e.hop]


@kernel
def _doubt(e: Record, trust: Floats) -> None:
    """Around an event that was not drawn, what the model leaves may be a beat."""
    r, first = e.rhythm, e.now - len(trust)
    half, t_wave = COMPLEX_HALF * e.profile.match_s * e.fs, T_WAVE_END * e.profile.match_s * e.fs
    for number in range(r.count - 1, max(r.count - MAX_BEATS, -1), -1):
        beat = beat_at(r, number)
        if beat.time + t_wave < first:
            break
        if not beat.drawn:
            for i in range(max(int(beat.time - half) - first, 0), min(int(beat.time + t_wave) - first, len(trust))):
                trust[i] = min(trust[i], SLOW_DOUBT if first + i > beat.time + half else 0.0)


@kernel
def teach(e: Record, tape: Floats, scratch: Record, work: Floats) -> None:
    """Add one hop to the sums of the shapes whose cycles it holds, and refit them.

    It is a hop from the recent past, where the beats on both sides are known.
    """
    r, at = e.rhythm, e.out // e.hop // 2 * e.hop
    stop = at + e.hop
    while at < stop:
        phase, amplitude, x = work[PHASE_ROW], work[PHASE_ROW + 1], work[PHASE_ROW + 2]
        number, length, n = _span(e, e.now - e.length + at, stop - at, phase, False)
        beat = beat_at(r, number)
        if (
            n
            and _known(e, beat)
            and (beat.sure or not r.templates[beat.slot].established)
            and condition.all_sound(tape[FAULT, at : at + n])
        ):
            fit, interval = e.fits[beat.slot], r.templates[beat.slot].interval
            for i in range(n):
                amplitude[i], x[i] = beat.gain, tape[CLEAN, at + i] - tape[BASELINE, at + i]
            fitting.learn(e, fit, phase[:n], amplitude[:n], x[:n], tape[MODEL, at : at + n], work)
            fitting.refit(e, fit, scratch, work)
            if abs(interval - fit.cycle) > RECUT * fit.cycle and fit.order:
                fitting.recut(e, fit, interval, scratch, work)
        at += length
