"""An STFT that advances one sample at a time, and its de-shaped form."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import dot
from streamwsf.dsp.jit import Floats, kernel

STAGES = 3


@kernel
def advance(stages: Floats, poles: Floats, bins: int, value: float) -> None:
    """Take one sample into the STFT whose newest column is `stages[-1]`.

    Each bin is a chain of complex one-pole filters, so the window is (n + 1)(n + 2)/2 · |pole|ⁿ for a sample n steps
    old. Old samples fade instead of being subtracted, and rounding errors fade with them.
    """
    pole_re, pole_im = poles[0], poles[1]
    a_re, a_im, b_re, b_im, c_re, c_im = (
        stages[0, 0],
        stages[0, 1],
        stages[1, 0],
        stages[1, 1],
        stages[2, 0],
        stages[2, 1],
    )
    for k in range(bins):
        p, q = pole_re[k], pole_im[k]
        a_re[k], a_im[k] = p * a_re[k] - q * a_im[k] + value, p * a_im[k] + q * a_re[k]
    for k in range(bins):
        p, q = pole_re[k], pole_im[k]
        b_re[k], b_im[k] = p * b_re[k] - q * b_im[k] + a_re[k], p * b_im[k] + q * b_re[k] + a_im[k]
    for k in range(bins):
        p, q = pole_re[k], pole_im[k]
        c_re[k], c_im[k] = p * c_re[k] - q * c_im[k] + b_re[k], p * c_im[k] + q * c_re[k] + b_im[k]


@kernel
def deshape(power: Floats, cosines: Floats, bins: Floats, out: Floats, work: Floats) -> None:
    """De-shape one column (Lin, Su and Wu 2018): |V(f)| times the positive part of the cepstrum at 1/f.

    Harmonics are peaks of the spectrum and subharmonics of the inverted cepstrum; only the fundamental is both.
    Candidate j lies at the fractional bin `bins[j]`, and `cosines[j]` is the cepstrum's kernel for its period.
    """
    for k in range(len(power)):
        eighth = math.sqrt(math.sqrt(math.sqrt(power[k])))
        work[k] = eighth * math.sqrt(math.sqrt(eighth))  # |V|^0.3125: the exponent 0.3, from square roots alone
    for j in range(len(bins)):
        below = int(bins[j])
        between = power[below] + (bins[j] - below) * (power[below + 1] - power[below])
        out[j] = math.sqrt(between) * max(dot(work[: len(power)], cosines[j]), 0.0)
