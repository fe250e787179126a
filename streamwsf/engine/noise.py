"""Step 6: how much noise of each kind there is in each band of the residual."""

from __future__ import annotations

import math

from streamwsf.dsp import filterbank
from streamwsf.dsp.basics import dot, mean, median, ramp
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.dsp.lanes import LANES, store
from streamwsf.engine import condition, ranking
from streamwsf.engine.state import FAULT, TRUST

QUIET_TO_MEAN = 1.5  # from a band's quiet power to the mean power of noise that is not white
CALM_MERIT = 12.0  # complexes in fibrillation match each other less well than this
IRREGULAR = (0.08, 0.14)  # from sinus arrhythmia to atrial fibrillation
MOVING = 0.4  # with this share of the model's power in such noise, no unknown event is clearly a beat
BURST_MOTION = 0.3  # slow noise in each of the lowest bands, as a share of a burst's power
BURST_PIECES = 15
BURST_PIECE_S = 0.033


@kernel
def measure(e: Record, tape: Floats, bands: Floats, start: int) -> None:
    """White noise from the bands above the signal; any other from the quiet part of cycles that the model explains.

    So an ectopic beat or a fibrillation, which the model does not explain, cannot raise the estimate.
    """
    bank, p = e.bank, e.profile
    newest = e.length - e.hop - e.hop // 2
    for level in range(bank.quiet + 1):
        if condition.all_sound(tape[FAULT, newest : newest + e.hop]):
            part = bands[2 * level, start + newest : start + newest + e.hop]
            ranking.push(bank.rankings[level], dot(part, part) / e.hop)
        bank.noise[level] = ranking.quantile(bank.rankings[level], 0.5) * bank.median_to_mean[level]
    bank.white = bank.noise[bank.quiet] / bank.white_gain[bank.quiet]
    out, total, powers = start + e.out, 0.0, bands[-1, : e.hop]
    usable = condition.all_sound(tape[FAULT, e.out : e.out + e.hop]) and (
        e.shown < 0 or (mean(tape[TRUST, e.out : e.out + e.hop]) >= 1.0 and tape[TRUST, e.out] >= 1.0)
    )
    for level in range(bank.quiet + 1, bank.levels + 1):
        if usable:
            for i in range(0, e.hop, LANES):
                store(powers, i, filterbank.local_power(bands[2 * level], out + i, 1 << min(level, bank.levels - 1)))
            ranking.push(bank.rankings[level], mean(powers))
        bank.noise[level] = bank.white * bank.white_gain[level]
        bank.excess[level] = max(
            QUIET_TO_MEAN * ranking.quantile(bank.rankings[level], p.quiet_share) - bank.noise[level], 0.0
        )
        total += bank.excess[level]
    # In an irregular rhythm even large waves between the complexes may be the atria's.
    kept = p.keep_below * (1.0 + 3.0 * ramp(e.rhythm.irregularity, *IRREGULAR))
    share = 0.0 if e.shown < 0 else ramp(total / _scale(e), kept, 2.5 * kept)
    bank.moving = e.shown >= 0 and total > MOVING * _scale(e)
    share *= 1.0 - e.fits[e.shown].stale
    if p.spiky:  # complexes that differ from one to the next may be a polymorphic tachycardia, not a noisy regular one
        share *= ramp(e.rhythm.merit, CALM_MERIT, 1.4 * CALM_MERIT)
    for level in range(bank.quiet + 1, bank.levels + 1):
        bank.coloured[level] = share * bank.excess[level]


@kernel
def _scale(e: Record) -> float:
    """The power of the cycles that are drawn. Where the usual beat is small, that of the others counts too."""
    return float(max(e.fits[e.shown].power, e.signal_power - e.residual_power, 1e-150))


@kernel
def measure_burst(e: Record, bands: Floats, start: int) -> None:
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
            bank.coloured[level] = max(bank.coloured[level], BURST_MOTION * total * (1.0 - e.fits[e.shown].stale))
