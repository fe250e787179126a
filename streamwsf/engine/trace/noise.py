"""How much noise there is in each band of the residual."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from streamwsf.dsp import design, filterbank
from streamwsf.dsp.basics import dot, mean, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, store
from streamwsf.dsp.records import Record, whole_lanes
from streamwsf.engine import quantiles
from streamwsf.engine.conditioning import faults
from streamwsf.engine.quantiles import SortedWindow
from streamwsf.engine.stream import FAULT, MODELLED, Stream

MAX_LEVELS = 18
WHITE_WINDOW_HOPS = 21  # short, so that a burst of muscle noise is met at once
COLOURED_WINDOW_HOPS = 64
QUIET_TO_MEAN = 1.5  # from a band's quiet power to the mean power of noise that is not white


class Bank(Record):
    levels: int
    quiet: int  # the coarsest level that holds only noise
    white_gain: Annotated[Floats, MAX_LEVELS + 1]
    median_to_mean: Annotated[Floats, MAX_LEVELS + 1]  # for the power of noise in a hop
    margin: int  # samples before the buffer's in a row of the bank
    windows: Annotated[list[SortedWindow], MAX_LEVELS + 1]
    white: float  # variance of the white noise
    noise: Annotated[Floats, MAX_LEVELS + 1]
    coloured: Annotated[Floats, MAX_LEVELS + 1]
    excess: Annotated[Floats, MAX_LEVELS + 1]
    thresholds: Annotated[Floats, MAX_LEVELS + 1]


class ShapeSummary(NamedTuple):
    """What is known of the cycles that are drawn."""

    locked: bool
    scale: float  # their power
    stale: float
    learned: float  # the share of the noise that the shape has kept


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
        bank.median_to_mean[level] = (1 - 2 / (9 * (2 + s.hop / 2 ** (level + 1)))) ** -3
        quantiles.prepare(bank.windows[level], s, WHITE_WINDOW_HOPS if level <= bank.quiet else COLOURED_WINDOW_HOPS)


@kernel
def measure(bank: Bank, s: Stream, shape: ShapeSummary, buffer: Floats, bands: Floats) -> None:
    """White noise from the bands above the signal; any other from the quiet part of cycles that the model explains.

    So an ectopic beat or a fibrillation, which the model does not explain, cannot raise the estimate. That other
    noise is removed with the white only in a profile that has no gate.
    """
    start, p = bank.margin, s.profile
    newest = s.length - s.hop - s.hop // 2
    for level in range(bank.quiet + 1):
        if faults.all_valid(buffer[FAULT, newest : newest + s.hop]):
            part = bands[2 * level, start + newest : start + newest + s.hop]
            quantiles.push(bank.windows[level], dot(part, part) / s.hop)
        bank.noise[level] = quantiles.quantile(bank.windows[level], 0.5) * bank.median_to_mean[level]
    bank.white = bank.noise[bank.quiet] / bank.white_gain[bank.quiet]
    out, total, powers = start + s.out, 0.0, bands[-1, : s.hop]
    usable = faults.all_valid(buffer[FAULT, s.out : s.out + s.hop]) and (
        not shape.locked or (mean(buffer[MODELLED, s.out : s.out + s.hop]) >= 1.0 and buffer[MODELLED, s.out] >= 1.0)
    )
    for level in range(bank.quiet + 1, bank.levels + 1):
        if usable:
            for i in range(0, s.hop, LANES):
                store(powers, i, filterbank.local_power(bands[2 * level], out + i, 1 << min(level, bank.levels - 1)))
            quantiles.push(bank.windows[level], mean(powers))
        bank.noise[level] = bank.white * bank.white_gain[level]
        bank.excess[level] = max(
            QUIET_TO_MEAN * quantiles.quantile(bank.windows[level], p.quiet_share) - bank.noise[level], 0.0
        )
        total += bank.excess[level]
    share = ramp(total / shape.scale, p.keep_below, 2.5 * p.keep_below) * (1.0 - shape.stale)
    for level in range(bank.quiet + 1, bank.levels + 1):
        bank.coloured[level] = share * bank.excess[level] if shape.locked and not p.gated else 0.0
