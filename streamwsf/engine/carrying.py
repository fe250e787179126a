"""Carrying a pulse's rate through motion that hides its beats, for as long as its line can be seen in the STFT.

This is a forward pass over the rates and one more state, that the pulse is gone. Only sure beats lead out of that
state, so the line of a cadence or of a pulseless finger's artefact starts nothing.
"""

from __future__ import annotations

import math
from typing import Annotated

from streamwsf.dsp import ridge
from streamwsf.dsp.basics import fill, mean, multiply
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.spectrum import Grid, Spectrum
from streamwsf.engine.stream import Stream

SLOWEST, STEP, RATES = 40.0, 2.0, 90  # a minute
# The constants were chosen on bedside pulses under made-up strides, against the same artefact with no pulse.
DRIFT = 2.5  # a minute, in one second
STOPS = 0.05  # the chance, in one second, that the pulse is gone
LINE = 2.0  # a pulse's power in its bin, over the background's
PLAIN = 3.0  # no bin counts for more than this over the background, or a cadence would outbid the pulse
BROAD = 24  # bins on each side that give the background
HIDING = (0.5, 30.0)  # power, over the pulse's: with less it has stopped, and with more it could not be seen
SURE = 0.6  # the quality of beats that say where the line is
SEED_S, SEED_WIDTH = 2.0, 3.0
# When the beats are lost, the STFT holds their line for this many time constants more, even if the pulse has stopped.
ECHO, UNPROVEN = 3.0, 0.2  # until then the chance that it goes on is held to this
SHOWN = (0.4, 0.8)  # the chances at which a rate is withdrawn, and given
NEAR = 4  # steps that count as one rate
FORGOTTEN = 1e-3
EULER = 0.5772  # by which the mean logarithm of an exponential lies under the logarithm of its mean
BEST_QUALITY = 0.6  # with no accelerometer, a line may always be a cadence


class Carry(Record):
    belief: Annotated[Floats, RATES]  # what it lacks of 1 is the chance that the pulse is gone
    alive: float  # its sum
    power: float  # of the signal, when its beats were last sure
    echo_s: float  # left
    rate: float  # 0 if none is known
    quality: float


@kernel
def follow(c: Carry, spectrum: Spectrum, grid: Grid, s: Stream, rate: float, quality: float, work: Floats) -> None:
    """Once a hop, with the beats' `rate` and its `quality`."""
    belief, seconds = c.belief[:], s.hop / s.fs
    ridge.drift(belief, 0.5 * (DRIFT / STEP) ** 2 * seconds)
    if c.alive < FORGOTTEN:
        drop(c)
    elif HIDING[0] * c.power < spectrum.power < HIDING[1] * c.power:
        _whiten(spectrum, grid, work[0], work[1])
        _weigh(c, work[1], grid, s)
    else:
        _hold_to(c, min(c.alive * (1.0 - STOPS * seconds), UNPROVEN))
    if quality > SURE:
        pace, c.echo_s = min(seconds / SEED_S, 1.0), ECHO * s.profile.spectrum_s
        c.power += (spectrum.power - c.power) * (min(seconds / s.profile.rate_s, 1.0) if c.alive else 1.0)
        for k in range(RATES):
            bell = math.exp(-0.5 * ((SLOWEST + STEP * k - rate) / SEED_WIDTH) ** 2)
            belief[k] += pace * (bell * STEP / (SEED_WIDTH * math.sqrt(2.0 * math.pi)) - belief[k])
        c.alive = RATES * mean(belief)
    elif c.echo_s > 0.0:
        c.echo_s -= seconds
        _hold_to(c, min(c.alive, UNPROVEN))
    mass, centre = ridge.likeliest(belief, NEAR)
    shown = quality <= SURE and mass > (SHOWN[0] if c.rate else SHOWN[1])
    c.rate, c.quality = (SLOWEST + STEP * centre) * shown, BEST_QUALITY * mass


@kernel
def _hold_to(c: Carry, alive: float) -> None:
    multiply(c.belief[:], alive / (c.alive + 1e-300))
    c.alive = alive


@kernel
def drop(c: Carry) -> None:
    fill(c.belief[:], 0.0)
    c.alive = c.rate = 0.0


@kernel
def _whiten(spectrum: Spectrum, grid: Grid, logs: Floats, out: Floats) -> None:
    """Each bin's power over the background's. For noise it is exponential, with a mean of 1.

    The background is a geometric mean of the bins around it, which a strong cadence among them raises little.
    """
    re, im = spectrum.stages[-1, 0], spectrum.stages[-1, 1]
    for k in range(grid.bins):
        logs[k] = math.log(re[k] * re[k] + im[k] * im[k] + 1e-150)
    lowest = min(int(SLOWEST / 60.0 * _per_hz(grid)), grid.bins - 1)
    for k in range(lowest, min(int(grid.places[-1]) + 2, grid.bins)):
        total = 0.0
        for offset in range(1 - BROAD, BROAD):
            total += (BROAD - abs(offset)) * logs[min(max(k + offset, lowest), grid.bins - 1)]
        out[k] = math.exp(logs[k] - total / BROAD**2 - EULER)


@kernel
def _per_hz(grid: Grid) -> float:
    return float(grid.places[0] / grid.candidates_hz[0])


@kernel
def _weigh(c: Carry, whitened: Floats, grid: Grid, s: Stream) -> None:
    """Multiply each rate by the likelihood of a line there, against none anywhere."""
    belief, kept, say = c.belief[:], 1.0 - STOPS * s.hop / s.fs, s.hop / (s.fs * s.profile.spectrum_s)
    for k in range(RATES):
        place = (SLOWEST + STEP * k) / 60.0 * _per_hz(grid)
        if grid.places[0] <= place <= grid.places[-1]:
            below = int(place)
            power = min(whitened[below] + (place - below) * (whitened[below + 1] - whitened[below]), PLAIN)
            belief[k] *= kept * math.exp(say * (power * LINE / (1.0 + LINE) - math.log(1.0 + LINE)))
        else:
            belief[k] = 0.0
    multiply(belief, 1.0 / (RATES * mean(belief) + 1.0 - kept * c.alive))
    c.alive = RATES * mean(belief)
