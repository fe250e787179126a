import numpy as np
import pytest

from streamwsf.dsp import stft
from streamwsf.dsp.jit import compiled


def deshaped(power, places):
    """With the plain cosine transform for a cepstrum."""
    cosines = np.cos(2 * np.pi * np.arange(len(power)) / places[:, None])
    cosines -= cosines.mean(axis=1, keepdims=True)
    out = np.zeros(len(places))
    compiled(stft.deshape)(power, cosines, places, out, np.ones(len(power) + 5))
    return out, cosines


@pytest.mark.parametrize("length", [1, 2, 50, 5000])
def test_the_newest_column_equals_the_windowed_fourier_sum(length):
    x, frequencies, bins = np.random.default_rng(0).standard_normal(length), np.linspace(0, 0.5, 24), 21
    poles = 0.97 * np.exp(2j * np.pi * frequencies)
    stages, pole_rows = np.zeros((stft.STAGES, 2, 24)), np.array([poles.real, poles.imag])
    for value in x:
        compiled(stft.advance)(stages, pole_rows, bins, value)
    age = np.arange(length)
    window = (age + 1) * (age + 2) / 2 * 0.97**age
    expected = np.exp(2j * np.pi * np.outer(frequencies[:bins], age)) @ (window * x[::-1])
    np.testing.assert_allclose(stages[-1, 0, :bins] + 1j * stages[-1, 1, :bins], expected, rtol=1e-9)
    assert not stages[:, :, bins:].any()


def test_deshaping_equals_the_magnitude_times_the_positive_cepstrum():
    power, places = np.random.default_rng(0).exponential(size=64), np.geomspace(2, 62.5, 40)
    out, cosines = deshaped(power, places)
    cepstrum = cosines @ np.sqrt(power) ** 0.3125
    assert cepstrum.min() < 0 < cepstrum.max()
    np.testing.assert_allclose(out, np.sqrt(np.interp(places, np.arange(64), power)) * np.maximum(cepstrum, 0))


def test_a_weak_fundamental_wins_over_stronger_harmonics():
    peaks = np.exp(-0.5 * (np.arange(128)[:, None] - 16 * np.arange(1, 8)) ** 2)
    power, places = peaks @ np.array([0.5, 1, 0.9, 0.7, 0.6, 0.5, 0.4]) ** 2, np.arange(6, 60, 0.5)
    assert places[deshaped(power, places)[0].argmax()] == 16
