from itertools import islice

import numpy as np
from scipy import signal

from streamwsf.io import simulator


def patient(seed, seconds):
    clean, noisy = zip(*islice(simulator.simulate(seed), seconds), strict=True)
    return np.concatenate([c.samples for c in clean]), np.concatenate([c.samples for c in noisy])


def test_the_seed_decides_the_patient():
    np.testing.assert_array_equal(patient(1, 3), patient(1, 3))
    assert not np.array_equal(patient(1, 3)[0], patient(2, 3)[0])


def test_the_rhythm_varies_and_has_early_beats_followed_by_a_pause():
    periods = np.diff(signal.find_peaks(patient(0, 180)[0][:, 0], height=0.7)[0]) / 250
    early = np.flatnonzero(periods[:-1] < 0.65)
    assert 2 <= len(early) <= 20
    assert (periods[early + 1] > 1).all()
    assert 0.01 < np.delete(periods, [*early, *early + 1]).std() < 0.08


def test_the_clean_signals_have_no_seam_between_seconds():
    bends = np.abs(np.diff(patient(0, 60)[0][:, 1:], 2, axis=0))
    assert bends.max() < 0.01


def test_the_ecg_has_a_bout_of_motion_every_half_minute():
    clean, noisy = patient(0, 60)
    slow = signal.sosfiltfilt(signal.butter(3, [1, 7], "band", fs=250, output="sos"), (noisy - clean)[:, 0])
    calm, _, moving = slow.reshape(2, 3, -1).std(axis=2).T
    assert (moving > 4 * calm).all()


def test_the_noise_has_wander_hum_and_bursts():
    clean, noisy = patient(0, 120)
    noise = (noisy - clean)[:, 0]
    hz, power = signal.welch(noise, 250, nperseg=2500)
    assert power[hz < 0.5].mean() > 100 * np.median(power)
    assert power[hz == 50] > 100 * np.median(power)
    roughness = np.diff(noise.reshape(-1, 250)).std(axis=1)
    assert roughness.max() > 1.3 * np.median(roughness)
