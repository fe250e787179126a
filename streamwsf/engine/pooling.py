"""One patient's leads: a jolt is rarely in all of them, and a beat is. So their witnesses' words are pooled.

Leads are pooled only once they have been seen to beat together, and for as long as they do.
"""

from __future__ import annotations

import math

from streamwsf.dsp.basics import chance, clip, fill
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine.gate import ALONE
from streamwsf.engine.hearing import STRIDE
from streamwsf.engine.state import Engine
from streamwsf.engine.witness import FIRST_LAG, KEPT, LAGS, newest

# For each pair of leads: running sums for the correlation of their chances of a beat, and the verdict.
WEIGHT, MEAN, SQUARE, PRODUCT, VERDICT = range(5)
KINSHIP = 5
UNKNOWN, KIN, STRANGERS = 0.0, 1.0, -1.0

MEMORY_S = 12.0
LEAST_WEIGHT = 0.15  # of the memory must have been readable in both before a verdict
PARTED, JOINED = 0.3, 0.55  # correlations
BEATING = 0.02  # the variance of the chance in a lead that shows beats
TREMOR = 0.9  # the say that a lead loses by fibrillating: a heart does so in every lead, and a tremor in one
DENIAL, ASSENT = -3.0, 8.0  # the most log-odds that one lead may give: a complex can be all but invisible in a lead


@kernel
def pool(leads: list[Engine], kinship: Floats, work: Floats) -> None:
    """Rewrite each lead's joint word on the frames that are still open."""
    s, first, says = leads[0].stream, leads[0].witness, work[0]
    frames = int(s.hop / (STRIDE * first.ear.step)) + 1
    for k in range(len(leads)):
        e = leads[k]
        whole = e.input.faulty == 0 and e.input.run < s.hop and s.now - e.input.sound_since > s.hop
        says[k] = whole * (1.0 - e.witness.noise) ** 2 * (1.0 - TREMOR * chance(e.witness.flag)) + 1e-9
        work[1, k] = chance(e.witness.odds[0, (e.witness.ear.frames - FIRST_LAG - LAGS) % KEPT])
    _compare(kinship, says, work[1], s.hop / (MEMORY_S * s.fs))
    for back in range(LAGS + frames):
        for k in range(len(leads)):
            w = leads[k].witness
            column = (newest(w) - back) % KEPT
            work[2, k] = says[k] * clip(w.odds[0, column], DENIAL, ASSENT)
            work[3, k], work[4, k] = says[k] * chance(w.odds[0, column]), w.odds[1, column]
        for k in range(len(leads)):
            _pool_frame(leads[k], kinship[k], k, (newest(leads[k].witness) - back) % KEPT, work)
    for k in range(len(leads)):
        joint, flag, total = leads[k].witness.joint, 0.0, 0.0
        joint.others = 0
        for j in range(len(leads)):
            if j == k or (kinship[k, j, VERDICT] == KIN and says[j] > 1e-6):
                flag, total = flag + says[j] * leads[j].witness.flag, total + says[j]
                joint.noise, joint.others = min(joint.noise, leads[j].witness.noise), joint.others + (j != k)
        joint.flag = flag / total
        _compare_residuals(leads, kinship[k], says, leads[k].gate.elsewhere[:])


@kernel
def _compare_residuals(leads: list[Engine], kinship: Floats, says: Floats, quietest: Floats) -> None:
    fill(quietest, ALONE)
    for j in range(len(leads)):
        if kinship[j, VERDICT] == KIN and says[j] > 1e-6:
            for band in range(len(quietest)):
                quietest[band] = min(quietest[band], leads[j].gate.coming[band])


@kernel
def _pool_frame(e: Engine, kinship: Floats, own: int, column: int, work: Floats) -> None:
    """The log-odds are summed as if each pair of leads shared half of their mistakes."""
    odds = total = squares = ventricular = seen = 0.0
    for j in range(len(kinship)):
        if j == own or kinship[j, VERDICT] == KIN:
            odds, total, squares = odds + work[2, j], total + work[0, j], squares + work[0, j] ** 2
            ventricular, seen = ventricular + work[3, j] * work[4, j], seen + work[3, j]
    w = e.witness
    if total > work[0, own] + 1e-6:
        w.joint.odds[0, column] = odds * 2.0 / (total + squares / total)
        w.joint.odds[1, column] = ventricular / (seen + 1e-300)
    else:
        w.joint.odds[0, column], w.joint.odds[1, column] = w.odds[0, column], w.odds[1, column]


@kernel
def _compare(kinship: Floats, says: Floats, chances: Floats, pace: float) -> None:
    """Each pair learns only while both can be read, so a lead that drowns or comes off keeps its kin."""
    for k in range(len(kinship)):
        for j in range(len(kinship)):
            sums, step = kinship[k, j], pace * math.sqrt(says[k] * says[j])
            for field, value in enumerate((1.0, chances[k], chances[k] ** 2, chances[k] * chances[j])):
                sums[field] += step * (value - sums[field])
    for k in range(len(kinship)):
        for j in range(k):
            ours, theirs = kinship[k, j], kinship[j, k]
            weight = ours[WEIGHT]
            if weight > LEAST_WEIGHT:
                a, b = ours[MEAN] / weight, theirs[MEAN] / weight
                spread, other = ours[SQUARE] / weight - a * a, theirs[SQUARE] / weight - b * b
                if min(spread, other) > BEATING:
                    correlation = (ours[PRODUCT] / weight - a * b) / math.sqrt(spread * other)
                    if correlation > JOINED or correlation < PARTED:
                        ours[VERDICT] = theirs[VERDICT] = KIN if correlation > JOINED else STRANGERS
