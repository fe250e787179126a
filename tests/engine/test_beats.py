"""The beats that are published, and rates that can be believed."""

import numpy as np
import pytest
from patients import (
    P_WAVE,
    PULSE,
    QRS,
    VENTRICULAR,
    band_noise,
    beat_times,
    between,
    denoise,
    ecg,
    noisy,
    rate_error,
    waves,
)

import streamwsf
from streamwsf import Denoiser, Monitor

FS = 250
BEATS = beat_times(72, 60)
TIMES = np.arange(60 * FS) / FS


def assert_found(out, true_s, start_s, stop_s, within_s, fs=FS):
    start_s, stop_s = (true_s[np.searchsorted(true_s, edge)] - 0.15 for edge in (start_s, stop_s))
    np.testing.assert_allclose(
        between(out.beats.sample / fs, start_s, stop_s), between(true_s, start_s, stop_s), atol=within_s
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("fs", [100, 250, 1000])
def test_heartbeats_are_given_at_their_r_peaks_from_before_the_lock(fs, sign):
    out = denoise(sign * noisy(ecg(BEATS, fs, 60)), fs)
    assert_found(out, BEATS, 1, 59, 0.008, fs)
    assert out.beats.sample[1] < np.argmax(out.locked)
    assert np.isnan(out.beats.interval_s[0])
    np.testing.assert_allclose(out.beats.interval_s[1:], np.diff(out.beats.sample) / fs)
    np.testing.assert_allclose(out.beats.interval_s[-40:], np.diff(BEATS)[-40:], atol=0.003)
    assert out.beats.usual[3:].all()
    assert ((out.beats.confidence[1:] > 0.9) & (out.beats.confidence[1:] <= 1)).all()


def test_a_qs_complex_is_given_at_its_lowest_point():
    shape = ((-0.03, 0.008, 0.25), (0, 0.012, -1.0), (0.26, 0.05, 0.3))
    assert_found(denoise(noisy(waves(BEATS, shape, FS, 60)), FS), BEATS, 5, 59, 0.005)


@pytest.mark.parametrize("every", [2, 9])
def test_ectopic_beats_are_called_unusual(every):
    beats, ectopic = BEATS.copy(), np.arange(len(BEATS)) % every == 1
    beats[ectopic] -= 0.3
    out = denoise(noisy(ecg(beats[~ectopic], FS, 60) + waves(beats[ectopic], VENTRICULAR, FS, 60)), FS)
    assert_found(out, beats, 3, 58, 0.02)
    np.testing.assert_array_equal(out.beats.usual[-55:], ~ectopic[-55:])


def test_small_usual_beats_between_large_ectopic_ones_are_counted():
    beats = beat_times(105, 60)
    ectopic = np.arange(len(beats)) % 3 == 2
    x = 0.3 * ecg(beats[~ectopic], FS, 60) + waves(beats[ectopic] - 0.08, VENTRICULAR, FS, 60)
    assert rate_error(denoise(noisy(x, 0.01), FS), beats, 12, 58) < 0.05


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("fs", [15, 22, 125])
def test_pulses_are_given_at_their_peaks_either_way_up(fs, sign):
    peak_s = np.argmax(waves(np.zeros(1), PULSE, 1000, 1)) / 1000
    out = denoise(sign * noisy(waves(BEATS, PULSE, fs, 60), 0.01), fs, "ppg")
    assert_found(out, BEATS + peak_s, 12, 58, 0.04, fs)
    assert rate_error(out, BEATS + peak_s, 15, 58) < 0.05


@pytest.mark.parametrize("start", [0.0, 0.5])
@pytest.mark.parametrize("fs", [5, 10, 50])
def test_breaths_are_given_at_their_highest_points(fs, start):
    turns = start + np.arange(200 * fs) / fs / 4
    out = denoise(noisy(np.sin(2 * np.pi * turns), 0.02), fs, "resp")
    assert_found(out, 4 * (np.arange(60) + 0.25 - start), 50, 190, 0.3, fs)
    np.testing.assert_allclose(out.rate[50 * fs :], 15, atol=0.5)


def test_a_smooth_profile_has_no_beats():
    assert not len(denoise(noisy(waves(BEATS, PULSE, FS, 60)), FS, "generic").beats.sample)


@pytest.mark.parametrize("gap", [True, False], ids=["gap", "asystole"])
def test_no_interval_is_given_across_a_gap_or_a_lost_lock(gap):
    x = noisy(ecg(BEATS if gap else BEATS[(BEATS < 30) | (BEATS > 35)], FS, 60))
    x[(TIMES > 30) & (TIMES < 31.2) & gap] = np.nan
    beats = denoise(x, FS).beats
    assert np.flatnonzero(np.isnan(beats.interval_s)).tolist() == [0, np.searchsorted(beats.sample, 30.1 * FS)]


def test_short_dropouts_all_the_time_leave_the_rate_right():
    x = noisy(ecg(BEATS, FS, 60))
    x[TIMES % 1.37 < 0.15] = np.nan
    out = denoise(x, FS)
    rates = out.rate[10 * FS :][np.isfinite(x[10 * FS :])]
    assert np.isfinite(rates).mean() > 0.9
    np.testing.assert_allclose(rates[np.isfinite(rates)], 72, rtol=0.06)


@pytest.mark.parametrize("per_minute", [40, 72, 90, 150])
@pytest.mark.parametrize("t_wave", [(0.26, 0.045, 0.3), (0.26, 0.03, 0.8)], ids=["plain T", "peaked T"])
def test_the_first_rate_is_right(per_minute, t_wave):
    out = denoise(noisy(ecg(beat_times(per_minute, 20), FS, 20, (*P_WAVE, t_wave))), FS)
    assert out.locked[8 * FS :].all()
    np.testing.assert_allclose(out.rate[out.locked], per_minute, rtol=0.1)


@pytest.mark.parametrize(("per_minute", "squeeze"), [(600, 0.2), (380, 0.3), (450, 0.4)])
def test_a_rodent_gets_no_rate(per_minute, squeeze):
    shape = [(at * squeeze, width * squeeze, height) for at, width, height in (*P_WAVE, *QRS, (0.13, 0.045, 0.3))]
    assert not denoise(noisy(waves(beat_times(per_minute, 15), shape, 2000, 15)), 2000).locked.any()


def test_atrial_pacing_spikes_are_not_counted():
    x = ecg(BEATS, FS, 60)
    x[np.round((BEATS - 0.22) * FS).astype(int)] += 2.5
    assert_found(denoise(noisy(x), FS), BEATS, 2, 59, 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_fibrillation_gives_no_calm_rate_and_stays_in_the_trace(seed):
    x = np.where(TIMES < 30, ecg(BEATS, FS, 60), 0.3 * band_noise(len(TIMES), FS, 4, 6.5, seed))
    out = denoise(noisy(x), FS)
    assert not (out.rate[34 * FS :] < 150).any()
    assert np.std((out.denoised - x)[32 * FS :]) < 0.2 * 0.3


@pytest.mark.parametrize("size_mv", [5, 20])
def test_heavy_hum_does_not_keep_the_lock_off(size_mv):
    assert (
        rate_error(denoise(noisy(ecg(BEATS, FS, 60)) + size_mv * np.sin(2 * np.pi * 50 * TIMES), FS), BEATS, 15, 58)
        < 0.05
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("profile", "band_hz", "size"), [("ppg", (0.5, 4), 5), ("ecg", (0.5, 12), 10)])
def test_heavy_motion_gives_no_confident_rate_and_ten_seconds_later_is_forgotten(profile, band_hz, size, seed):
    clean = noisy(waves(BEATS, PULSE, FS, 60) if profile == "ppg" else ecg(BEATS, FS, 60))
    moving = (TIMES > 20) & (TIMES < 35)
    out = denoise(clean + size * moving * band_noise(len(TIMES), FS, *band_hz, seed), FS, profile)
    assert out.locked[out.during(25, 35)].mean() < 0.1
    assert out.quality[out.during(22, 35)].max() < 0.5
    assert rate_error(out, BEATS, 45, 58) < 0.05
    assert out.quality[out.during(47, 58)].min() > 0.7


@pytest.mark.parametrize("seed", [1, 4, 8])
def test_motion_that_dwarfs_a_lead_does_not_become_its_usual_beat(seed):
    motion = 10 * ((TIMES > 20) & (TIMES < 35)) * band_noise(len(TIMES), FS, 0.5, 12, seed)
    beats = streamwsf.denoise(noisy(ecg(BEATS, FS, 60)) + motion, FS).beats
    assert not len(between(beats.sample / FS, 22, 35))
    assert beats.usual[beats.sample > 37 * FS].all()


def test_a_doubled_second_harmonic_does_not_outlast_two_seconds_of_motion():
    angle = 2 * np.pi * 1.1 * TIMES
    x = noisy(0.6 * np.cos(angle) + np.cos(2 * angle + 1) + 0.25 * np.cos(3 * angle), 0.05)
    out = denoise(x + 4 * (np.abs(TIMES - 26) < 1) * band_noise(len(TIMES), FS, 0.5, 5), FS, "ppg")
    np.testing.assert_allclose(out.rate[37 * FS :], 66, rtol=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_a_pulseless_finger_that_is_moved_gives_no_rate(seed):
    moved = band_noise(len(TIMES), FS, 0.4, 4, seed) * (1 + 0.8 * np.sin(TIMES / 2))
    out = denoise(noisy(waves(BEATS[BEATS < 20], PULSE, FS, 60) + 0.4 * (TIMES > 20) * moved), FS, "ppg")
    assert not out.locked[28 * FS :].any()


def test_the_ridge_carries_a_pulses_rate_through_motion_and_never_confidently():
    times = np.arange(120 * FS) / FS
    beats = beat_times(lambda t: np.interp(t, [20, 120], [80, 130]), 120, spread=0.01)
    pulse = waves(beats, PULSE, FS, 120, stretch=True)
    motion = 1.2 * np.sin(2 * np.pi * 2.9 * times) + band_noise(len(times), FS, 0.4, 5)
    out = denoise(noisy(pulse + pulse.std() * (times > 20) * motion), FS, "ppg")
    late, true = out.during(40, 118), np.interp(times - 4, [20, 120], [80, 130])
    assert np.mean(np.abs(out.rate[late] - true[late]) < 6) > 0.8
    carried = out.locked & (out.amplitude == 0)
    assert carried[late].mean() > 0.3
    assert np.median(out.quality[carried]) <= 0.6


@pytest.mark.parametrize("pooled", [False, True])
def test_an_arms_swing_that_dwarfs_the_pulse_is_not_taken_for_it(pooled):
    pulse = waves(beat_times(125, 60, spread=0.01), PULSE, FS, 60, stretch=True)
    swing = 2 * np.pi * 1.35 * TIMES
    x = noisy(pulse + 4 * pulse.std() * np.clip((TIMES - 20) / 3, 0, 1) * (np.sin(swing) + 0.4 * np.sin(2 * swing)))
    out = Monitor(FS, {"wrist": "ppg"}).process(x[:, None]).heart if pooled else denoise(x, FS, "ppg")
    assert not (np.abs(out.rate[30 * FS : 58 * FS] - 125) > 6).any()
    assert np.isfinite(out.rate[42 * FS : 58 * FS]).all()  # At first the line may be the echo of a pulse that stopped.


def test_a_line_that_lasts_gives_a_rate_though_no_pulse_was_ever_sure():
    angle = 2 * np.pi * 1.7 * TIMES
    out = denoise(np.sin(angle) + 1.2 * band_noise(len(TIMES), FS, 0.3, 5), FS, "ppg")
    assert np.mean(np.abs(out.rate[out.during(30, 58)] - 102) < 5) > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_bradycardia_is_not_read_at_its_harmonic(seed):
    pulse = waves(beat_times(lambda t: 70 if t < 20 else 35, 60, spread=0.01), PULSE, FS, 60)
    out = denoise(pulse + 0.5 * pulse.std() * band_noise(len(TIMES), FS, 0.3, 4, seed), FS, "ppg")
    assert not (out.rate[35 * FS :] > 50).any()


def test_after_a_pulse_has_stopped_a_faint_line_gives_no_rate():
    faint = 0.01 * np.sin(2 * np.pi * 1.3 * TIMES)
    out = denoise(noisy(waves(BEATS[BEATS < 20], PULSE, FS, 60) + faint, 0.04), FS, "ppg")
    assert not out.locked[26 * FS :].any()


def test_a_probe_that_is_off_gives_no_rate():
    carrier = np.resize(
        np.tile([1.0, 1, 1, -1, -1], 10) + 0.1 * np.random.default_rng(0).standard_normal(50), len(TIMES)
    )
    assert not Denoiser(FS, "ppg").process(carrier).order.any()
