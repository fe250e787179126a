"""Wiener filtering in octave bands: keeps the part of what the model leaves that is not white noise."""

from __future__ import annotations

from streamwsf.dsp import filterbank
from streamwsf.dsp.basics import copy, fill
from streamwsf.dsp.filterbank import REACH
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, if_above, larger, load, peek, poke, store
from streamwsf.engine.stream import BASELINE, CLEAN, FAST_RECALL, FAULT, MODEL, MODELLED, SLOW_RECALL, VALID, Stream
from streamwsf.engine.trace import noise
from streamwsf.engine.trace.noise import Bank, ShapeSummary

COLOURED_THRESHOLD = 5.0  # such noise comes in gusts, so local power must pass this many times it to be kept
LEARNED_NOISE = 2.0  # margin on the noise that a shape has learned

BANDS = 8
# The terms whose weighted sum the gate takes, each of one hop. First come the bands of what the Wiener gains kept of
# the residual, and what putting those together adds. Then come the bands of the model, and of the two recalls.
KEPT, MERGING, DRAWN, FAST, SLOW = 0, BANDS, BANDS + 1, 2 * BANDS + 1, 3 * BANDS + 1
TERMS = 4 * BANDS + 1
SPARE_ROWS = TERMS + 4
FIRST_TERM = -SPARE_ROWS
DETAIL, COARSE, GATED, BOTH = range(-4, 0)


@kernel
def band_of(bank: Bank, level: int) -> int:
    """Counted from the coarse end, so that a band holds about the same frequencies at any sample rate."""
    return max(level + BANDS - 1 - bank.levels, 0)


@kernel
def restore(
    bank: Bank, s: Stream, shape: ShapeSummary, buffer: Floats, bands: Floats, kept: Floats, variance: Floats
) -> None:
    """Write the published hop's share of the residual to `kept`, and the Wiener estimate's `variance`.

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
    fill(variance, 0.0)
    for term in range(TERMS * s.profile.gated):
        fill(bands[FIRST_TERM + term, : s.hop], 0.0)
    for level in range(levels, -1, -1):
        step = 1 << min(level, levels - 1)
        reach = REACH * (2 * step - 1)
        low, high = max(out - reach, start), min(out + s.hop + reach, stop)
        _shrink(bank, s, shape, level, bands, buffer[MODELLED], low, high, step)
        if s.profile.gated:
            _add(bands[FIRST_TERM + KEPT + band_of(bank, level), : s.hop], 1.0, bands[GATED, out:])
            _add(bands[FIRST_TERM + MERGING, : s.hop], -1.0, bands[GATED, out:])
        else:
            _add(variance, 1.0, bands[DETAIL, out:])
        if level == levels:
            copy(bands[COARSE, start:], bands[GATED, start:stop])
        else:
            reach = REACH * (step - 1)
            low, high = max(out - reach, start), min(out + s.hop + reach, stop)
            filterbank.hold(bands[BOTH], start, stop, REACH * step)
            filterbank.merge(bands[GATED], bands[BOTH], bands[COARSE], low, high, step)
    copy(kept, bands[COARSE, out : out + s.hop])
    _add(bands[FIRST_TERM + MERGING, : s.hop], 1.0, kept)


@kernel
def add_terms(bank: Bank, s: Stream, buffer: Floats, bands: Floats) -> None:
    """After `restore`, write the published hop's bands of the model and of each recall."""
    levels, start, stop, out = bank.levels, bank.margin, bank.margin + s.length, bank.margin + s.out
    for level in range(levels + 1):
        _add(bands[FIRST_TERM + DRAWN + band_of(bank, level), : s.hop], 1.0, bands[2 * level + 1, out:])
    for row, first in ((FAST_RECALL, FIRST_TERM + FAST), (SLOW_RECALL, FIRST_TERM + SLOW)):
        fine, coarse = BOTH, COARSE
        copy(bands[fine, start:], buffer[row])
        for level in range(levels):
            filterbank.split(bands[fine], bands[DETAIL], bands[coarse], start, stop, 1 << level)
            _add(bands[first + band_of(bank, level), : s.hop], 1.0, bands[DETAIL, out:])
            fine, coarse = coarse, fine
        _add(bands[first + BANDS - 1, : s.hop], 1.0, bands[fine, out:])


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

    The result goes to the row GATED, its sum with COARSE to BOTH, and its variance to DETAIL.
    """
    band, model, coarse = bands[2 * level], bands[2 * level + 1], bands[COARSE]
    gated, both, variance = bands[GATED], bands[BOTH], bands[DETAIL]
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
        poke(variance, at, shut * signal + shape.learned * (white + slow) * model_power / (model_power + learned))
        poke(both, at, share + peek(coarse, at))
