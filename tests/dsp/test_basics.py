import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, signal

from streamwsf.dsp import basics
from streamwsf.dsp.jit import compiled

# Few distinct values, so that ties are common.
rows = st.lists(st.integers(-6, 6), min_size=1, max_size=40).map(lambda values: np.array(values) / 4)


@pytest.mark.parametrize("value", [-3.0, -1.0, 0.5, 2.0, 7.0])
def test_clip_and_ramp(value):
    assert basics.clip(value, -1.0, 2.0) == np.clip(value, -1, 2)
    assert basics.ramp(value, -1.0, 2.0) == pytest.approx(np.interp(value, [-1, 2], [0, 1]))


def test_fill_and_copy_write_their_own_range_alone():
    row = np.zeros(7)
    compiled(basics.fill)(row[1:3], 9.0)
    compiled(basics.copy)(row[4:], np.array([1.0, 2.0]))
    assert row.tolist() == [0, 9, 9, 0, 1, 2, 0]


@given(size=st.integers(1, 100), step=st.integers(1, 100))
def test_slide_equals_an_overlapping_copy(size, step):
    row, expected = np.arange(float(size)), np.arange(float(size))
    expected[: max(size - step, 0)] = row[step:]
    compiled(basics.slide)(row, step)
    np.testing.assert_array_equal(row, expected)


@given(rows)
def test_dot_mean_and_median(values):
    longer = np.cos(np.arange(len(values) + 3))
    assert compiled(basics.dot)(values, longer) == pytest.approx(values @ longer[:-3])
    assert compiled(basics.mean)(values) == pytest.approx(values.mean())
    assert compiled(basics.median)(values) == np.sort(values)[len(values) // 2]


def test_follow_is_a_one_pole_mean_from_the_first_value():
    powers, levels = np.random.default_rng(0).uniform(1, 5, 50), [0.0]
    for power in powers:
        levels.append(basics.follow(levels[-1], power, 0.1))
    np.testing.assert_allclose(levels[1:], signal.lfilter([0.1], [1, -0.9], powers, zi=[0.9 * powers[0]])[0])


def test_follow_gives_a_spike_of_any_size_the_same_weight():
    assert 2.0 < basics.follow(2.0, 1e6, 0.1) == basics.follow(2.0, 1e100, 0.1) < 20.0


def test_biquads_equal_sosfilt():
    sections, memory = signal.ellip(3, 1, 40, [0.1, 0.4], "band", output="sos"), np.zeros((3, 2))
    x = np.random.default_rng(0).standard_normal(300)
    found = [compiled(basics.biquads)(sections, memory, value) for value in x]
    np.testing.assert_allclose(found, signal.sosfilt(sections, x), atol=1e-12)


@given(values=rows, size=st.integers(1, 12))
def test_the_ranked_window_equals_a_sort_of_the_latest_values(values, size):
    recent, ranked = np.zeros((2, size))
    for seen, value in enumerate(values):
        count = compiled(basics.rank_in)(recent, ranked, seen, value)
        np.testing.assert_array_equal(ranked[:count], np.sort(values[: seen + 1][-size:]))


@pytest.mark.parametrize("offset", [1.0, 1.25, 2.5, 7.999])
def test_interpolation_equals_a_hermite_spline_with_central_slopes(offset):
    source, target = np.random.default_rng(0).standard_normal(30), np.zeros(20)
    compiled(basics.interpolate)(target, source, offset)
    spline = interpolate.CubicHermiteSpline(np.arange(30), source, np.gradient(source))
    np.testing.assert_allclose(target, spline(np.arange(20) + offset), atol=1e-12)
