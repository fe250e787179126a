"""Wiener filtering in octave bands: keeps the part of what the model leaves that is not white noise."""

from __future__ import annotations

from streamwsf.dsp import filterbank
from streamwsf.dsp.basics import copy, fill
from streamwsf.dsp.filterbank import REACH
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, if_above, larger, load, peek, poke, store
from streamwsf.engine.stream import BASELINE, CLEAN, FAULT, MODEL, MODELLED, VALID, Stream
from streamwsf.engine.trace import noise
from streamwsf.engine.trace.noise import Bank, ShapeSummary

COLOURED_THRESHOLD = 5.0  # such noise comes in gusts, so local power must pass this many times it to be kept
LEARNED_NOISE = 2.0  # margin on the noise that a shape has learned

BANDS = 8
PARTS = BANDS + 1
"""What is kept is also given as a sum: of each of the coarsest bands, and of what putting them together adds."""
SPARE_ROWS = PARTS + 3
FIRST_PART = -SPARE_ROWS
COARSE, GATED, BOTH = range(-3, 0)


@kernel
def band_of(bank: Bank, level: int) -> int:
    """Counted from the coarse end, so that a band holds about the same frequencies at any sample rate."""
    return max(level + BANDS - 1 - bank.levels, 0)


@kernel
def restore(bank: Bank, s: Stream, shape: ShapeSummary, buffer: Floats, bands: Floats, kept: Floats) -> None:
    """Write the published hop's share of the residual to `kept`, and its parts to the rows from `FIRST_PART` on.

    `bands` has two rows a level (the residual's and the model's) and `SPARE_ROWS` more, with a margin at each end.
    """
    levels, start = bank.levels, bank.margin
    stop, out = start + s.length, start + s.out
    residual = bands[BOTH, start:stop]
    for i in range(0, s.length, LANES):
        left = load(buffer[CLEAN], i) - load(buffer[BASELINE], i) - load(buffer[MODEL], i)
        store(residual, i, if_above(load(buffer[FAULT], i), VALID, 0.0, left))
    _analyse(bank, s, bands, 0)
    copy(bands[BOTH, start:], buffer[MODEL])
    _analyse(bank, s, bands, 1)
    noise.measure(bank, s, shape, buffer, bands)
    fill(bands[COARSE, start:stop], 0.0)
    for part in range(PARTS):
        fill(bands[FIRST_PART + part, : s.hop], 0.0)
    for level in range(levels, -1, -1):
        step = 1 << min(level, levels - 1)
        reach = REACH * (2 * step - 1)
        low, high = max(out - reach, start), min(out + s.hop + reach, stop)
        _shrink(bank, s, shape, level, bands, buffer[MODELLED], low, high, step)
        _add(bands[FIRST_PART + band_of(bank, level), : s.hop], 1.0, bands[GATED, out:])
        _add(bands[FIRST_PART + BANDS, : s.hop], -1.0, bands[GATED, out:])
        if level == levels:
            copy(bands[COARSE, start:], bands[GATED, start:stop])
        else:
            reach = REACH * (step - 1)
            low, high = max(out - reach, start), min(out + s.hop + reach, stop)
            filterbank.hold(bands[BOTH], start, stop, REACH * step)
            filterbank.merge(bands[GATED], bands[BOTH], bands[COARSE], low, high, step)
    copy(kept, bands[COARSE, out : out + s.hop])
    _add(bands[FIRST_PART + BANDS, : s.hop], 1.0, kept)


@kernel
def _add(target: Floats, factor: float, source: Floats) -> None:
    for i in range(0, len(target), LANES):
        store(target, i, load(target, i) + factor * load(source, i))


@kernel
def _analyse(bank: Bank, s: Stream, bands: Floats, first: int) -> None:
    """Split the row BOTH into every second row from `first`."""
    levels, start, stop = bank.levels, bank.margin, bank.margin + s.length
    fine, spare = BOTH, COARSE
    for level in range(levels):
        coarse = spare if level < levels - 1 else first + 2 * levels
        filterbank.split(bands[fine], bands[first + 2 * level], bands[coarse], start, stop, 1 << level)
        fine, spare = coarse, fine
    filterbank.hold(bands[fine], start, stop, REACH << (levels - 1))


@kernel
def _shrink(
    bank: Bank,
    s: Stream,
    shape: ShapeSummary,
    level: int,
    bands: Floats,
    modelled: Floats,
    low: int,
    high: int,
    step: int,
) -> None:
    """Apply the Wiener gain S / (S + N) to one band, where S is what the patient is thought to have put there.

    The result goes to the row GATED, and its sum with COARSE to BOTH.
    """
    band, model, coarse = bands[2 * level], bands[2 * level + 1], bands[COARSE]
    gated, both = bands[GATED], bands[BOTH]
    white, threshold, coloured, excess = (
        bank.noise[level],
        bank.thresholds[level],
        bank.coloured[level],
        bank.excess[level],
    )
    # The shape is a mean of a few dozen noisy cycles. Where it holds no more than their noise, that goes too.
    learned = LEARNED_NOISE * white * shape.learned
    openness, steady, start = s.profile.openness, s.profile.steady_excess, bank.margin
    for at in range(low, high, LANES):
        power, model_power = filterbank.local_power(band, at, step), filterbank.local_power(model, at, step) + 1e-150
        slow = coloured * load(modelled, at - start)
        signal = larger(power - threshold * white - COLOURED_THRESHOLD * slow, 0.0)
        signal += openness * model_power + steady * larger(excess - slow, 0.0)
        shut = (white + slow) / (signal + white + slow)
        share = peek(band, at) - shut * (peek(band, at) + learned / larger(model_power, learned) * peek(model, at))
        poke(gated, at, share)
        poke(both, at, share + peek(coarse, at))
