"""Step 6: give back the part of what the model leaves that is not noise."""

from __future__ import annotations

from streamwsf.dsp import filterbank
from streamwsf.dsp.basics import copy, fill
from streamwsf.dsp.filterbank import REACH
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, if_above, larger, largest, load, peek, poke, spread, store
from streamwsf.engine import noise
from streamwsf.engine.noise import Bank, Shown
from streamwsf.engine.stream import BASELINE, CLEAN, FAULT, MODEL, SLOW_DOUBT, SOUND, TRUST, Stream

COLOURED_THRESHOLD = 5.0  # such noise comes in gusts, so local power must pass this many times it to be kept
MILD_BURST = 0.4  # how much is believed of a burst too weak to matter, which may be the patient's own fine detail
SAFE_SHARE = 0.35  # of a usual beat's power in a band
LEARNED_NOISE = 2.0  # margin on the noise that a shape has learned

SPARE_ROWS = 3
COARSE, GATED, BOTH = range(-SPARE_ROWS, 0)


@kernel
def restore(bank: Bank, s: Stream, shape: Shown, tape: Floats, bands: Floats, kept: Floats) -> None:
    """Write the published hop's share of the residual to `kept`.

    `bands` has two rows a level (the residual's and the model's) and `SPARE_ROWS` more, with a margin at each end.
    """
    levels, start = bank.levels, bank.margin
    stop, out = start + s.length, start + s.out
    residual = bands[BOTH, start:stop]
    for i in range(0, s.length, LANES):
        left = load(tape[CLEAN], i) - load(tape[BASELINE], i) - load(tape[MODEL], i)
        store(residual, i, if_above(load(tape[FAULT], i), SOUND, 0.0, left))
    _analyse(bank, s, bands, 0)
    copy(bands[BOTH, start:], tape[MODEL])
    _analyse(bank, s, bands, 1)
    noise.measure(bank, s, shape, tape, bands)
    noise.measure_burst(bank, s, shape, bands)
    fill(bands[COARSE, start:stop], 0.0)
    for level in range(levels, -1, -1):
        step = 1 << min(level, levels - 1)
        reach = REACH * (2 * step - 1)
        _shrink(
            bank, s, shape, level, bands, tape[TRUST], max(out - reach, start), min(out + s.hop + reach, stop), step
        )
        if level == levels:
            copy(bands[COARSE, start:], bands[GATED, start:stop])
        else:
            reach = REACH * (step - 1)
            filterbank.hold(bands[BOTH], start, stop, REACH * step)
            filterbank.merge(
                bands[GATED], bands[BOTH], bands[COARSE], max(out - reach, start), min(out + s.hop + reach, stop), step
            )
    copy(kept, bands[COARSE, out : out + s.hop])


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
    bank: Bank, s: Stream, shape: Shown, level: int, bands: Floats, trust: Floats, low: int, high: int, step: int
) -> None:
    """Apply the Wiener gain S / (S + N) to one band, where S is what the patient is thought to have put there.

    The result goes to the row GATED, and its sum with COARSE to BOTH.
    """
    p = s.profile
    band, model, coarse = bands[2 * level], bands[2 * level + 1], bands[COARSE]
    gated, both = bands[GATED], bands[BOTH]
    white, burst, threshold = bank.noise[level], bank.burst[level], bank.thresholds[level]
    coloured, excess = max(bank.coloured[level] - burst, 0.0), max(bank.excess[level] - burst, 0.0)
    burst *= 1.0 if bank.bursting else MILD_BURST
    # Where a beat may be hiding, a burst is removed only so far that a beat of the usual size would stand.
    safe_burst = min(burst, SAFE_SHARE * bank.beat_power[level] / (2.0 * threshold))
    # The shape is a mean of a few dozen noisy cycles. Where it holds no more than their noise, that goes too.
    learned = LEARNED_NOISE * white * shape.learned
    openness, steady, start, peak = p.openness, p.steady_excess, bank.margin, spread(0.0)
    for at in range(low, high, LANES):
        power, model_power = filterbank.local_power(band, at, step), filterbank.local_power(model, at, step) + 1e-150
        trusted = load(trust, at - start)
        fast, slow = (
            if_above(trusted, 0.0, white + burst, white + safe_burst),
            if_above(trusted, SLOW_DOUBT, trusted * coloured, 0.0),
        )
        signal = larger(power - threshold * (2.0 * fast - white) - COLOURED_THRESHOLD * slow, 0.0)
        signal += openness * model_power + steady * larger(excess - slow, 0.0)
        shut = (fast + slow) / (signal + fast + slow)
        share = peek(band, at) - shut * (peek(band, at) + learned / larger(model_power, learned) * peek(model, at))
        poke(gated, at, share)
        poke(both, at, share + peek(coarse, at))
        peak = larger(peak, model_power)
    if shape.locked:
        bank.beat_power[level] = max(largest(peak), bank.beat_power[level] * (1.0 - 0.2 * s.hop / s.fs))
