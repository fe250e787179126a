"""Fusion of one patient's leads. A jolt is rarely in all of them and a beat is, so their log-odds are pooled.

Two leads are pooled only once their probabilities of a beat have been seen to correlate, and for as long as they do.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from streamwsf.dsp.basics import clip, fill, sigmoid
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine.detection.detector import BEAT, FIRST_LAG, KEPT, LAGS, VENTRICULAR, Detector, newest
from streamwsf.engine.detection.features import STRIDE
from streamwsf.engine.state import Engine
from streamwsf.engine.trace.gate_features import NO_LEAD

# `pairs` has these for each pair of leads: the running sums for that correlation, and what it has shown.
WEIGHT, MEAN, SQUARE, PRODUCT, RELATION = range(5)
PAIR_FIELDS = 5
UNKNOWN, SAME_HEART, OTHER_HEART = 0.0, 1.0, -1.0

MEMORY_S = 12.0
LEAST_WEIGHT = 0.15  # of the memory must have been readable in both leads before their relation is decided
UNCORRELATED, CORRELATED = 0.3, 0.55
BEATING = 0.02  # the variance of the probability in a lead that shows beats
TREMOR = 0.9  # the weight that a lead loses by fibrillating: a heart does so in every lead, and a tremor in one
LOG_ODDS_RANGE = (-3.0, 8.0)  # of one lead. It is narrower below, as a complex can be all but invisible in a lead.


class Terms(NamedTuple):
    """What each lead adds to one frame."""

    weights: Floats
    beat: Floats  # its log-odds, times its weight
    present: Floats  # its probability of a beat, times its weight
    ventricular: Floats  # its log-odds


@kernel
def pool(leads: list[Engine], pairs: Floats, work: Floats) -> None:
    """Rewrite each lead's pooled evidence for the frames that the detector may still revise."""
    s, terms, probabilities = leads[0].stream, Terms(work[0], work[1], work[2], work[3]), work[4]
    weights, frames = terms.weights, int(s.hop / (STRIDE * leads[0].detector.extractor.step)) + 1
    for k in range(len(leads)):
        e, d = leads[k], leads[k].detector
        connected = e.input.faulty == 0 and e.input.run < s.hop and s.now - e.input.valid_since > s.hop
        weights[k] = connected * (1.0 - d.noise) ** 2 * (1.0 - TREMOR * sigmoid(d.fibrillation)) + 1e-9
        probabilities[k] = sigmoid(d.log_odds[BEAT, (d.extractor.frames - FIRST_LAG - LAGS) % KEPT])
    _correlate(pairs, weights, probabilities, s.hop / (MEMORY_S * s.fs))
    for back in range(LAGS + frames):
        for k in range(len(leads)):
            d = leads[k].detector
            column = (newest(d) - back) % KEPT
            terms.beat[k] = weights[k] * clip(d.log_odds[BEAT, column], *LOG_ODDS_RANGE)
            terms.present[k] = weights[k] * sigmoid(d.log_odds[BEAT, column])
            terms.ventricular[k] = d.log_odds[VENTRICULAR, column]
        for k in range(len(leads)):
            _pool_frame(leads[k].detector, pairs[k], k, (newest(leads[k].detector) - back) % KEPT, terms)
    for k in range(len(leads)):
        pooled, fibrillation, total = leads[k].detector.pooled, 0.0, 0.0
        pooled.others = 0
        for j in range(len(leads)):
            if j == k or (pairs[k, j, RELATION] == SAME_HEART and weights[j] > 1e-6):
                fibrillation, total = fibrillation + weights[j] * leads[j].detector.fibrillation, total + weights[j]
                pooled.noise, pooled.others = min(pooled.noise, leads[j].detector.noise), pooled.others + (j != k)
        pooled.fibrillation = fibrillation / total
        _compare_residuals(leads, pairs[k], weights, leads[k].gate.elsewhere[:])


@kernel
def _compare_residuals(leads: list[Engine], pairs: Floats, weights: Floats, quietest: Floats) -> None:
    fill(quietest, NO_LEAD)
    for j in range(len(leads)):
        if pairs[j, RELATION] == SAME_HEART and weights[j] > 1e-6:
            for frame in range(len(quietest)):
                quietest[frame] = min(quietest[frame], leads[j].gate.levels[frame])


@kernel
def _pool_frame(d: Detector, pairs: Floats, own: int, column: int, terms: Terms) -> None:
    """The log-odds are summed as if each pair of leads shared half of their errors."""
    beat = total = squares = ventricular = present = 0.0
    for j in range(len(pairs)):
        if j == own or pairs[j, RELATION] == SAME_HEART:
            beat, total, squares = beat + terms.beat[j], total + terms.weights[j], squares + terms.weights[j] ** 2
            ventricular, present = ventricular + terms.present[j] * terms.ventricular[j], present + terms.present[j]
    if total > terms.weights[own] + 1e-6:
        d.pooled.log_odds[BEAT, column] = beat * 2.0 / (total + squares / total)
        d.pooled.log_odds[VENTRICULAR, column] = ventricular / (present + 1e-300)
    else:
        d.pooled.log_odds[BEAT, column] = d.log_odds[BEAT, column]
        d.pooled.log_odds[VENTRICULAR, column] = d.log_odds[VENTRICULAR, column]


@kernel
def _correlate(pairs: Floats, weights: Floats, probabilities: Floats, alpha: float) -> None:
    """A pair's sums move only while both leads are readable, so noise or a loose lead does not change its relation."""
    for k in range(len(pairs)):
        for j in range(len(pairs)):
            sums, step, p = pairs[k, j], alpha * math.sqrt(weights[k] * weights[j]), probabilities[k]
            for field, value in ((WEIGHT, 1.0), (MEAN, p), (SQUARE, p**2), (PRODUCT, p * probabilities[j])):
                sums[field] += step * (value - sums[field])
    for k in range(len(pairs)):
        for j in range(k):
            ours, theirs = pairs[k, j], pairs[j, k]
            weight = ours[WEIGHT]
            if weight > LEAST_WEIGHT:
                a, b = ours[MEAN] / weight, theirs[MEAN] / weight
                spread, other = ours[SQUARE] / weight - a * a, theirs[SQUARE] / weight - b * b
                if min(spread, other) > BEATING:
                    correlation = (ours[PRODUCT] / weight - a * b) / math.sqrt(spread * other)
                    if correlation > CORRELATED or correlation < UNCORRELATED:
                        ours[RELATION] = theirs[RELATION] = SAME_HEART if correlation > CORRELATED else OTHER_HEART
