import re

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from streamwsf.dsp import criteria, harmonics
from streamwsf.dsp.jit import compiled
from streamwsf.dsp.lanes import LANES


def dictionary(phase, amplitude, order):
    turns = 2 * np.pi * np.outer(phase, np.arange(1, order + 1))
    return amplitude[:, None] * np.column_stack([np.ones(len(phase)), np.cos(turns), -np.sin(turns)])


def fit(phase, amplitude, x, top):
    moments, products = np.zeros((2, 2 * top + 1)), np.zeros((2, top + 1))
    work = np.zeros((harmonics.WORK_ROWS, 2 * top + 1 + LANES))
    explained, fits = np.zeros(top + 1), np.zeros((top + 1, 2, top + 1))
    compiled(harmonics.accumulate)(moments, products, top, phase, amplitude**2, amplitude * x)
    return compiled(harmonics.fit_orders)(moments, products, top, 0.0, explained, fits, work), explained, fits


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), top=st.integers(1, 20))
def test_every_order_equals_least_squares(seed, top):
    rng = np.random.default_rng(seed)
    phase, amplitude, x = rng.random(400) ** 1.5, rng.uniform(0.5, 2, 400), rng.standard_normal(400)
    reached, explained, fits = fit(phase, amplitude, x, top)
    assert reached == top
    for order in range(1, top + 1):
        columns = dictionary(phase, amplitude, order)
        solution = np.linalg.lstsq(columns, x, rcond=None)[0]
        np.testing.assert_allclose(
            np.r_[fits[order, 0, : order + 1], fits[order, 1, 1 : order + 1]], solution, atol=1e-6
        )
        assert explained[order] == pytest.approx(np.sum((columns @ solution) ** 2), rel=1e-6)


def test_the_fit_stops_at_the_order_that_the_phases_can_tell_apart():
    phase = np.arange(90) / 9
    assert fit(phase, np.ones(90), np.cos(2 * np.pi * phase), 10)[0] == 4


def test_the_fit_is_compiled_to_vector_instructions():
    phase = np.linspace(0, 1, 9)
    uncached = numba.njit(harmonics.synthesize)  # code from the cache cannot be inspected
    uncached(np.ones((2, 3)), 2, phase, np.zeros(9))
    (assembly,) = uncached.inspect_asm().values()
    assert re.search(r"(mul|fmadd\d+)pd|fm(ul|la)\S*\s.*\.2d|fm(ul|la)\.2d", assembly)  # x86-64, ARM


def test_synthesis_equals_the_fourier_sum():
    rng = np.random.default_rng(0)
    coefficients, phase, out = rng.standard_normal((2, 31)), rng.uniform(-5, 5, 200), np.zeros(200)
    compiled(harmonics.synthesize)(coefficients, 30, phase, out)
    expected = dictionary(phase, np.ones(200), 30)[:, 1:] @ coefficients[:, 1:].ravel()
    np.testing.assert_allclose(out, expected, atol=1e-7)


def test_criteria_equal_the_papers_formulas():
    assert criteria.gcv(2.0, 3, 100.0) == pytest.approx(100**2 * 2 / 93**2)
    assert criteria.risk(2.0, 3, 100.0, 1.5) == pytest.approx(2 + 2 * 1.5 * 7 / 100)
    assert criteria.wang(2.0, 3, 100.0, 2.1) == pytest.approx(np.log(2) + 2.1 * 3 * np.log(100) / 100)
    x = np.convolve(np.random.default_rng(1).standard_normal(500), [1, 0.8, 0.5], "same")
    lags = np.correlate(x, x, "full")[499:512] / 500
    variances = [lags[0] - lags[1 : h + 1] @ linalg.solve_toeplitz(lags[:h], lags[1 : h + 1]) for h in range(1, 13)]
    expected = np.min(np.log(variances) + (15 + np.arange(1, 13)) * np.log(500) / 500)
    assert compiled(criteria.kavalieris)(lags, 3, 500.0, np.zeros((2, 13))) == pytest.approx(expected)
