"""Step 6: how much noise of each kind there is in each band of the residual."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from streamwsf.dsp import design, filterbank
from streamwsf.dsp.basics import dot, mean, median, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, store
from streamwsf.dsp.records import Record, whole_lanes
from streamwsf.engine import condition, ranking
from streamwsf.engine.ranking import Ranking
from streamwsf.engine.stream import FAULT, TRUST, Stream

MAX_LEVELS = 18
WHITE_WINDOW_HOPS = 21  # short, so that a burst of muscle noise is met at once
COLOURED_WINDOW_HOPS = 64
QUIET_TO_MEAN = 1.5  # from a band's quiet power to the mean power of noise that is not white
CALM_MERIT = 12.0  # complexes in fibrillation match each other less well than this
IRREGULAR = (0.08, 0.14)  # from sinus arrhythmia to atrial fibrillation
MOVING = 0.4  # with this share of the model's power in such noise, no unknown event is clearly a beat
BURST_MOTION = 0.3  # slow noise in each of the lowest bands, as a share of a burst's power
BURST_PIECES = 15
BURST_PIECE_S = 0.033


class Bank(Record):
    levels: int
    quiet: int  # the coarsest level that holds only noise
    white_gain: Annotated[Floats, MAX_LEVELS + 1]
    median_to_mean: Annotated[Floats, MAX_LEVELS + 1]  # for the power of noise in a hop
    margin: int  # samples before the tape's in a row of the bank
    rankings: Annotated[list[Ranking], MAX_LEVELS + 1]
    white: float  # variance of the white noise
    noise: Annotated[Floats, MAX_LEVELS + 1]
    coloured: Annotated[Floats, MAX_LEVELS + 1]
    excess: Annotated[Floats, MAX_LEVELS + 1]
    thresholds: Annotated[Floats, MAX_LEVELS + 1]
    burst_limit: Annotated[Floats, MAX_LEVELS + 1]  # the most that a burst puts in a band, over the next finer one
    burst: Annotated[Floats, MAX_LEVELS + 1]
    bursting: bool
    moving: bool  # there is much noise that is not white
    beat_power: Annotated[Floats, MAX_LEVELS + 1]  # the model's recent peak power


class Shown(NamedTuple):
    """What is known of the cycles that are drawn."""

    locked: bool
    power: float
    scale: float  # the same, or where the usual beat is small, that of the others too
    stale: float
    learned: float  # the share of the noise that the shape has kept
    irregularity: float
    merit: float


def prepare(bank: Bank, s: Stream) -> None:
    p = s.profile
    bank.levels = levels = int(np.clip(round(math.log2(s.fs / 2 / p.slow_hz)), 1, MAX_LEVELS))
    bank.margin = whole_lanes(filterbank.margin(2 ** (levels - 1)))
    bank.quiet = int(np.clip(math.floor(math.log2(max(s.fs / 4 / p.quiet_hz, 1))), 0, levels - 1))
    bank.white_gain[: levels + 1] = design.octave_gains(levels)
    for level in range(levels + 1):
        centre_hz = s.fs / 2 ** (level + 1.5)
        octaves = max(math.log2(centre_hz / p.slow_hz), 0)
        bank.thresholds[level] = min(p.threshold * p.threshold_rise**octaves, 20.0)
        if centre_hz > p.burst_above_hz:
            # The spectrum of muscle noise is level up to about 30 Hz, and may fall steeply from there.
            bank.burst_limit[level] = np.interp(math.log2(centre_hz), np.log2([8, 16, 32]), [0.3, 1.0, 16.0])
        bank.median_to_mean[level] = (1 - 2 / (9 * (2 + s.hop / 2 ** (level + 1)))) ** -3
        ranking.prepare(bank.rankings[level], s, WHITE_WINDOW_HOPS if level <= bank.quiet else COLOURED_WINDOW_HOPS)


@kernel
def measure(bank: Bank, s: Stream, shape: Shown, tape: Floats, bands: Floats) -> None:
    """White noise from the bands above the signal; any other from the quiet part of cycles that the model explains.

    So an ectopic beat or a fibrillation, which the model does not explain, cannot raise the estimate.
    """
    start, p = bank.margin, s.profile
    newest = s.length - s.hop - s.hop // 2
    for level in range(bank.quiet + 1):
        if condition.all_sound(tape[FAULT, newest : newest + s.hop]):
            part = bands[2 * level, start + newest : start + newest + s.hop]
            ranking.push(bank.rankings[level], dot(part, part) / s.hop)
        bank.noise[level] = ranking.quantile(bank.rankings[level], 0.5) * bank.median_to_mean[level]
    bank.white = bank.noise[bank.quiet] / bank.white_gain[bank.quiet]
    out, total, powers = start + s.out, 0.0, bands[-1, : s.hop]
    usable = condition.all_sound(tape[FAULT, s.out : s.out + s.hop]) and (
        not shape.locked or (mean(tape[TRUST, s.out : s.out + s.hop]) >= 1.0 and tape[TRUST, s.out] >= 1.0)
    )
    for level in range(bank.quiet + 1, bank.levels + 1):
        if usable:
            for i in range(0, s.hop, LANES):
                store(powers, i, filterbank.local_power(bands[2 * level], out + i, 1 << min(level, bank.levels - 1)))
            ranking.push(bank.rankings[level], mean(powers))
        bank.noise[level] = bank.white * bank.white_gain[level]
        bank.excess[level] = max(
            QUIET_TO_MEAN * ranking.quantile(bank.rankings[level], p.quiet_share) - bank.noise[level], 0.0
        )
        total += bank.excess[level]
    # In an irregular rhythm even large waves between the complexes may be the atria's.
    kept = p.keep_below * (1.0 + 3.0 * ramp(shape.irregularity, *IRREGULAR))
    share = 0.0 if not shape.locked else ramp(total / shape.scale, kept, 2.5 * kept)
    bank.moving = shape.locked and total > MOVING * shape.scale
    share *= 1.0 - shape.stale
    if p.spiky:  # complexes that differ from one to the next may be a polymorphic tachycardia, not a noisy regular one
        share *= ramp(shape.merit, CALM_MERIT, 1.4 * CALM_MERIT)
    for level in range(bank.quiet + 1, bank.levels + 1):
        bank.coloured[level] = share * bank.excess[level]


@kernel
def measure_burst(bank: Bank, s: Stream, shape: Shown, bands: Floats) -> None:
    """Muscle noise around the published hop: each upper band's median power, which a QRS is too brief to move."""
    start, piece = bank.margin, max(round(BURST_PIECE_S * s.fs), 1)
    first = start + min(s.out + (s.hop - BURST_PIECES * piece) // 2, s.length - BURST_PIECES * piece)
    powers, finer, total = bands[-1, :BURST_PIECES], math.inf, 0.0
    for level in range(bank.levels):
        if bank.burst_limit[level] == 0.0:
            break
        for k in range(BURST_PIECES):
            part = bands[2 * level, first + k * piece : first + (k + 1) * piece]
            powers[k] = dot(part, part) / piece
        power = median(powers)
        if level > bank.quiet:
            power = min(power, bank.burst_limit[level] * finer)
        bank.burst[level] = max(power - 1.3 * bank.noise[level], 0.0)
        finer, total = max(power, bank.noise[level]), total + bank.burst[level]
    bank.bursting = shape.locked and total > s.profile.keep_below * shape.power
    if bank.bursting:  # muscles that work also move the electrodes
        for level in range(bank.levels - 1, bank.levels + 1):
            bank.coloured[level] = max(bank.coloured[level], BURST_MOTION * total * (1.0 - shape.stale))
