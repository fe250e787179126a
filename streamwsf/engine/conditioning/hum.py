"""Cancels mains hum and its harmonics.

Each line's complex amplitude is followed by a second-order loop, and its frequency by a slower one. A line is
subtracted only while its phase holds steady, which noise's does not: a signal with no hum passes untouched.
"""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from streamwsf.dsp import design
from streamwsf.dsp.basics import biquads, clip, copy, dot, follow, multiply, ramp
from streamwsf.dsp.harmonics import turned
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, load, ramp_from, store
from streamwsf.dsp.records import Record
from streamwsf.engine.stream import VALID, Stream

MAX_LINES = 8
LOOP_RAD_S = 3.0  # follows a drift of 0.02 Hz a second to within 1 %
LEAK_PER_S = 1.0  # two lines that alias together, or one at the Nyquist frequency, would grow in a way that cancels
MOST_STEP, MOST_FEEDBACK = 0.3, 0.1  # see `_correct`
STEADY_S = 1.5  # the phase must hold for about this long
PULL_IN_HZ = 1.0  # how far a line may be from its nominal frequency
# In cycles a sample. The error filter's phase is undone at a line's nominal frequency, so must vary little around it.
HIGHEST_CUTOFF, MOST_PULL_IN = 0.15, 0.02


class Line(Record):
    nominal: float  # radians a sample
    detuning: float
    parent: int  # the line that this one is a harmonic of
    phase: float  # in turns
    correction: complex  # undoes the error filter's gain and phase at this line
    amplitude: complex
    slope: complex
    average: complex
    power: float
    share: float  # how much of the line is subtracted


class Hum(Record):
    count: int
    lines: Annotated[list[Line], MAX_LINES]
    highpass: Annotated[Floats, 1, 6]
    memory: Annotated[Floats, 1, 2]
    level: float


def prepare(hum: Hum, s: Stream, mains: tuple[float, ...]) -> None:
    """A line for each harmonic of each mains frequency, where it falls after aliasing."""
    found: list[float] = []
    for mains_hz in mains:
        parent = len(found)
        for harmonic in range(1, MAX_LINES // 2 + 1):
            alias_hz = abs(math.remainder(harmonic * mains_hz, s.fs))
            if alias_hz >= s.profile.hum_above_hz and all(abs(alias_hz - other) > 3 for other in found):
                hum.lines[len(found)].parent = parent
                found.append(alias_hz)
    hum.count = len(found)
    if found:
        hum.highpass[0] = design.highpass(min(0.7 * min(found) / s.fs, HIGHEST_CUTOFF))
    for line, alias_hz in zip(hum.lines, found, strict=False):
        line.nominal = 2 * math.pi * alias_hz / s.fs
        line.correction = 1 / design.response(hum.highpass, np.array([alias_hz / s.fs]))[0]


@kernel
def cancel(hum: Hum, s: Stream, clean: Floats, faults: Floats, work: Floats) -> None:
    """Subtract the hum from one hop of `clean`, in place."""
    piece = max(1, min(s.hop, int(0.1 * s.fs)))
    pieces = -(-s.hop // piece)
    for k in range(pieces):
        part = clean[k * s.hop // pieces : (k + 1) * s.hop // pieces]
        error, held, cosines, sines = work[0, : len(part)], work[1], work[2:], work[2 + MAX_LINES :]
        copy(error, part)
        copy(held, part)
        for n in range(hum.count):
            _predict(hum.lines[n], part, error, cosines[n], sines[n])
        fault = faults[k * s.hop // pieces :]
        for i in range(len(part)):
            if fault[i] != VALID:
                part[i] = error[i] = held[i]
        _limit(hum, error, len(part) / s.fs)
        for n in range(hum.count):
            _correct(hum.lines[n], error, cosines[n], sines[n], len(part) / s.fs, hum.count, _room(hum, n) * s.fs)
            hum.lines[n].share = min(hum.lines[n].share, hum.lines[hum.lines[n].parent].share)


@kernel
def size(hum: Hum) -> float:
    """The sum of the lines' sizes, which is not finite if any of the canceller's state is not."""
    total = 0.0 * hum.level
    for n in range(hum.count):
        line = hum.lines[n]
        total += abs(line.amplitude.real) + abs(line.amplitude.imag) + abs(line.slope.real) + abs(line.slope.imag)
        total += 0.0 * (line.phase + line.detuning + line.share + line.power)
    return total


@kernel
def _predict(line: Line, clean: Floats, error: Floats, cos: Floats, sin: Floats) -> None:
    n, speed = len(clean), (line.nominal + line.detuning) / (2 * math.pi)
    start, slope, share = line.amplitude, line.slope * (1.0 / n), line.share
    for i in range(0, n, LANES):
        steps = ramp_from(i)
        c, s = turned(line.phase + speed * steps)
        wave = (start.real + steps * slope.real) * c - (start.imag + steps * slope.imag) * s
        store(cos[:n], i, c)
        store(sin[:n], i, s)
        store(error, i, load(error, i) - wave)
        store(clean, i, load(clean, i) - share * wave)
    line.phase += speed * n
    line.phase -= math.floor(line.phase)


@kernel
def _limit(hum: Hum, error: Floats, seconds: float) -> None:
    """Keep the slow waves out of the error, and let a QRS complex weigh no more than the quiet around it."""
    power = 0.0
    for i in range(len(error)):
        error[i] = biquads(hum.highpass, hum.memory, error[i])
        power += error[i] * error[i] / len(error)
    scale = 1.0 if power <= 2.0 * hum.level or hum.level == 0.0 else 2.0 * hum.level / power
    hum.level = follow(hum.level, min(power, 4.0 * hum.level) if hum.level > 0.0 else power, 2.0 * seconds)
    multiply(error, scale)


@kernel
def _room(hum: Hum, n: int) -> float:
    """From line `n` to the nearest other, or to its own image across the Nyquist frequency, in radians a sample."""
    own = hum.lines[n].nominal + hum.lines[n].detuning
    room = 2.0 * abs(math.pi - own)
    for k in range(hum.count):
        other = hum.lines[k].nominal + hum.lines[k].detuning
        room = min(room, abs(own - other), abs(2.0 * math.pi - own - other)) if k != n else room
    return room


@kernel
def _correct(
    line: Line, error: Floats, cos: Floats, sin: Floats, seconds: float, lines: int, room_rad_s: float
) -> None:
    """One step of the loop, kept stable among the others.

    Where a piece has few samples, all the lines correct the same error, so they share one step between them. And away
    from its own frequency the slope's loop feeds back positively, by ω² / (Δ² + leak²). Two lines that are close would
    together pass 1 midway between them, so the slope's gain falls as they near.
    """
    miss = complex(dot(error, cos), -dot(error, sin)) * line.correction * (2.0 / len(error))
    loop = min(LOOP_RAD_S * seconds, MOST_STEP * len(error) / (2 * 1.6 * lines))
    second_order = min(MOST_FEEDBACK * (0.25 * room_rad_s**2 + LEAK_PER_S**2) / LOOP_RAD_S**2, 1.0)
    line.amplitude += line.slope + 1.6 * loop * miss - 0.02 * LEAK_PER_S * seconds * line.amplitude
    line.slope += second_order * loop * loop * miss - LEAK_PER_S * seconds * line.slope
    power, alpha = line.amplitude.real**2 + line.amplitude.imag**2, seconds / STEADY_S
    line.average += alpha * (line.amplitude - line.average)
    line.power += alpha * (power - line.power)
    if power > 0.0:
        # Hand the amplitude's steady turning over to the frequency.
        turning = alpha * (line.slope * line.amplitude.conjugate()).imag / max(power, line.power)
        reach = 2 * math.pi * min(PULL_IN_HZ * seconds / len(error), MOST_PULL_IN)
        detuning = clip(line.detuning + turning / len(error), -reach, reach)
        line.slope -= 1j * (detuning - line.detuning) * len(error) * line.amplitude
        line.detuning = detuning
        line.share = ramp((line.average.real**2 + line.average.imag**2) / line.power, 0.45, 0.7)
