"""The experiments of Ruiz and Colominas (2022), each as a function that returns its measurements."""

from itertools import islice

import numpy as np
from scipy import signal

from streamwsf import Denoiser, InputError, analyze
from streamwsf.engine.settings import CRITERIA
from streamwsf.io import simulator
from streamwsf.offline.thresholding import thresholded

METHODS = ("paper", "refined")
FIXED_ORDERS = (3, 6, 9, 12)
PULSE_FS = 7000 / 120
PULSE_SNRS_DB = (0, 10, 20, 30)
FETAL_BAND_HZ = (0.8, 3)


def oscillation(turns, shape):
    return np.polynomial.polynomial.polyval(np.exp(2j * np.pi * turns), np.r_[0, shape]).real


def with_noise(x, snr_db, rng):
    return x + x.std() * 10 ** (-snr_db / 20) * rng.standard_normal(len(x))


def sizes(order, rng):
    return np.r_[1, rng.uniform(0.1, 0.9, order - 1)]


def bandpass(x, fs, low_hz, high_hz):
    return signal.sosfiltfilt(signal.butter(3, [low_hz, high_hz], "band", fs=fs, output="sos"), x)


def examples(rng):
    """Section 4.1: {(true order, SNR, method): each criterion's order} for one signal each."""
    t, found = np.arange(3000) / 3000, {}
    for order in (4, 9):
        x = (1 + 0.05 * np.sqrt(t)) * oscillation(70 * t + 15 / (2 * np.pi) * np.cos(2 * np.pi * t), sizes(order, rng))
        for snr_db in (np.inf, 10, 0):
            y = with_noise(x, snr_db, rng)
            for method in METHODS:
                picks = analyze(y, 3000, band_hz=(30, 250), method=method).orders_by_criterion
                found[order, snr_db, method] = [picks[name][0] for name in CRITERIA]
    return found


def _exact(y, fs, true, **options):
    """For each method, whether each criterion finds the `true` orders."""
    results = (analyze(y, fs, method=method, components=len(true), **options) for method in METHODS)
    return [[result.orders_by_criterion[name] == true for name in CRITERIA] for result in results]


def one_component(runs, rng):
    """Section 4.2: the share of exact orders, by SNR (0, 5, 10, 15 dB), method and criterion."""
    t = np.arange(2000) / 2000
    phases = (100 * t, 50 * t + 15 * t**2, 60 * t + 15 / (2 * np.pi) * np.cos(2 * np.pi * t))
    cases = [(turns, order) for turns in phases for order in (1, 3, 6, 9)] * runs

    def trial(turns, order, snr_db):
        return _exact(with_noise(oscillation(turns, sizes(order, rng)), snr_db, rng), 2000, (order,), band_hz=(30, 250))

    return np.mean([[trial(*case, snr_db) for case in cases] for snr_db in (0, 5, 10, 15)], axis=1)


def two_components(runs, rng):
    """Section 4.3: the share with both orders exact, by SNR (0, 10, 20 dB), method and criterion."""
    t = np.arange(3000) / 3000

    def trial(snr_db):
        x = oscillation(120 * t + 15 * t**2, sizes(4, rng))
        x += oscillation(200 * t + 25 / (2 * np.pi) * np.cos(2 * np.pi * t), sizes(3, rng))
        return _exact(with_noise(x, snr_db, rng), 3000, (4, 3), band_hz=(80, 260))

    return np.mean([[trial(snr_db) for _ in range(runs)] for snr_db in (0, 10, 20)], axis=1)


def simulated_ppg(seconds):
    pieces = [clean.samples[:, 1] for clean, _ in islice(simulator.simulate(0), seconds)]
    return np.concatenate(pieces), simulator.LAYOUT.fs


def pulse_shapes(x, fs, count):
    """The harmonics of the median cycle in each of `count` stretches of a PPG."""
    for piece in np.array_split(x[np.isfinite(x)], count):
        slope = np.gradient(bandpass(piece, fs, 0.5, 8))
        rises, _ = signal.find_peaks(slope, height=0.5 * np.percentile(slope, 98), distance=0.4 * fs)
        if len(rises) < 3:
            raise InputError("A stretch of the PPG holds no pulses. Give a longer recording, or fewer --shapes.")
        places = np.linspace(rises[:-1], rises[1:], 128, endpoint=False, axis=1)
        yield np.fft.rfft(np.median(np.interp(places, np.arange(len(piece)), piece), axis=0))[1:25]


def pulses(shapes, rng):
    """Section 5: {way of denoising: output SNR in dB, by input SNR and shape}."""
    t = np.arange(7000) / PULSE_FS
    turns = t + 0.105 / (0.1 * np.pi) * np.cos(0.1 * np.pi * t) + 0.0311 / (0.4 * np.pi) * np.cos(0.4 * np.pi * t)
    found = {}
    for row, column in np.ndindex(len(PULSE_SNRS_DB), len(shapes)):
        x = (1 + 0.02 * np.sqrt(t)) * oscillation(turns, shapes[column])
        for name, out in _denoised(with_noise(x, PULSE_SNRS_DB[row], rng)).items():
            snrs_db = found.setdefault(name, np.empty((len(PULSE_SNRS_DB), len(shapes))))
            snrs_db[row, column] = 20 * np.log10(x.std() / (out - x).std())
    return found


def _denoised(y):
    def run(**options):
        return analyze(y, PULSE_FS, band_hz=(0.5, 3), **options)

    first = run(method="paper")
    orders = {name: order for name, (order,) in first.orders_by_criterion.items()}
    orders |= {f"order {order}": order for order in FIXED_ORDERS}
    drawn = {order: run(method="paper", order=order).denoised for order in {*orders.values()} - {*first.orders}}
    outputs = {name: drawn.get(order, first.denoised) for name, order in orders.items()}
    return outputs | thresholded(y, first.window_s * PULSE_FS) | {"refined": run().denoised}


def r_peaks(x, fs, shortest_s):
    sharp = np.abs(bandpass(x, fs, 8, 40))
    peaks, _ = signal.find_peaks(sharp, height=0.4 * np.percentile(sharp, 99.5), distance=shortest_s * fs)
    return peaks


def fantasia(x, fs, profile):
    """Section 6: for each method, the GCV order and the share of an ECG's QRS size in the model. NaN if refused."""
    found = np.full((len(METHODS), 2), np.nan)
    for row, method in zip(found, METHODS, strict=True):
        try:
            (part,) = analyze(x, fs, profile=profile, method=method).components
        except InputError:
            continue
        row[0] = part.order
        if profile == "ecg":
            raw, model = (bandpass(np.nan_to_num(s - np.nanmean(s)), fs, 0.67, 40) for s in (x, part.model))
            near = (r_peaks(raw, fs, 0.48)[:, None] + np.arange(-round(0.06 * fs), round(0.06 * fs))).clip(
                0, len(x) - 1
            )
            row[1] = np.median(np.ptp(model[near], axis=1) / np.ptp(raw[near], axis=1))
    return found


def fetal(abdomen, scalp_beats, fs):
    """{way: (the scalp lead's beats that were found, beats drawn)} for one abdominal lead. None if it is refused."""
    found = dict.fromkeys(METHODS)
    for method in METHODS:
        try:
            result = analyze(abdomen, fs, profile="ecg", band_hz=FETAL_BAND_HZ, components=2, method=method)
        except InputError:
            continue
        found[method] = _matched(result.components[1].phase, result.components[1].amplitude, scalp_beats, fs)
    mother = Denoiser(fs, "ecg", band_hz=FETAL_BAND_HZ)
    left = abdomen - np.r_[mother.process(abdomen).model, mother.flush().model]
    fetus = Denoiser(fs, "ecg", band_hz=FETAL_BAND_HZ)
    blocks = fetus.process(left), fetus.flush()
    phase, amplitude = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("phase", "amplitude"))
    return found | {"live": _matched(phase, amplitude, scalp_beats, fs)}


def _matched(phase, amplitude, true, fs):
    """A beat is drawn at each whole phase. It counts within 50 ms of a true one, after the best constant shift."""
    drawn = np.flatnonzero((np.diff(np.floor(phase)) == 1) & (amplitude[1:] > 0))
    lags = drawn[:, None] - true
    shifts = np.arange(-0.25, 0.25, 0.01) * fs
    return max(int((np.abs(lags - shift) <= 0.05 * fs).any(axis=0).sum()) for shift in shifts), len(drawn)
