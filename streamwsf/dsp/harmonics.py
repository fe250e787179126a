"""Least-squares fit of a wave-shape function, s(φ) = Re Σ c_k e^{2πikφ}, for every order in one pass.

Complex vectors are stored as two rows, real and imaginary, which lets the loops vectorise.
"""

from __future__ import annotations

import math
from typing import Any

from streamwsf.dsp.basics import copy, fill
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, floor, load, peek, poke, ramp_from, spread, store, total

WORK_ROWS = 8
"""Rows of scratch space that `fit_orders` needs, each 2·top + 1 + LANES long."""


@kernel
def turned(phase: Any) -> tuple[Any, Any]:
    """cos and sin of 2π·phase to 1e-10 for eight lanes, by polynomials: the C library takes one at a time."""
    u = 0.5 * math.pi * (phase - floor(phase + 0.5))
    v = u * u
    s = u * (1 + v * (-1 / 6 + v * (1 / 120 + v * (-1 / 5040 + v * (1 / 362880 - v / 39916800)))))
    c = 1 + v * (-1 / 2 + v * (1 / 24 + v * (-1 / 720 + v * (1 / 40320 + v * (-1 / 3628800 + v / 479001600)))))
    c, s = c * c - s * s, 2 * c * s
    return c * c - s * s, 2 * c * s


@kernel
def unit_circle(phase: Floats, cos: Floats, sin: Floats) -> None:
    """cos and sin of 2π·phase."""
    n = len(phase)
    for i in range(0, n, LANES):
        c, s = turned(load(phase, i))
        store(cos[:n], i, c)
        store(sin[:n], i, s)


@kernel
def synthesize(coefficients: Floats, order: int, phase: Floats, out: Floats) -> None:
    """`out = s(phase)` from harmonics 1 to `order`, by Horner's rule on two sets of lanes, which hides its latency."""
    part, real, imag = out[: len(phase)], coefficients[0, 1 : order + 1], coefficients[1, 1 : order + 1]
    for i in range(0, len(phase), 2 * LANES):
        (cos_a, sin_a), (cos_b, sin_b) = turned(load(phase, i)), turned(load(phase, i + LANES))
        re_a = im_a = re_b = im_b = spread(0.0)
        for k in range(order - 1, -1, -1):
            re_a, im_a = real[k] + re_a * cos_a - im_a * sin_a, imag[k] + re_a * sin_a + im_a * cos_a
            re_b, im_b = real[k] + re_b * cos_b - im_b * sin_b, imag[k] + re_b * sin_b + im_b * cos_b
        store(part, i, re_a * cos_a - im_a * sin_a)
        store(part, i + LANES, re_b * cos_b - im_b * sin_b)


@kernel
def accumulate(moments: Floats, products: Floats, top: int, phase: Floats, mass: Floats, pull: Floats) -> None:
    """Add Σ mass·e^{2πikφ} to `moments` (k ≤ 2·top) and Σ pull·e^{2πikφ} to `products` (k ≤ top).

    For the model x = A·s(φ) with weights w, `mass` is w·A² and `pull` is w·A·x.
    """
    for i in range(0, len(phase), 2):  # lanes run over k, so that nothing has to be summed across them
        j = min(i + 1, len(phase) - 1)
        one, other = _first_powers(phase[i]), _first_powers(phase[j])
        _add_powers(moments, 2 * top + 1, one, mass[i], other, mass[j] * (j > i))
        _add_powers(products, top + 1, one, pull[i], other, pull[j] * (j > i))


@kernel
def _first_powers(phase: float) -> tuple[Any, Any, Any, Any]:
    """z⁰ to z⁷, and z⁸ in every lane, for z = e^{2πiφ}."""
    return turned(phase * ramp_from(0)) + turned(spread(phase * LANES))


@kernel
def _add_powers(rows: Floats, length: int, one: Any, weight: float, other: Any, other_weight: float) -> None:
    """Add two samples' weighted powers, by Chebyshev's recurrence zᵏ⁺⁸ = 2·Re(z⁸)·zᵏ − zᵏ⁻⁸."""
    real, imag = rows[0, :length], rows[1, :length]
    a, b, c, d = weight * one[0], weight * one[1], other_weight * other[0], other_weight * other[1]
    old_a, old_b = a * one[2] + b * one[3], b * one[2] - a * one[3]
    old_c, old_d = c * other[2] + d * other[3], d * other[2] - c * other[3]
    twice, other_twice, whole = 2.0 * one[2], 2.0 * other[2], length & -LANES
    for k in range(0, whole, LANES):
        poke(real, k, peek(real, k) + a + c)
        poke(imag, k, peek(imag, k) + b + d)
        a, b, old_a, old_b = twice * a - old_a, twice * b - old_b, a, b
        c, d, old_c, old_d = other_twice * c - old_c, other_twice * d - old_d, c, d
    store(real, whole, load(real, whole) + a + c)
    store(imag, whole, load(imag, whole) + b + d)


@kernel
def _raise_degree(work: Floats, at: int, length: int, reflection: complex, centre: int) -> tuple[complex, complex]:
    """Szegő's recurrence, in place: (zΦ, Φ*) becomes (zΦ − κΦ*, Φ* − conj(κ)·zΦ). Both are 0 past their ends.

    Returns the new Φ's products with the moments from 1 on, and with the two-sided products from `centre` on.
    """
    up_re, up_im, down_re, down_im = work[0], work[1], work[2], work[3]
    a, b = reflection.real, reflection.imag
    next_re = next_im = seen_re = seen_im = spread(0.0)
    for i in range(0, length, LANES):
        p, q, r, s = peek(up_re, at + i), peek(up_im, at + i), peek(down_re, i), peek(down_im, i)
        re, im = p - a * r + b * s, q - a * s - b * r
        poke(up_re, at + i, re)
        poke(up_im, at + i, im)
        poke(down_re, i, r - a * p - b * q)
        poke(down_im, i, s - a * q + b * p)
        p, q = peek(work[6], i), peek(work[7], i)
        next_re, next_im = next_re + (re * p - im * q), next_im + (re * q + im * p)
        if length % 2 == 0:
            p, q = peek(work[4], centre + i), peek(work[5], centre + i)
            seen_re, seen_im = seen_re + (re * p - im * q), seen_im + (re * q + im * p)
    return complex(total(next_re), total(next_im)), complex(total(seen_re), total(seen_im))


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
    for row in range(WORK_ROWS):
        fill(work[row, : end + LANES], 0.0)
    copy(work[6], moments[0, 1:end])
    copy(work[7], moments[1, 1:end])
    for k in range(top + 1):
        both_re[top + k] = both_re[top - k] = products[0, k]
        both_im[top + k], both_im[top - k] = products[1, k], -products[1, k]
    up_re[end - 1] = down_re[0] = 1.0
    norm = moments[0, 0] + prior
    fits[0, 0, 0], fits[0, 1, 0] = products[0, 0] / norm, 0.0
    explained[0] = products[0, 0] ** 2 / norm
    ahead, seen = complex(moments[0, 1], moments[1, 1]), 0j
    for degree in range(2 * top):
        at = end - 1 - degree
        reflection = ahead * (1.0 / norm)
        left = 1.0 - reflection.real**2 - reflection.imag**2
        if not norm * left > 1e-7 * moments[0, 0]:
            return degree // 2
        if degree % 2:
            r = (degree + 1) // 2
            share = (seen - reflection * seen.conjugate()).conjugate() * (1.0 / (norm * left))
            explained[r] = explained[r - 1] + 2.0 * (share * seen).real
            _extend_fit(fits, r, share, up_re[at + r - 1 :], up_im[at + r - 1 :], down_re[r:], down_im[r:])
        ahead, seen = _raise_degree(work, at - 1, degree + 2, reflection, top - degree // 2)
        norm *= left
    return top


@kernel
def _extend_fit(
    fits: Floats, r: int, share: complex, up_re: Floats, up_im: Floats, down_re: Floats, down_im: Floats
) -> None:
    """Order r's coefficients: those of order r − 1, plus 2·Re(share·ψ) for the new polynomial ψ."""
    a, b = 2.0 * share.real, 2.0 * share.imag
    old_re, old_im, new_re, new_im = fits[r - 1, 0, :r], fits[r - 1, 1, :r], fits[r, 0, :r], fits[r, 1, :r]
    for k in range(0, r, LANES):
        p, q, u, v = peek(up_re, k), peek(up_im, k), peek(down_re, k), peek(down_im, k)
        store(new_re, k, load(old_re, k) + a * (p + u) - b * (q - v))
        store(new_im, k, load(old_im, k) + a * (q + v) + b * (p - u))
    new_re[0], new_im[0] = 0.5 * (new_re[0] + old_re[0]), 0.0
    fits[r, 0, r], fits[r, 1, r] = a, b
