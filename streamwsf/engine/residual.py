"""Step 6, second half: give back the part of what the model leaves that is not noise."""

from __future__ import annotations

import math

from streamwsf.dsp import filterbank
from streamwsf.dsp.basics import copy, dot, mean, median, ramp
from streamwsf.dsp.filterbank import REACH
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.engine import condition, ranking
from streamwsf.engine.state import BASELINE, CLEAN, FAULT, MODEL, SOUND, TRUST

QUIET_TO_MEAN = 1.5  # from a band's quiet power to the mean power of noise that is not white
COLOURED_THRESHOLD = 5.0  # such noise comes in gusts, so local power must pass this many times it to be kept
CALM_MERIT = 12.0  # complexes in fibrillation match each other less well than this
MILD_BURST = 0.4  # how much is believed of a burst too weak to matter, which may be the patient's own fine detail
BURST_MOTION = 0.3  # slow noise in each of the lowest bands, as a share of a burst's power
SAFE_SHARE = 0.35  # of a usual beat's power in a band
LEARNED_NOISE = 2.0  # margin on the noise that a shape has learned
BURST_PIECES = 15
BURST_PIECE_S = 0.033
SPARE_ROWS = 2


@kernel
def restore(e: Record, tape: Floats, bands: Floats, kept: Floats) -> None:
    """Write the published hop's share of the residual to `kept`.

    `bands` has two rows a level (the residual's and the model's) and `SPARE_ROWS` more, with a margin at each end.
    """
    levels, start = e.bank.levels, (bands.shape[1] - e.length) // 2
    stop, out = start + e.length, start + e.out
    residual, model = bands[0, start:stop], bands[1, start:stop]
    clean, baseline, drawn, fault = tape[CLEAN], tape[BASELINE], tape[MODEL], tape[FAULT]
    for i in range(e.length):
        residual[i] = clean[i] - baseline[i] - drawn[i] if fault[i] == SOUND else 0.0
        model[i] = drawn[i]
    for level in range(levels):
        filterbank.split(bands[2 * level], bands[2 * level + 2], start, stop, 1 << level)
        filterbank.split(bands[2 * level + 1], bands[2 * level + 3], start, stop, 1 << level)
    filterbank.mirror(bands[2 * levels], start, stop, REACH << (levels - 1))
    filterbank.mirror(bands[2 * levels + 1], start, stop, REACH << (levels - 1))
    _measure_noise(e, tape, bands, start)
    _measure_burst(e, bands, start)
    for level in range(levels, -1, -1):
        step = 1 << min(level, levels - 1)
        reach = REACH * (2 * step - 1)
        low, high = max(out - reach, start), min(out + e.hop + reach, stop)
        _shrink(e, level, bands, tape[TRUST, low - start :], low, high, step)
        filterbank.mirror(bands[2 * level], start, stop, REACH * step)
        if level < levels:
            reach = REACH * (step - 1)
            low, high = max(out - reach, start), min(out + e.hop + reach, stop)
            filterbank.merge(bands[2 * level], bands[2 * level + 2], low, high, step, bands[-1])
            filterbank.mirror(bands[2 * level], start, stop, REACH * step // 2)
    copy(kept, bands[0, out : out + e.hop])


@kernel
def _measure_noise(e: Record, tape: Floats, bands: Floats, start: int) -> None:
    """White noise from the bands above the signal; any other from the quiet part of cycles that the model explains.

    So an ectopic beat or a fibrillation, which the model does not explain, cannot raise the estimate.
    """
    bank, p = e.bank, e.profile
    newest = e.length - e.hop - e.hop // 2
    for level in range(bank.quiet + 1):
        if condition.all_sound(tape[FAULT, newest : newest + e.hop]):
            power = 0.0
            for value in bands[2 * level, start + newest : start + newest + e.hop]:
                power += value * value / e.hop
            ranking.push(bank.rankings[level], power)
        bank.noise[level] = ranking.quantile(bank.rankings[level], 0.5) / (1.0 - 2.0 / (9.0 * bank.freedom[level])) ** 3
    bank.white = bank.noise[bank.quiet] / bank.white_gain[bank.quiet]
    out, total = start + e.out, 0.0
    usable = condition.all_sound(tape[FAULT, e.out : e.out + e.hop]) and (
        e.shown < 0 or (mean(tape[TRUST, e.out : e.out + e.hop]) >= 1.0 and tape[TRUST, e.out] >= 1.0)
    )
    for level in range(bank.quiet + 1, bank.levels + 1):
        if usable:
            filterbank.local_power(bands[2 * level], bands[-1], out, out + e.hop, 1 << min(level, bank.levels - 1))
            ranking.push(bank.rankings[level], mean(bands[-1, out : out + e.hop]))
        bank.noise[level] = bank.white * bank.white_gain[level]
        bank.excess[level] = max(
            QUIET_TO_MEAN * ranking.quantile(bank.rankings[level], p.quiet_share) - bank.noise[level], 0.0
        )
        total += bank.excess[level]
    share = 0.0 if e.shown < 0 else ramp(total / max(e.fits[e.shown].power, 1e-150), p.keep_below, 2.5 * p.keep_below)
    bank.moving = share == 1.0
    share *= 1.0 - e.fits[e.shown].stale
    if p.spiky:  # complexes that differ from one to the next may be a polymorphic tachycardia, not a noisy regular one
        share *= ramp(e.rhythm.merit, CALM_MERIT, 1.4 * CALM_MERIT)
    for level in range(bank.quiet + 1, bank.levels + 1):
        bank.coloured[level] = share * bank.excess[level]


@kernel
def _measure_burst(e: Record, bands: Floats, start: int) -> None:
    """Muscle noise around the published hop: each upper band's median power, which a QRS is too brief to move."""
    bank, piece = e.bank, max(round(BURST_PIECE_S * e.fs), 1)
    first = start + min(e.out + (e.hop - BURST_PIECES * piece) // 2, e.length - BURST_PIECES * piece)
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
    bank.bursting = e.shown >= 0 and total > e.profile.keep_below * e.fits[e.shown].power
    if bank.bursting:  # muscles that work also move the electrodes
        for level in range(bank.levels - 1, bank.levels + 1):
            bank.coloured[level] = max(bank.coloured[level], BURST_MOTION * total)


@kernel
def _shrink(e: Record, level: int, bands: Floats, trust: Floats, low: int, high: int, step: int) -> None:
    """Apply the Wiener gain S / (S + N) to one band, where S is what the patient is thought to have put there."""
    filterbank.local_power(bands[2 * level], bands[-1], low, high, step)
    filterbank.local_power(bands[2 * level + 1], bands[-2], low, high, step)
    band, power, model_power = bands[2 * level, low:high], bands[-1, low:high], bands[-2, low:high]
    p, bank = e.profile, e.bank
    white, burst, threshold = bank.noise[level], bank.burst[level], bank.thresholds[level]
    coloured, excess = max(bank.coloured[level] - burst, 0.0), max(bank.excess[level] - burst, 0.0)
    burst *= 1.0 if bank.bursting else MILD_BURST
    # Where a beat may be hiding, a burst is removed only so far that a beat of the usual size would stand.
    safe_burst = min(burst, SAFE_SHARE * bank.beat_power[level] / (2.0 * threshold))
    fit, model = e.fits[e.shown], bands[2 * level + 1, low:high]
    learned = LEARNED_NOISE * white * fit.cycle * fit.weight_squared / fit.weight**2 if e.shown >= 0 else 0.0
    openness, steady, peak = p.openness, p.steady_excess, 0.0
    for i in range(len(band)):
        fast, slow = (
            white + safe_burst + (trust[i] > 0.0) * (burst - safe_burst),
            (trust[i] >= 1.0) * trust[i] * coloured,
        )
        signal = max(power[i] - threshold * (2.0 * fast - white) - COLOURED_THRESHOLD * slow, 0.0)
        signal += openness * model_power[i] + steady * max(excess - slow, 0.0) + 1e-300
        gain = signal / (signal + fast + slow)
        # The shape is a mean of a few dozen noisy cycles. Where it holds no more than their noise, that goes too.
        band[i] = gain * band[i] - (1.0 - gain) * min(learned / (model_power[i] + 1e-300), 1.0) * model[i]
    if e.shown >= 0:
        for i in range(0, len(band), step):
            peak = max(peak, model_power[i])
        bank.beat_power[level] = max(peak, bank.beat_power[level] * (1.0 - 0.2 * e.hop / e.fs))
