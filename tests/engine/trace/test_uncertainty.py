"""The error band: it holds the truth, is no wider than it must be, and widens where the trace is a guess."""

import numpy as np
import pytest
from contract import recording
from patients import T_WAVE, VENTRICULAR, band_noise, beat_times, denoise, ecg, noisy, waves
from scipy import signal

FS = 250
BEATS = beat_times(72, 80)
MOTION = 0.1 * band_noise(80 * FS, FS, 1, 6)
SETTLED = slice(20 * FS, 78 * FS)


def errors(out, clean, fs=FS, above_hz=0.67):
    return np.abs(signal.sosfiltfilt(signal.butter(2, above_hz, "high", fs=fs, output="sos"), out.denoised - clean))


def around(beats, first_s, last_s):
    return np.round(beats * FS).astype(int)[:, None] + np.arange(round(first_s * FS), round(last_s * FS))


@pytest.mark.parametrize("band_hz", [(1, 6), (10, 70), (0.7, 124)], ids=["motion", "muscle", "white"])
@pytest.mark.parametrize("size", [0.04, 0.15])
def test_an_ecgs_band_holds_the_truth_and_is_narrower_than_the_noise(band_hz, size):
    clean = ecg(BEATS, FS, 80)
    out = denoise(noisy(clean, 0.005) + size * band_noise(len(clean), FS, *band_hz), FS)
    assert np.mean((errors(out, clean) <= out.uncertainty)[SETTLED]) > 0.9
    assert out.uncertainty[SETTLED].mean() < 1.96 * size


@pytest.mark.parametrize(("profile", "fs", "above_hz"), [("ppg", 100, 0.5), ("resp", 25, 0.08), ("generic", 100, 0.5)])
@pytest.mark.parametrize("in_band", [False, True], ids=["white", "motion"])
def test_a_waves_band_holds_the_truth(profile, fs, above_hz, in_band):
    clean, x = recording(profile, fs, cycles=100)
    x += in_band * 0.4 * clean.std() * band_noise(len(x), fs, above_hz, 10 * above_hz)
    out, late = denoise(x, fs, profile), slice(len(x) // 3, -len(x) // 20)
    error = errors(out, clean, fs, above_hz)[late]
    assert np.mean(error <= out.uncertainty[late]) > 0.88
    assert out.uncertainty[late].mean() < 4 * np.sqrt(np.mean(error**2))


def test_it_widens_at_an_ectopic_beat_under_motion():
    ectopic = np.arange(len(BEATS)) % 13 == 5
    early = BEATS[ectopic][2:] - 0.3
    clean = ecg(BEATS[~ectopic], FS, 80) + waves(BEATS[ectopic] - 0.3, VENTRICULAR, FS, 80)
    out = denoise(noisy(clean, 0.005) + MOTION, FS)
    assert out.uncertainty[around(early, -0.1, 0.35)].mean() > 1.5 * np.median(out.uncertainty[SETTLED])


def test_it_widens_over_an_st_shift_that_is_not_yet_learned():
    later, x = BEATS[BEATS > 45], noisy(ecg(BEATS, FS, 80), 0.005) + 0.6 * MOTION
    shifted, plain = (denoise(x + waves(later, ((0.13, 0.05, size),), FS, 80), FS) for size in (0.25, 0))
    st = around(later[:6], 0.08, 0.18)
    assert shifted.uncertainty[st].mean() > 1.5 * plain.uncertainty[st].mean()


def test_it_covers_fibrillatory_waves_that_are_lost_in_noise():
    times, ventricles = np.arange(80 * FS) / FS, ecg(beat_times(75, 80, spread=0.15), FS, 80, T_WAVE)
    clean = ventricles + 0.05 * np.sin(2 * np.pi * 6.3 * times + np.sin(times))
    out = denoise(noisy(clean, 0.005) + MOTION, FS)
    assert np.mean((errors(out, clean) <= out.uncertainty)[SETTLED]) > 0.88


def test_on_a_rail_it_is_as_wide_as_the_signal():
    x = noisy(ecg(BEATS, FS, 80))
    x[40 * FS : 44 * FS] = 5
    assert denoise(x, FS).uncertainty[41 * FS : 44 * FS].min() > 1
