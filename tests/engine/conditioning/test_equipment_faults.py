"""What leads, amplifiers and the mains do to a signal."""

import numpy as np
import pytest
from patients import PULSE, beat_times, between, breathing, denoise, ecg, error, noisy, rate_error, swings, waves

from streamwsf import State

FS = 250
BEATS = beat_times(72, 90)
CLEAN = ecg(BEATS, FS, 90)
RECORDED = noisy(CLEAN)
LATER = np.arange(len(CLEAN)) >= 40 * FS


def assert_unspoilt(out, start_s, true=CLEAN):
    part = out.during(start_s, 88)
    assert out.locked[part].all()
    assert rate_error(out, BEATS, start_s, 88) < 0.05
    assert error(out.denoised[part], true[part], FS) < 0.08


def test_an_inverted_lead_gives_the_inverted_trace():
    upright, inverted = denoise(RECORDED, FS), denoise(-RECORDED, FS)
    assert_unspoilt(upright, 10)
    np.testing.assert_allclose(inverted.denoised, -upright.denoised, atol=1e-9)
    np.testing.assert_array_equal(inverted.rate, upright.rate)


@pytest.mark.parametrize("factor", [-1, 10, 0.1])
def test_a_lead_that_flips_or_changes_gain_is_locked_again_within_ten_seconds(factor):
    gain = np.where(LATER, factor, 1)
    out = denoise(gain * RECORDED, FS)
    assert_unspoilt(out, 50, gain * CLEAN)
    assert error(out.model[out.during(50, 60)], (gain * CLEAN)[out.during(50, 60)], FS) < 0.25
    through = between(BEATS, 30, 60)
    np.testing.assert_allclose(swings(out.denoised, through, FS), swings(gain * CLEAN, through, FS), rtol=0.2)


@pytest.mark.parametrize("factor", [-1, 10, 0.1])
def test_so_is_a_pulse(factor):
    true = np.where(LATER, factor, 1) * (lambda x: x - x.mean())(waves(BEATS, PULSE, FS, 90))
    out = denoise(true + np.where(LATER, factor, 1) * noisy(0 * true), FS, "ppg")
    assert rate_error(out, BEATS, 50, 88) < 0.08
    assert error(out.denoised[out.during(50, 88)], true[out.during(50, 88)], FS) < 0.1


def test_a_minute_of_flat_line_is_no_signal_and_spoils_nothing():
    out = denoise(np.r_[np.full(60 * FS, 7.0), RECORDED], FS)
    flat, alone = out.during(0, 60), denoise(RECORDED, FS)
    assert (out.state[flat] == State.NO_SIGNAL).all()
    assert not out.denoised[flat].any()
    assert out.state[61 * FS] == State.WARMUP
    assert out.locked[66 * FS :].all()
    assert error(out.denoised[70 * FS :], CLEAN[10 * FS :], FS) < 1.1 * error(
        alone.denoised[10 * FS :], CLEAN[10 * FS :], FS
    )


@pytest.mark.parametrize(("level", "noticed_s"), [(50.0, 0.0), (-50.0, 0.0), (0.0, 2.5)])
def test_a_railed_or_flat_amplifier_is_no_signal_and_spoils_nothing(level, noticed_s):
    x = RECORDED.copy()
    x[40 * FS : 46 * FS] = level
    out = denoise(x, FS)
    stuck = out.during(40 + noticed_s, 46)
    assert (out.state[stuck] == State.NO_SIGNAL).all()
    assert np.isnan(out.rate[stuck]).all()
    assert not out.denoised[stuck].any()
    assert np.abs(out.denoised[out.during(38, 52)]).max() < 1.3
    assert_unspoilt(out, 52)


def test_clipped_peaks_stay_as_they_were_recorded():
    assert_unspoilt(denoise(np.minimum(RECORDED, 0.6), FS), 10, np.minimum(CLEAN, 0.6))


@pytest.mark.parametrize("size", [1e2, 1e4, 1e9])
def test_one_enormous_spike_spoils_nothing(size):
    x = RECORDED.copy()
    x[40 * FS] = size
    out = denoise(x, FS)
    assert error(out.denoised[out.during(43, 50)], CLEAN[out.during(43, 50)], FS) < 0.12
    assert_unspoilt(out, 50)


@pytest.mark.parametrize(("fs", "mains_hz"), [(250, 50), (250, 60.4), (125, 60), (100, 60), (2000, 49.7)])
def test_hum_of_ten_times_the_power_is_removed(fs, mains_hz):
    clean = ecg(BEATS, fs, 90)
    angle = 2 * np.pi * mains_hz * np.arange(len(clean)) / fs
    hum = np.sin(angle) + 0.2 * np.sin(3 * angle + 1) * (fs > 200)
    out = denoise(noisy(clean, 0.005) + hum * np.sqrt(10) * clean.std() / hum.std(), fs)
    assert rate_error(out, BEATS, 15, 88) < 0.05
    assert error(out.denoised[out.during(15, 88)], clean[out.during(15, 88)], fs) < 0.06


@pytest.mark.parametrize(
    ("profile", "rates", "make", "per_minute"),
    [
        ("resp", (32, 1000), lambda fs: breathing(fs, 120), 15),
        ("ecg", (100, 2000), lambda fs: ecg(beat_times(72, 120), fs, 120), 72),
    ],
)
def test_the_sample_rate_changes_neither_the_rate_nor_the_shape(profile, rates, make, per_minute):
    slow, fast = (denoise(noisy(make(fs), 0.01), fs, profile) for fs in rates)
    times = np.arange(40, 118)
    slow_rate, fast_rate = (np.interp(times, out.times, out.rate) for out in (slow, fast))
    assert np.mean(fast_rate) == pytest.approx(per_minute, rel=0.02)
    np.testing.assert_allclose(slow_rate, fast_rate, rtol=0.02)
    a, b = slow.shape.cycle, fast.shape.cycle
    assert min(np.std(np.roll(a, shift) - b) for shift in range(len(a))) < 0.15 * b.std()
