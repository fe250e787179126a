"""The beats that are published, and rates that can be believed."""

import numpy as np
import pytest
from patients import (
    P_WAVE,
    PULSE,
    VENTRICULAR,
    assert_found,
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

FS = 250
BEATS = beat_times(72, 60)
TIMES = np.arange(60 * FS) / FS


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
    assert_found(denoise(noisy(waves(BEATS, shape, FS, 60)), FS), BEATS, 5, 59, 0.005, FS)


@pytest.mark.parametrize("every", [2, 9])
def test_ectopic_beats_are_called_unusual(every):
    beats, ectopic = BEATS.copy(), np.arange(len(BEATS)) % every == 1
    beats[ectopic] -= 0.3
    out = denoise(noisy(ecg(beats[~ectopic], FS, 60) + waves(beats[ectopic], VENTRICULAR, FS, 60)), FS)
    assert_found(out, beats, 3, 58, 0.02, FS)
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
