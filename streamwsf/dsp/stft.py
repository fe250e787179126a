"""An STFT that advances one sample at a time, and its de-shaped form."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import dot
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, load, root, spread, store

STAGES = 3


@kernel
def advance(stages: Floats, poles: Floats, bins: int, value: float) -> None:
    """Take one sample into the STFT whose newest column is `stages[-1]`.

    Each bin is a chain of complex one-pole filters, so the window is (n + 1)(n + 2)/2 · |pole|ⁿ for a sample n steps
    old. Old samples fade instead of being subtracted, and rounding errors fade with them.
    """
    for k in range(0, bins, LANES):
        p, q, re, im = load(poles[0, :bins], k), load(poles[1, :bins], k), spread(value), spread(0.0)
        for stage in range(STAGES):
            real, imag = stages[stage, 0, :bins], stages[stage, 1, :bins]
            a, b = load(real, k), load(imag, k)
            re, im = re + p * a - q * b, im + p * b + q * a
            store(real, k, re)
            store(imag, k, im)


@kernel
def deshape(power: Floats, cosines: Floats, bins: Floats, out: Floats, work: Floats) -> None:
    """De-shape one column (Lin, Su and Wu 2018): |V(f)| times the positive part of the cepstrum at 1/f.

    Harmonics are peaks of the spectrum and subharmonics of the inverted cepstrum; only the fundamental is both.
    Candidate j lies at the fractional bin `bins[j]`, and `cosines[j]` is the cepstrum's kernel for its period.
    """
    for k in range(0, len(power), LANES):
        eighth = root(root(root(load(power, k))))
        store(work[: len(power)], k, eighth * root(root(eighth)))  # |V|^0.3125: the exponent 0.3, from square roots
    for j in range(len(bins)):
        below = int(bins[j])
        between = power[below] + (bins[j] - below) * (power[below + 1] - power[below])
        out[j] = math.sqrt(between) * max(dot(work[: len(power)], cosines[j]), 0.0)
