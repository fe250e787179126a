import numba
import numpy as np
import pytest
from scipy import ndimage

from streamwsf.dsp import design, filterbank
from streamwsf.dsp.jit import compiled
from streamwsf.dsp.lanes import LANES, store

HALF_BAND = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32
START, STOP = 110, 513
INSIDE = slice(START, STOP)
X = np.random.default_rng(0).standard_normal(STOP - START)


def row_of(x):
    """With NaN in the margins, so that a read of anything that was not written shows."""
    return np.pad(x, START, constant_values=np.nan)


def filtered(x, taps, step):
    spread = np.zeros(6 * step + 1)
    spread[::step] = taps
    return ndimage.convolve1d(x, spread, mode="nearest")


def analysis(x, levels):
    rows = np.array([row_of(x)] * (levels + 1))
    for level in range(levels):
        compiled(filterbank.split)(rows[level].copy(), rows[level], rows[level + 1], START, STOP, 2**level)
    return rows


def test_hold_extends_each_end_at_its_level():
    row = np.pad([1.0, 2.0, 3.0], 3)
    compiled(filterbank.hold)(row, 3, 6, 2)
    assert row.tolist() == [0, 1, 1, 1, 2, 3, 3, 3, 0]


def test_analysis_equals_a_cascade_of_convolutions():
    rows, fine = analysis(X, 5), X
    for level in range(5):
        coarse = filtered(fine, HALF_BAND, 2**level)
        np.testing.assert_allclose(rows[level, INSIDE], fine - coarse, atol=1e-12)
        fine = coarse
    np.testing.assert_allclose(rows[5, INSIDE], fine, atol=1e-12)


@pytest.mark.parametrize("step", [1, 4, 32])
def test_synthesis_of_any_two_rows_equals_its_formula(step):
    band, coarse, fine = np.random.default_rng(1).standard_normal((3, STOP + START))
    expected = band + filtered(coarse + band, HALF_BAND, step)
    compiled(filterbank.merge)(band, coarse + band, fine, START, STOP, step)
    np.testing.assert_allclose(fine[INSIDE], expected[INSIDE], atol=1e-12)


@pytest.mark.parametrize("levels", [1, 3, 6])
def test_synthesis_undoes_analysis(levels):
    rows = analysis(X, levels)
    for level in reversed(range(levels)):
        both = rows[level] + rows[level + 1]
        compiled(filterbank.hold)(both, START, STOP, filterbank.REACH * 2**level)
        compiled(filterbank.merge)(rows[level].copy(), both, rows[level], START, STOP, 2**level)
    np.testing.assert_allclose(rows[0, INSIDE], X, atol=1e-12)


def power_of_row(band, out, step):
    for at in range(START, STOP, LANES):
        store(out, at, filterbank.local_power(band, at, step))


@pytest.mark.parametrize("step", [1, 8])
def test_local_power_equals_a_triangular_mean_of_squares(step):
    out = np.zeros(STOP + START)
    numba.njit(power_of_row)(np.pad(X, START, "edge"), out[:STOP], step)
    np.testing.assert_allclose(out, np.pad(filtered(X**2, np.bartlett(9)[1:-1] / 4, step), START))


@pytest.mark.parametrize("levels", [1, 2, 5])
def test_octave_gains_equal_the_energy_of_each_impulse_response(levels):
    rows = analysis(np.eye(len(X))[len(X) // 2], levels)
    np.testing.assert_allclose(design.octave_gains(levels), (rows[:, INSIDE] ** 2).sum(axis=1))
