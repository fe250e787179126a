"""Synthetic patients whose every beat is known, and a way to run one through the engine."""

from types import SimpleNamespace

import numpy as np
from scipy import signal

from streamwsf import Denoiser, State

FIELDS = ("denoised", "uncertainty", "model", "baseline", "amplitude", "rate", "order", "quality", "state")
BEAT_FIELDS = ("sample", "interval_s", "usual", "confidence")

# Each wave is a Gaussian: (seconds after the beat, width in seconds, height).
P_WAVE = ((-0.16, 0.022, 0.14),)
QRS = ((-0.026, 0.008, -0.1), (0, 0.01, 1.0), (0.03, 0.009, -0.25))
T_WAVE = ((0.26, 0.05, 0.3),)
VENTRICULAR = ((0, 0.03, -1.2), (0.07, 0.03, 0.4), (0.3, 0.06, 0.45))
PULSE = ((0.1, 0.06, 0.9), (0.2, 0.08, 0.45), (0.4, 0.1, 0.35))


def denoise(x, fs, profile="ecg", **settings):
    """Every field over the whole signal, with `beats`, `times`, `locked` and `during(start_s, stop_s)`, a slice."""
    denoiser = Denoiser(fs, profile, **settings)
    blocks = denoiser.process(x), denoiser.flush()
    out = SimpleNamespace(**{name: np.concatenate([getattr(block, name) for block in blocks]) for name in FIELDS})
    out.beats = SimpleNamespace(**{name: np.concatenate([vars(b.beats)[name] for b in blocks]) for name in BEAT_FIELDS})
    out.times, out.locked, out.shape = np.arange(len(x)) / fs, out.state == State.LOCKED, denoiser.wave_shape()
    out.during = lambda start_s, stop_s: slice(round(start_s * fs), round(stop_s * fs))
    return out


def beat_times(per_minute, seconds, spread=0.02, seed=0):
    """`per_minute` is a number or a function of time. Intervals vary by the share `spread`."""
    rng, times = np.random.default_rng(seed), [0.5]
    while times[-1] < seconds:
        rate = per_minute(times[-1]) if callable(per_minute) else per_minute
        times.append(times[-1] + 60 / rate * np.exp(spread * np.clip(rng.standard_normal(), -2, 2)))
    return np.array(times[:-1])


def waves(beats, shape, fs, seconds, stretch=False):
    """`shape` at each beat. With `stretch`, its times follow the square root of the interval, as PR and QT do."""
    t = np.arange(round(seconds * fs)) / fs
    x = np.zeros(len(t))
    scales = np.sqrt(np.clip(np.gradient(beats), 0.2, 1.3)) if stretch else np.ones(len(beats))
    for at, scale in zip(beats, scales, strict=True):
        near = slice(*np.searchsorted(t, [at - 0.6, at + 1.2]))
        for offset, width, height in shape:
            x[near] += height * np.exp(-0.5 * ((t[near] - at - scale * offset) / (scale * width)) ** 2)
    return x


def ecg(beats, fs, seconds, slow_waves=P_WAVE + T_WAVE):
    return waves(beats, QRS, fs, seconds) + waves(beats, slow_waves, fs, seconds, stretch=True)


def breathing(fs, seconds, per_minute=15):
    t = np.arange(round(seconds * fs)) / fs
    angle = 2 * np.pi * (per_minute / 60 * t + 0.15 * np.sin(t / 7))
    return np.sin(angle) + 0.3 * np.sin(2 * angle + 0.8)


def wrist(times):
    """A runner's PPG and two axes of acceleration at any `times` up to 60 s. The pulse is 96, but alone it reads 83."""
    fine = np.arange(60 * 500) / 500
    pulse = np.interp(times, fine, waves(beat_times(96, 60, spread=0.01), PULSE, 500, 60, stretch=True))
    step = 2 * np.pi * 2.75 * times
    x, y = np.sin(step) + 0.4 * np.sin(step / 2), np.cos(step) - 0.3 * np.sin(step / 2)
    return noisy(np.column_stack([pulse + 0.8 * x - 0.5 * y, x + 9.8, y]).ravel()).reshape(-1, 3)


def noisy(x, size=0.02, seed=1):
    return x + size * np.random.default_rng(seed).standard_normal(len(x))


def band_noise(n, fs, low_hz, high_hz, seed=2):
    """Noise of unit variance in a band: motion at a few hertz, muscle at tens."""
    x = signal.sosfilt(
        signal.butter(2, [low_hz, high_hz], "band", fs=fs, output="sos"), np.random.default_rng(seed).standard_normal(n)
    )
    return x / x.std()


def swings(x, beats, fs, half_s=0.06):
    """Peak-to-peak size around each beat."""
    half = round(half_s * fs)
    return np.ptp(x[np.round(np.asarray(beats) * fs).astype(int)[:, None] + np.arange(-half, half + 1)], axis=1)


def between(beats, start_s, stop_s):
    return beats[(beats > start_s) & (beats < stop_s)]


def error(got, true, fs, above_hz=0.7):
    """RMS error as a share of the signal, leaving out the band that the baseline takes."""
    sos = signal.butter(2, above_hz, "high", fs=fs, output="sos")
    return signal.sosfiltfilt(sos, got - true).std() / signal.sosfiltfilt(sos, true).std()


def rate_error(out, beats, start_s, stop_s, window_s=8):
    """The worst relative error of the rate, second by second. No reading is an infinite error."""
    times = np.arange(start_s, stop_s)
    ends = times + np.array([[-0.15], [0], [0.15]])  # the rate moves once a hop, and a beat's anchor is not its peak
    true = np.reshape([60 / np.diff(between(beats, t - window_s, t)).mean() for t in ends.ravel()], ends.shape)
    return np.nan_to_num(np.abs(out.rate[np.searchsorted(out.times, times)] / true - 1), nan=np.inf).min(axis=0).max()


def assert_found(out, true_s, start_s, stop_s, within_s, fs):
    start_s, stop_s = (true_s[np.searchsorted(true_s, edge)] - 0.15 for edge in (start_s, stop_s))
    np.testing.assert_allclose(
        between(out.beats.sample / fs, start_s, stop_s), between(true_s, start_s, stop_s), atol=within_s
    )
