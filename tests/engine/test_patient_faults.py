"""What patients do: no beat may be drawn that did not happen, and none erased that did."""

import numpy as np
import pytest
from patients import (
    P_WAVE,
    PULSE,
    T_WAVE,
    VENTRICULAR,
    band_noise,
    beat_times,
    between,
    breathing,
    denoise,
    ecg,
    error,
    noisy,
    rate_error,
    swings,
    waves,
)

from streamwsf import State

FS = 250
BEATS = beat_times(72, 90)
TIMES = np.arange(90 * FS) / FS


def assert_stopped(out, start_s, stop_s):
    part = out.during(start_s, stop_s)
    assert (out.state[part] == State.NO_RHYTHM).all()
    assert np.isnan(out.rate[part]).all()
    assert not out.order[part].any()


@pytest.mark.parametrize("per_minute", [45, 80, 130])
@pytest.mark.parametrize("width_s", [0.05, 0.03])
def test_t_waves_taller_than_r_are_not_counted(per_minute, width_s):
    beats = beat_times(per_minute, 60)
    clean = ecg(beats, FS, 60, (*P_WAVE, (0.27, width_s, 1.4)))
    out = denoise(noisy(clean), FS)
    assert rate_error(out, beats, 12, 58) < 0.05
    assert error(out.denoised[10 * FS :], clean[10 * FS :], FS) < 0.05


@pytest.mark.parametrize("fs", [250, 1000])
@pytest.mark.parametrize("leads_s", [[0.06], [0.06, 0.26]], ids=["ventricular", "dual"])
def test_pacing_spikes_and_paced_beats_stay_visible(fs, leads_s):
    beats = beat_times(70, 60, spread=0)
    paced = waves(beats, VENTRICULAR, fs, 60)
    spikes = np.round((beats[:, None] - leads_s).ravel() * fs).astype(int)
    x = paced.copy()
    x[spikes] += np.random.default_rng(0).uniform(0.6, 3, len(spikes))
    out = denoise(noisy(x), fs)
    np.testing.assert_allclose((out.denoised - paced + np.mean(x))[spikes[20:]], (x - paced)[spikes[20:]], atol=0.2)
    assert error(out.denoised[10 * fs :], x[10 * fs :], fs) < 0.08
    assert rate_error(out, beats, 12, 58) < 0.05


def test_pacing_spikes_that_capture_nothing_are_not_beats():
    beats = beat_times(70, 60, spread=0)
    x = waves(beats[beats < 30], VENTRICULAR, FS, 60)
    x[np.round((beats - 0.06) * FS).astype(int)] += 2
    out = denoise(noisy(x), FS)
    assert_stopped(out, 34, 59)
    assert swings(out.denoised, between(beats, 32, 58) - 0.06, FS).min() > 1.7


@pytest.mark.parametrize("every", [2, 3, 17])
def test_ectopic_beats_are_kept_and_counted(every):
    beats, ectopic = BEATS.copy(), np.arange(len(BEATS)) % every == 1
    beats[ectopic] -= 0.3
    clean = ecg(beats[~ectopic], FS, 90) + waves(beats[ectopic], VENTRICULAR, FS, 90)
    out = denoise(noisy(clean, 0.05), FS)
    seen = between(beats, 1, 89)
    np.testing.assert_allclose(swings(out.denoised, seen, FS), swings(clean, seen, FS), rtol=0.2)
    assert rate_error(out, beats, 15, 88) < 0.08


def test_a_run_of_ventricular_tachycardia_is_kept_and_counted():
    run = np.arange(40.2, 60, 0.32)
    clean = ecg(BEATS[(BEATS < 40) | (BEATS > 60.5)], FS, 90) + waves(run, VENTRICULAR[:2], FS, 90)
    out = denoise(noisy(clean, 0.05), FS)
    assert error(out.denoised[out.during(40, 60)], clean[out.during(40, 60)], FS) < 0.1
    assert rate_error(out, run, 49, 59) < 0.05


def test_no_beat_is_erased_by_a_muscle_burst():
    clean = ecg(BEATS, FS, 90)
    bursts = (TIMES > 20) & (TIMES % 5 < 2)
    out = denoise(noisy(clean) + 0.4 * bursts * band_noise(len(clean), FS, 15, 80), FS)
    assert swings(out.denoised, between(BEATS, 1, 89), FS).min() > 0.6
    assert out.quality[bursts].mean() < out.quality[out.during(10, 20)].mean() - 0.2


def test_exercise_from_70_to_180_a_minute_with_motion():
    beats = beat_times(lambda t: np.interp(t, [25, 75], [70, 180]), 100, spread=0.01)
    clean = ecg(beats, FS, 100)
    effort = np.interp(np.arange(len(clean)) / FS, [20, 50], [0, 1])
    x = noisy(clean) + effort * (0.15 * band_noise(len(clean), FS, 1, 5) + 0.04 * band_noise(len(clean), FS, 20, 80, 3))
    out = denoise(x, FS)
    assert rate_error(out, beats, 12, 98) < 0.06
    seen = between(beats, 10, 99)
    np.testing.assert_allclose(swings(out.denoised, seen, FS), swings(clean, seen, FS), rtol=0.3)
    assert error(out.denoised[50 * FS :], clean[50 * FS :], FS) < 0.7 * error(x[50 * FS :], clean[50 * FS :], FS)


def test_atrial_fibrillation_keeps_its_timing_and_its_waves():
    beats = beat_times(85, 90, spread=0.25)
    ventricles, atria = ecg(beats, FS, 90, T_WAVE), 0.04 * band_noise(len(TIMES), FS, 5, 8)
    out = denoise(noisy(ventricles + atria, 0.005), FS)
    seen = np.round(between(beats, 10, 88) * FS).astype(int)
    peaks = seen + np.argmax(out.denoised[seen[:, None] + np.arange(-40, 41)], axis=1) - 40
    assert np.abs(peaks - seen).max() <= 1
    assert rate_error(out, beats, 12, 88) < 0.08
    assert error((out.denoised - ventricles)[10 * FS :], atria[10 * FS :], FS, above_hz=2) < 0.2


@pytest.mark.parametrize("conducted", [np.arange(len(BEATS)) % 4 != 3, BEATS < 40], ids=["block", "standstill"])
def test_p_waves_with_no_qrs_stay_and_get_none(conducted):
    clean = ecg(BEATS[conducted], FS, 90, ()) + waves(BEATS[conducted], T_WAVE, FS, 90) + waves(BEATS, P_WAVE, FS, 90)
    out = denoise(noisy(clean, 0.01), FS)
    blocked = between(BEATS[~conducted], 10, 88)
    np.testing.assert_allclose(swings(out.denoised, blocked - 0.16, FS), 0.137, atol=0.035)
    assert swings(out.denoised, blocked, FS).max() < 0.05
    if conducted[-10:].any():
        assert rate_error(out, BEATS[conducted], 12, 88) < 0.08
    else:
        assert_stopped(out, 44, 89)


@pytest.mark.parametrize("per_minute", [50, 75, 110])
@pytest.mark.parametrize("shift", [0.0, 1.5, 3.0])
def test_a_pulse_with_a_stronger_second_harmonic_is_not_doubled(per_minute, shift):
    angle = 2 * np.pi * (per_minute / 60 * TIMES + 0.2 * np.sin(TIMES / 4))
    out = denoise(noisy(0.6 * np.cos(angle) + np.cos(2 * angle + shift) + 0.25 * np.cos(3 * angle), 0.05), FS, "ppg")
    np.testing.assert_allclose(out.rate[12 * FS :], per_minute, rtol=0.08)


@pytest.mark.parametrize("seed", range(4))
def test_two_seconds_of_motion_neither_double_nor_halve_a_pulse(seed):
    clean = waves(BEATS, PULSE, FS, 90)
    out = denoise(noisy(clean) + 2 * (np.abs(TIMES - 41) < 1) * band_noise(len(TIMES), FS, 0.5, 5, seed), FS, "ppg")
    rates = out.rate[10 * FS :]
    np.testing.assert_allclose(rates[np.isfinite(rates)], 72, rtol=0.15)
    assert rate_error(out, BEATS, 50, 88) < 0.05
    assert out.quality[out.during(40.5, 42)].max() < 0.6


def test_a_lost_pulse_draws_no_cycles():
    clean = waves(BEATS[(BEATS < 40) | (BEATS > 70)], PULSE, FS, 90)
    out = denoise(noisy(clean) + 0.05 * breathing(FS, 90) + 0.02 * band_noise(len(TIMES), FS, 0.3, 3), FS, "ppg")
    assert not out.amplitude[out.during(44, 70)].any()
    assert np.ptp(out.denoised[out.during(41, 70)]) < 0.45 * np.ptp(clean)
    assert np.abs(np.diff(out.model[out.during(41, 70)])).sum() < 0.4 * np.ptp(clean)
    assert_stopped(out, 44, 70)
    assert rate_error(out, between(BEATS, 70, 90), 78, 88) < 0.05


@pytest.mark.parametrize("heartbeat", [0, 0.08])
def test_an_apnoea_draws_no_breaths(heartbeat):
    t = np.arange(200 * 50) / 50
    breaths = (breathing(50, 200) + 1) * np.interp(t, [79, 80, 140, 141], [1, 0, 0, 1])
    out = denoise(noisy(breaths, 0.05) + heartbeat * np.sin(2 * np.pi * 1.05 * t), 50, "resp")
    assert out.locked[out.during(30, 78)].all()
    assert np.abs(np.diff(out.model[out.during(83, 139)])).sum() < 0.5 * np.ptp(breaths)
    assert_stopped(out, 91, 139)
    np.testing.assert_allclose(out.rate[165 * 50 :], 15, atol=2)


@pytest.mark.parametrize("profile", ["ecg", "ppg", "resp", "generic"])
@pytest.mark.parametrize("band_hz", [(0.01, 120), (15, 80)], ids=["white", "muscle"])
def test_noise_alone_is_no_rhythm(profile, band_hz):
    out = denoise(band_noise(300 * FS, FS, *band_hz), FS, profile)
    assert not out.locked.any()
    assert not out.model.any()
    assert out.state[-1] == State.NO_RHYTHM
