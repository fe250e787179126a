"""The gate: a small network that says how much of each band of the residual is the patient's own.

It only scales what the Wiener gains have kept, each band by 0 to 1, so nothing can appear that was not there. Whatever
it says, a floor holds it open where a beat may be that the model lacks, where the rhythm is unknown, where the residual
repeats with the beats, and on a signal in which the detector finds no noise.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from streamwsf.dsp import network
from streamwsf.dsp.basics import clip, copy, dot, fill, mean, ramp, sigmoid
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.network import GROUP, Network, Weights
from streamwsf.dsp.records import Record
from streamwsf.engine.beats.sequence import BeatSequence, beat_at, oldest
from streamwsf.engine.stream import BASELINE, BEAT_PROBABILITY, CLEAN, MODEL, MODELLED, NOISY, Stream, time_at
from streamwsf.engine.trace.noise import Bank
from streamwsf.engine.trace.residual import BANDS, PARTS, band_of

FRAME_HZ = 30.0
AHEAD = 8  # frames that it looks ahead
FEATURES = 4 * BANDS + 2 * AHEAD + 24
KEPT = 32  # frames: more than the longest hop has

# The floor. Each pair is where it begins to rise and where it is 1, or the reverse.
QUIET = (0.012, 0.04)  # the detector's noise: below this, the residual is fibrillatory waves, an ST shift or a P wave
IRREGULAR = (0.06, 0.12)  # such a rhythm may be atrial fibrillation, whose waves sound like four times that noise
STALE = (0.5, 1.0)
DOUBTED = (0.1, 0.35)  # the probability that a beat which is drawn is none
COMPLEX_FRAMES = (3.0, 5.0)  # from such a beat, or from one that is not drawn
SUSPECT = (0.03, 0.15)  # the detector's probability of a beat where none is believed
PAUSE = (1.25, 1.5)  # periods between two beats: the pause after an ectopic beat shows it, even if nothing else does
REFRACTORY_FRAMES = (5.0, 7.0)  # no beat hides this close to another
# A lone jolt may be a wide beat that the detector has missed.
LONE = (16.0, 30.0)  # its power, over the residual's in the last `LATELY_FRAMES`
LARGE = (6.0, 12.0)  # and over the usual shape's, whose peak has about 25
LATELY_FRAMES = 90.0
ENORMOUS = (25.0, 50.0)  # times the shape's RMS

UNIT, PER_NEPER = 1.5, 0.4  # the level of the shape's power, and its rise when a power grows by e
ALONE = 10.0  # a level above any
ALLOWANCE = 10.0  # what the heart leaves in one lead's residual, over what it leaves in another's


class Gate(Record):
    network: Network
    frames: int  # frame n is centred on the time n × `step`
    step: float
    features: Annotated[Floats, KEPT, FEATURES]  # frame n is in row n % KEPT
    floors: Annotated[Floats, KEPT, PARTS]
    gains: Annotated[Floats, KEPT, PARTS]
    lately: float
    lone: float
    coming: Annotated[Floats, BANDS]  # the residual's level over the next hop
    elsewhere: Annotated[Floats, BANDS]  # the lowest that is coming in another lead of this heart


class Usual(NamedTuple):
    """What the gate is told of the rhythm and of its usual shape."""

    known: bool  # locked, and no fibrillation
    size: float  # the shape's RMS
    sign: float  # of its peak
    stale: float
    period: float
    irregularity: float


def prepare(g: Gate, s: Stream, weights: Weights) -> None:
    network.prepare(g.network, weights)
    g.step = s.fs / FRAME_HZ
    g.coming[:] = g.elsewhere[:] = ALONE


@kernel
def decide(
    g: Gate,
    s: Stream,
    weights: Floats,
    heart: Usual,
    sequence: BeatSequence,
    bank: Bank,
    buffer: Floats,
    bands: Floats,
    work: Floats,
) -> None:
    """Set the gains of every frame up to the first past the published hop."""
    g.frames = max(g.frames, int(max(time_at(s, s.out), 0) / g.step))
    last = int((time_at(s, s.out + s.hop) - 1) / g.step) + 1
    while g.frames <= last:
        count = min(last + 1 - g.frames, GROUP)
        for f in range(count):
            row, time = (g.frames + f) % KEPT, (g.frames + f) * g.step
            fill(g.features[row], 0.0)
            if heart.known:
                _describe_bands(g, s, heart, bank, bands, time, g.features[row])
                _describe_waves(g, s, heart, buffer, time, g.features[row, 4 * BANDS :])
                _describe_beats(g, s, heart, sequence, buffer, time, g.features[row, 4 * BANDS + 2 * AHEAD :])
                g.features[row, FEATURES - 2] = _level(bank.white * 100.0 / s.fs / heart.size**2)
                g.features[row, FEATURES - 1] = math.log2(s.fs / s.profile.slow_hz) - 1.0 - bank.levels
            every, hiding = _floors(
                g, s, heart, sequence, buffer, time, _standing_out(g, s, heart, buffer, time) if heart.known else 0.0
            )
            fill(g.floors[row], hiding)
            g.floors[row, 0] = g.floors[row, 1] = g.floors[row, BANDS - 1] = every
            copy(work[f], g.features[row])
        network.run(g.network, weights, work, count)
        for f in range(count):
            _set_gains(g, (g.frames + f) % KEPT, g.network.state[f], heart.known)
        g.frames += count


@kernel
def _set_gains(g: Gate, row: int, said: Floats, known: bool) -> None:
    """The heart is in every lead, so what one residual has far more of than another is noise."""
    levels, most = g.features[row], 0.0
    for part in range(PARTS):
        own = most  # what the bands add in being put together goes with the most open of them
        if part < BANDS:
            own = ALLOWANCE * math.exp((g.elsewhere[part] - levels[4 * part]) / PER_NEPER)
            most, g.coming[part] = max(most, own), max(levels[4 * part], levels[4 * part + 2]) if known else ALONE
        g.gains[row, part] = 1.0 - (1.0 - g.floors[row, part]) * (1.0 - min(sigmoid(said[part]), own))


@kernel
def apply(g: Gate, s: Stream, parts: Floats, kept: Floats) -> None:
    """Write the sum of the `parts`, each times its gain, which runs straight from frame to frame."""
    start, i = time_at(s, s.out), 0
    fill(kept, 0.0)
    while i < s.hop and start >= 0:
        frame = int((start + i) / g.step)
        stop = min(max(math.ceil((frame + 1) * g.step) - start, i + 1), s.hop)
        share, piece = (start + i) / g.step - frame, kept[i:stop]
        for part in range(PARTS):
            before, values = g.gains[frame % KEPT, part], parts[part, i:stop]
            change = g.gains[(frame + 1) % KEPT, part] - before
            for k in range(stop - i):
                piece[k] += (before + change * (share + k / g.step)) * values[k]
        i = stop


@kernel
def _place(g: Gate, s: Stream, time: float, frames: float) -> int:
    """The place on the buffer that is some frames after `time`, with a frame to spare at each end."""
    return int(clip(time + frames * g.step - time_at(s, 0), g.step + 1.0, s.length - g.step - 2.0))


@kernel
def _before(sequence: BeatSequence, time: float) -> int:
    number = sequence.count - 1
    while number > oldest(sequence) and beat_at(sequence, number).seen > time:
        number -= 1
    return number


@kernel
def _standing_out(g: Gate, s: Stream, heart: Usual, buffer: Floats, time: float) -> float:
    """0 to 1: how near a swing of the residual is that is as large as a complex, and far larger than those before."""
    power = (_left(g, s, buffer, time, COMPLEX_FRAMES[0]) / heart.size) ** 2
    lone = ramp(power / (g.lately + 1e-9), *LONE) * ramp(power, *LARGE)
    g.lately += (min(power, LONE[0] * g.lately + 0.1) - g.lately) / LATELY_FRAMES
    g.lone = max(2.0 * lone, g.lone - 0.5 / COMPLEX_FRAMES[0])
    return min(g.lone, 1.0)


@kernel
def _left(g: Gate, s: Stream, buffer: Floats, time: float, frames: float) -> float:
    """The residual's mean over the frame that is some frames after `time`."""
    at, width = _place(g, s, time, frames - 0.5), int(g.step + 0.5)
    return float(
        mean(buffer[CLEAN, at : at + width]) - buffer[BASELINE, at + width // 2] - mean(buffer[MODEL, at : at + width])
    )


@kernel
def _floors(
    g: Gate, s: Stream, heart: Usual, sequence: BeatSequence, buffer: Floats, time: float, lone: float
) -> tuple[float, float]:
    """How far every part is held open, and how far those that a complex is made of, where one may be hiding."""
    if not heart.known:
        return 1.0, 1.0
    last, nearest = _before(sequence, time), math.inf
    noise = buffer[NOISY, _place(g, s, time, 1.5 * AHEAD)] / (1.0 + 3.0 * ramp(heart.irregularity, *IRREGULAR))
    every = max(ramp(heart.stale, *STALE), 1.0 - ramp(noise, *QUIET))
    # An enormous step ahead, such as a rail that is too new to be known for one, rings in every band before it.
    every = max(every, ramp(abs(_left(g, s, buffer, time, FRAME_HZ)) / heart.size, *ENORMOUS))
    for number in range(last, min(last + 2, sequence.count)):
        beat = beat_at(sequence, number)
        frames = abs(beat.seen - time) / g.step
        lacking = ramp(1.0 - beat.confidence, *DOUBTED) if beat.drawn else 1.0
        every, nearest = max(every, lacking * (1.0 - ramp(frames, *COMPLEX_FRAMES))), min(nearest, frames)
    every = max(every, lone * ramp(nearest, *REFRACTORY_FRAMES))  # only some bands of a large step would ring
    hiding = ramp(_gap(sequence, last) / heart.period - 2.0 * heart.irregularity, *PAUSE)
    for offset in range(-2, 3):
        hiding = max(hiding, ramp(buffer[BEAT_PROBABILITY, _place(g, s, time, offset)], *SUSPECT))
    return every, max(every, hiding * ramp(nearest, *REFRACTORY_FRAMES))


@kernel
def _gap(sequence: BeatSequence, last: int) -> float:
    """The time from this beat to the next, or as far as the next has been looked for."""
    return (beat_at(sequence, last + 1).seen if last + 1 < sequence.count else sequence.searched_to) - beat_at(
        sequence, last
    ).seen


@kernel
def _level(power: float) -> float:
    """A power, as a share of the shape's, on the scale that the network works in."""
    return PER_NEPER * math.log(clip(power, 1e-5, 1e3)) + UNIT


@kernel
def _describe_bands(g: Gate, s: Stream, heart: Usual, bank: Bank, bands: Floats, time: float, out: Floats) -> None:
    """For each band: the power of the residual and of the model, their correlation, and the residual's power ahead."""
    start, stop = bank.margin + _place(g, s, time, -0.75), bank.margin + _place(g, s, time, 0.75) + 1
    end, scale = bank.margin + _place(g, s, time, AHEAD) + 2, 1.0 / heart.size**2
    for level in range(max(bank.levels + 1 - BANDS, 0), bank.levels + 1):
        residual, model, ahead = (
            bands[2 * level, start:stop],
            bands[2 * level + 1, start:stop],
            bands[2 * level, stop:end],
        )
        left, drawn = scale * dot(residual, residual) / len(model), scale * dot(model, model) / len(model)
        part = out[4 * band_of(bank, level) :]
        part[0], part[1], part[2] = _level(left), _level(drawn), _level(scale * dot(ahead, ahead) / len(ahead))
        part[3] = scale * dot(residual, model) / len(model) / math.sqrt((left + 1e-5) * (drawn + 1e-5))


@kernel
def _describe_waves(g: Gate, s: Stream, heart: Usual, buffer: Floats, time: float, out: Floats) -> None:
    """The residual and the model from here on, a mean for each frame."""
    width, scale = int(g.step + 0.5), heart.sign / heart.size
    for k in range(AHEAD):
        at = _place(g, s, time, k - 0.5)
        model, left = mean(buffer[MODEL, at : at + width]), scale * _left(g, s, buffer, time, k)
        out[k], out[AHEAD + k] = 2.0 * left / math.sqrt(1.0 + left * left), 0.5 * clip(scale * model, -6.0, 6.0)


@kernel
def _describe_beats(
    g: Gate, s: Stream, heart: Usual, sequence: BeatSequence, buffer: Floats, time: float, out: Floats
) -> None:
    """The detector's output, the rhythm, and the beats on each side."""
    last = _before(sequence, time)
    for k in range(2):
        beat, part = beat_at(sequence, last + k), out[6 * k :]
        if last + k < sequence.count and beat.seen < time + AHEAD * g.step:
            part[0], part[1] = math.exp(-abs(beat.seen - time) / (AHEAD * g.step)), 1.0 - beat.drawn
            part[2], part[3] = clip(beat.misfit, -1.0, 3.0), 0.1 * min(beat.match_llr, 30.0)
            part[4], part[5] = sigmoid(beat.ventricular + 2.0), 1.0 - beat.usual
    for k in range(3):
        out[12 + k] = 0.2 * math.log(buffer[BEAT_PROBABILITY, _place(g, s, time, 3 * k)] + 1e-4) + 1.0
    out[20], out[21] = clip(_gap(sequence, last) / heart.period, 0.0, 2.5) - 1.0, math.log(heart.period / s.fs)
    out[15] = _level(buffer[NOISY, _place(g, s, time, 1.5 * AHEAD)])
    out[16], out[17], out[18] = buffer[MODELLED, _place(g, s, time, 0)], heart.stale, 5.0 * heart.irregularity
    out[19] = clip((time - beat_at(sequence, last).seen) / heart.period, 0.0, 2.0) - 0.5
