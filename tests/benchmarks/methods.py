"""streamwsf, and what a user would pick instead. Each gives the cleaned ECG, then its rate and error band or None."""

from importlib.util import find_spec

import numpy as np
import pywt
from scipy import signal

from streamwsf import denoise

BAND_HZ = (0.5, 40.0)


def ours(x, fs):
    """The output does not depend on the chunks, so this is what a live stream gets."""
    block = denoise(x, fs)
    return block.denoised, block.rate, block.uncertainty


def band_pass(x, fs):
    """A monitor's Butterworth filter with mains notches, moved back by its group delay."""
    low, high = BAND_HZ
    edges = signal.butter(2, low, "high", fs=fs, output="sos"), signal.butter(4, high, fs=fs, output="sos")
    return np.roll(signal.sosfilt(np.vstack([*edges, _notches(fs)]), x), -round(0.42 * fs / high)), None, None


def neurokit(x, fs):
    """NeuroKit2's default cleaning."""
    import neurokit2

    return np.asarray(neurokit2.ecg_clean(x, sampling_rate=round(fs))), None, None


def wavelet(x, fs):
    """A zero-phase high-pass and notches, then hard thresholds on a stationary wavelet transform."""
    levels = round(np.log2(fs / 11))  # leaves what is below about 6 Hz
    level = signal.sosfiltfilt(np.vstack([signal.butter(4, BAND_HZ[0], "high", fs=fs, output="sos"), _notches(fs)]), x)
    coarse, *details = pywt.swt(np.pad(level, (0, -len(x) % 2**levels), "reflect"), "sym4", levels, trim_approx=True)
    sigma = np.median(np.abs(np.diff(x, 2))) / 0.6745 / np.sqrt(6)
    return (
        pywt.iswt([coarse, *(np.where(np.abs(d) > 3.2 * sigma, d, 0) for d in details)], "sym4")[: len(x)],
        None,
        None,
    )


def _notches(fs):
    return np.reshape([np.concatenate(signal.iirnotch(f, 30, fs)) for f in (50, 60, 100, 120) if f < fs / 2], (-1, 6))


OURS = "streamwsf"
METHODS = {OURS: ours, "causal band-pass": band_pass, "stationary wavelet (offline)": wavelet}
if find_spec("neurokit2"):
    METHODS["NeuroKit2 (offline)"] = neurokit
