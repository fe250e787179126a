"""Least-squares fit of a wave-shape function, s(φ) = Re Σ c_k e^{2πikφ}, for every order in one pass.

Complex vectors are stored as two rows, real and imaginary, which lets the loops vectorise.
"""

from __future__ import annotations

import math

from streamwsf.dsp.basics import fill
from streamwsf.dsp.jit import Floats, kernel

WORK_ROWS = 6
"""Rows of scratch space that the kernels here need, each as long as their longest vector."""


@kernel
def unit_circle(phase: Floats, cos: Floats, sin: Floats) -> None:
    """cos and sin of 2π·phase to 1e-10, by polynomials that vectorise where the C library's calls do not."""
    for i in range(len(phase)):
        u = 0.5 * math.pi * (phase[i] - math.floor(phase[i] + 0.5))
        v = u * u
        s = u * (1 + v * (-1 / 6 + v * (1 / 120 + v * (-1 / 5040 + v * (1 / 362880 - v / 39916800)))))
        c = 1 + v * (-1 / 2 + v * (1 / 24 + v * (-1 / 720 + v * (1 / 40320 + v * (-1 / 3628800 + v / 479001600)))))
        c, s = c * c - s * s, 2 * c * s
        cos[i], sin[i] = c * c - s * s, 2 * c * s


@kernel
def synthesize(coefficients: Floats, order: int, phase: Floats, out: Floats, work: Floats) -> None:
    """`out = s(phase)` from harmonics 1 to `order`, by Horner's rule."""
    n = len(phase)
    cos, sin, imag = work[0, :n], work[1, :n], work[2, :n]
    unit_circle(phase, cos, sin)
    fill(out[:n], 0.0)
    fill(imag, 0.0)
    for k in range(order, 0, -1):
        a, b = coefficients[0, k], coefficients[1, k]
        for i in range(n):
            re, im = out[i] + a, imag[i] + b
            out[i], imag[i] = re * cos[i] - im * sin[i], re * sin[i] + im * cos[i]


@kernel
def accumulate(
    moments: Floats, products: Floats, top: int, phase: Floats, mass: Floats, load: Floats, work: Floats
) -> None:
    """Add Σ mass·e^{2πikφ} to `moments` (k ≤ 2·top) and Σ load·e^{2πikφ} to `products` (k ≤ top).

    For the model x = A·s(φ) with weights w, `mass` is w·A² and `load` is w·A·x.
    """
    n = len(phase)
    cos, sin, re, im = work[0, :n], work[1, :n], work[2, :n], work[3, :n]
    unit_circle(phase, cos, sin)
    fill(re, 1.0)
    fill(im, 0.0)
    for k in range(2 * top + 1):
        mass_re = mass_im = load_re = load_im = 0.0
        for i in range(n):
            a, b = re[i], im[i]
            mass_re += mass[i] * a
            mass_im += mass[i] * b
            load_re += load[i] * a
            load_im += load[i] * b
            re[i], im[i] = a * cos[i] - b * sin[i], a * sin[i] + b * cos[i]
        moments[0, k] += mass_re
        moments[1, k] += mass_im
        if k <= top:
            products[0, k] += load_re
            products[1, k] += load_im


@kernel
def _complex_dot(a_re: Floats, a_im: Floats, b_re: Floats, b_im: Floats) -> complex:
    re = im = 0.0
    for i in range(len(a_re)):
        re += a_re[i] * b_re[i] - a_im[i] * b_im[i]
        im += a_re[i] * b_im[i] + a_im[i] * b_re[i]
    return complex(re, im)


@kernel
def _raise_degree(up_re: Floats, up_im: Floats, down_re: Floats, down_im: Floats, reflection: complex) -> None:
    """Szegő's recurrence, in place: (zΦ, Φ*) becomes (zΦ − κΦ*, Φ* − conj(κ)·zΦ)."""
    a, b = reflection.real, reflection.imag
    for i in range(len(up_re)):
        p, q, r, s = up_re[i], up_im[i], down_re[i], down_im[i]
        up_re[i], up_im[i] = p - (a * r - b * s), q - (a * s + b * r)
        down_re[i], down_im[i] = r - (a * p + b * q), s - (a * q - b * p)


@kernel
def fit_orders(
    moments: Floats, products: Floats, top: int, prior: float, explained: Floats, fits: Floats, work: Floats
) -> int:
    """Solve the normal equations (paper, eq. 10) for the orders 0 to `top`. Returns the highest that the data allow.

    `explained[r]` is the energy that order r explains, and `fits[r]` holds its coefficients. `prior` is added to the
    diagonal. The Gram matrix is Toeplitz, so the polynomials orthogonal under it follow from Levinson's recursion;
    the one of degree 2r − 1, centred, spans with its conjugate what order r adds to order r − 1.
    """
    end = 2 * top + 1
    up_re, up_im, down_re, down_im, both_re, both_im = work[0], work[1], work[2], work[3], work[4], work[5]
    for row in range(4):
        fill(work[row, :end], 0.0)
    for k in range(top + 1):
        both_re[top + k] = both_re[top - k] = products[0, k]
        both_im[top + k], both_im[top - k] = products[1, k], -products[1, k]
    up_re[end - 1] = down_re[0] = 1.0
    norm = moments[0, 0] + prior
    fits[0, 0, 0], fits[0, 1, 0] = products[0, 0] / norm, 0.0
    explained[0] = products[0, 0] ** 2 / norm
    for degree in range(2 * top):
        at = end - 1 - degree
        now_re, now_im = up_re[at:end], up_im[at:end]
        reflection = _complex_dot(now_re, now_im, moments[0, 1:], moments[1, 1:]) / norm
        left = 1.0 - reflection.real**2 - reflection.imag**2
        if not norm * left > 1e-7 * moments[0, 0]:
            return degree // 2
        if degree % 2:
            r = (degree + 1) // 2
            seen = _complex_dot(now_re, now_im, both_re[top - r + 1 :], both_im[top - r + 1 :])
            share = (seen - reflection * seen.conjugate()).conjugate() / (norm * left)
            explained[r] = explained[r - 1] + 2.0 * (share * seen).real
            _extend_fit(fits, r, share, now_re[r - 1 :], now_im[r - 1 :], down_re[r:], down_im[r:])
        _raise_degree(up_re[at - 1 : end], up_im[at - 1 : end], down_re, down_im, reflection)
        norm *= left
    return top


@kernel
def _extend_fit(
    fits: Floats, r: int, share: complex, up_re: Floats, up_im: Floats, down_re: Floats, down_im: Floats
) -> None:
    """Order r's coefficients: those of order r − 1, plus 2·Re(share·ψ) for the new polynomial ψ."""
    a, b = 2.0 * share.real, 2.0 * share.imag
    old_re, old_im, new_re, new_im = fits[r - 1, 0], fits[r - 1, 1], fits[r, 0], fits[r, 1]
    for k in range(r):
        new_re[k] = old_re[k] + a * (up_re[k] + down_re[k]) - b * (up_im[k] - down_im[k])
        new_im[k] = old_im[k] + a * (up_im[k] + down_im[k]) + b * (up_re[k] - down_re[k])
    new_re[0], new_im[0] = 0.5 * (new_re[0] + old_re[0]), 0.0
    new_re[r], new_im[r] = a, b
