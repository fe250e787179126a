import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamwsf.dsp import trend
from streamwsf.dsp.jit import compiled


def smoothed(values, weights, stiffness):
    out = np.zeros(len(values))
    compiled(trend.whittaker)(values, weights, stiffness, out, np.zeros((2, len(values))))
    return out


@given(seed=st.integers(0, 10**6), n=st.integers(4, 120), decades=st.floats(-2, 6))
def test_the_trend_equals_the_dense_solution(seed, n, decades):
    rng = np.random.default_rng(seed)
    values, weights = rng.standard_normal(n), rng.uniform(0.1, 2, n)
    weights[rng.choice(n, n // 2, replace=False)] = 0
    bend = np.diff(np.eye(n), 2, axis=0)
    expected = np.linalg.solve(np.diag(weights) + 10**decades * bend.T @ bend, weights * values)
    np.testing.assert_allclose(smoothed(values, weights, 10**decades), expected, atol=1e-6)


def test_the_stated_frequency_is_halved():
    wave = np.cos(0.1 * np.arange(1001))
    assert smoothed(wave, np.ones(1001), 0.1**-4)[300:700] == pytest.approx(wave[300:700] / 2, abs=1e-3)
