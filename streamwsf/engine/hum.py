"""Step 1, continued: cancel mains hum and its harmonics.

Each line's complex amplitude is followed by a second-order loop, and its frequency by a slower one. A line is
subtracted only while its phase holds steady, which noise's does not: a signal with no hum passes untouched.
"""

from __future__ import annotations

import math

from streamwsf.dsp.basics import biquads, clip, copy, dot, follow, multiply, ramp
from streamwsf.dsp.harmonics import turned
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.dsp.lanes import LANES, load, ramp_from, store
from streamwsf.engine.state import MAX_LINES, SOUND

LOOP_RAD_S = 3.0  # follows a drift of 0.02 Hz a second to within 1 %
LEAK_PER_S = 1.0  # two lines that alias together, or one at the Nyquist frequency, would grow in a way that cancels
STEADY_S = 1.5  # the phase must hold for about this long
PULL_IN_HZ = 1.0  # how far a line may be from its nominal frequency


@kernel
def cancel_hum(e: Record, clean: Floats, faults: Floats, work: Floats) -> None:
    """Subtract the hum from one hop of `clean`, in place."""
    hum, piece = e.hum, max(1, min(e.hop, int(0.1 * e.fs)))
    hum.removed = 0.0
    for n in range(hum.count):
        hum.removed += 0.5 * hum.lines[n].share * hum.lines[n].power
    pieces = -(-e.hop // piece)
    for k in range(pieces):
        part = clean[k * e.hop // pieces : (k + 1) * e.hop // pieces]
        error = work[0, : len(part)]
        held = work[1 + 2 * MAX_LINES]
        copy(error, part)
        copy(held, part)
        for n in range(hum.count):
            _predict(hum.lines[n], part, error, work[1 + 2 * n], work[2 + 2 * n])
        fault = faults[k * e.hop // pieces :]
        for i in range(len(part)):
            if fault[i] != SOUND:
                part[i] = error[i] = held[i]
        _limit(hum, error, len(part) / e.fs)
        for n in range(hum.count):
            _correct(hum.lines[n], error, work[1 + 2 * n], work[2 + 2 * n], len(part) / e.fs)
            hum.lines[n].share = min(hum.lines[n].share, hum.lines[hum.lines[n].parent].share)


@kernel
def _predict(line: Record, clean: Floats, error: Floats, cos: Floats, sin: Floats) -> None:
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
def _limit(hum: Record, error: Floats, seconds: float) -> None:
    """Keep the slow waves out of the error, and let a QRS complex weigh no more than the quiet around it."""
    power = 0.0
    for i in range(len(error)):
        error[i] = biquads(hum.highpass, hum.memory, error[i])
        power += error[i] * error[i] / len(error)
    scale = 1.0 if power <= 2.0 * hum.level or hum.level == 0.0 else 2.0 * hum.level / power
    hum.level = follow(hum.level, min(power, 4.0 * hum.level) if hum.level > 0.0 else power, 2.0 * seconds)
    multiply(error, scale)


@kernel
def _correct(line: Record, error: Floats, cos: Floats, sin: Floats, seconds: float) -> None:
    miss = complex(dot(error, cos), -dot(error, sin)) * line.correction * (2.0 / len(error))
    loop = LOOP_RAD_S * seconds
    line.amplitude += line.slope + 1.6 * loop * miss - 0.02 * LEAK_PER_S * seconds * line.amplitude
    line.slope += loop * loop * miss - LEAK_PER_S * seconds * line.slope
    power, pace = line.amplitude.real**2 + line.amplitude.imag**2, seconds / STEADY_S
    line.average += pace * (line.amplitude - line.average)
    line.power += pace * (power - line.power)
    if power > 0.0:
        # Hand the amplitude's steady turning over to the frequency.
        turning = pace * (line.slope * line.amplitude.conjugate()).imag / max(power, line.power)
        reach = 2 * math.pi * PULL_IN_HZ * seconds / len(error)
        detuning = clip(line.detuning + turning / len(error), -reach, reach)
        line.slope -= 1j * (detuning - line.detuning) * len(error) * line.amplitude
        line.detuning = detuning
        line.share = ramp((line.average.real**2 + line.average.imag**2) / line.power, 0.45, 0.7)
