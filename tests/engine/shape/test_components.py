"""Several oscillations at once, live."""

import numpy as np
import pytest
from patients import PULSE, beat_times, breathing, noisy, waves

from streamwsf import Denoiser


def snr_db(true, got):
    return 20 * np.log10(true.std() / (got - true).std())


def harmonics(turns, sizes):
    return np.cos(2 * np.pi * np.outer(turns, np.arange(1, len(sizes) + 1))) @ sizes


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_two_chirps_slowed_to_heart_rates_are_separated_with_their_orders(seed):
    t, sizes = np.arange(12_000) / 100, np.random.default_rng(seed).uniform(0.25, 0.8, 5)
    parts = [
        harmonics(1.2 * t + 0.0015 * t**2, np.r_[1, sizes[:3]]),
        harmonics(2 * t + 25 / (2 * np.pi) * np.cos(2 * np.pi * t / 100), np.r_[1, sizes[3:]]),
    ]
    denoiser = Denoiser(100, "generic", band_hz=(0.8, 2.5), components=2, criterion="wang")
    found = denoiser.process(noisy(sum(parts), 0.3 * sum(parts).std(), seed)).components
    settled = slice(5000, 11_000)
    for component, part, order in zip(found, parts, (4, 3), strict=True):
        assert snr_db(part[settled], component.model[settled]) > 12
        assert np.median(component.order[settled]) == order


@pytest.mark.parametrize("depth", [0.1, 0.3, 0.8])
def test_a_ppg_is_split_into_breathing_and_pulse(depth):
    beats = beat_times(lambda t: 72 + 3 * np.sin(2 * np.pi * t / 4) + 4 * np.sin(t / 9), 200, spread=0.005)
    pulse, breath = waves(beats, PULSE, 50, 200), depth * breathing(50, 200)
    slow, fast = Denoiser(50, "ppg", components=2).process(noisy(pulse + breath, 0.05)).components
    settled = slice(90 * 50, 185 * 50)
    np.testing.assert_allclose(slow.rate[settled], 15, atol=2)
    np.testing.assert_allclose(fast.rate[settled], 72, atol=6)
    assert snr_db(breath[settled], slow.model[settled]) > 8
    assert snr_db(pulse[settled], fast.model[settled]) > 10


def test_a_component_that_is_not_there_is_not_drawn():
    t = np.arange(12_000) / 100
    only = harmonics(1.2 * t + 0.001 * t**2, [1, 0.5, 0.3])
    first, second = Denoiser(100, "generic", components=2).process(noisy(only, 0.2)).components
    assert snr_db(only[3000:11_000], first.model[3000:11_000]) > 20
    assert not second.model.any()
    assert np.isnan(second.rate).all()
