"""Each step against a plain statement of the same mathematics."""

import itertools

import numpy as np
import pytest

from streamwsf.dsp import gabor
from streamwsf.dsp.splines import Spline
from streamwsf.offline import ridges
from streamwsf.offline.model import Track
from streamwsf.offline.regression import JointFit
from streamwsf.offline.selection import autocovariance
from streamwsf.offline.thresholding import thresholded

N = np.arange(3000)
NOISE = np.random.default_rng(0).standard_normal(len(N))
ALL = np.ones(len(N), bool)


def test_a_column_is_the_sum_that_defines_it():
    ((_, block),) = gabor.columns(NOISE, 20, np.array([10, 700]))
    for column, centre in zip(block, (10, 700), strict=True):
        atoms = np.exp(-2j * np.pi * np.outer(np.arange(len(column)), N - centre) / gabor.fft_size(20))
        assert column == pytest.approx(atoms @ (NOISE * np.exp(-0.5 * ((N - centre) / 20) ** 2)), abs=0.01)


@pytest.mark.parametrize("known", [ALL, N % 500 < 300])
def test_the_noise_estimate_is_the_whole_variance(known):
    assert gabor.noise_variance((3 * NOISE + 5 * np.cos(N)) * known, known, 60) == pytest.approx(9, rel=0.15)


def test_the_ridge_is_the_best_of_all_paths(monkeypatch):
    monkeypatch.setattr(ridges, "SMOOTHNESS", 0.1)
    picture = np.random.default_rng(1).random((6, 4))
    paths = itertools.product(range(4), repeat=6)
    best = max(paths, key=lambda path: picture[range(6), path].sum() - 0.1 * (np.diff(path) ** 2).sum())
    assert tuple(ridges.best_path(picture)) == best != tuple(picture.argmax(axis=1))


def test_the_autocovariance():
    assert autocovariance(NOISE, 30) == pytest.approx(np.correlate(NOISE, NOISE, "full")[len(N) - 1 :][:31])


def test_the_joint_fit_is_least_squares():
    tracks = [Track(1 + 0.3 * np.sin(N * f / 9), f * N + np.sin(N / 300), np.full(len(N), f)) for f in (0.02, 0.033)]
    usable = N % 7 > 0
    fit = JointFit(NOISE, usable, tracks, (5, 4))
    for first in range(1, 6):
        atoms = [
            track.amplitude * wave(2 * np.pi * k * track.phase)
            for track, order in zip(tracks, (first, 3), strict=True)
            for k in range(1, order + 1)
            for wave in (np.cos, np.sin)
        ]
        solved, (misfit,), *_ = np.linalg.lstsq(np.transpose(atoms)[usable], NOISE[usable])
        assert fit.mse_along((1, 3), 0)[first - 1] == pytest.approx(misfit / usable.sum())
        assert fit.shapes((first, 3))[1][1:] == pytest.approx(solved[-6::2] - 1j * solved[-5::2])


@pytest.mark.parametrize(("curve", "most_error"), [(N / 1000, 0.05), (np.sin(N / 40), 0.18)])
def test_a_spline_is_as_smooth_as_its_data(curve, most_error):
    spline = Spline(len(N), 20)
    fitted = spline(spline.step(np.zeros(spline.size), np.ones(len(N)), curve + NOISE, 1.0, 3))
    assert (fitted - curve).std() < most_error


def test_thresholds_keep_a_tone_and_the_soft_one_shrinks_it():
    tone = 3 * np.cos(0.5 * N)
    found = thresholded(tone + NOISE, 60)
    assert (found["hard"] - tone).std() < 0.4
    assert found["soft"] @ tone < found["hard"] @ tone == pytest.approx(tone @ tone, rel=0.05)
