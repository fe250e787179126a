"""Steps 2 and 3: the newest column of the de-shaped STFT, and the ridge through it."""

from __future__ import annotations

import math

from streamwsf.dsp import ridge, stft
from streamwsf.dsp.basics import clip, follow
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.engine.state import CANDIDATES

SMOOTHNESS = 0.1  # per squared step between candidates, against a column whose peak is 1
REACH = 2
JUMP_WINDOWS = 1.0  # the ridge jumps once another has led by a whole peak for this many window time constants


@kernel
def feed(e: Record, spectrum: Record, samples: Floats) -> None:
    """Decimate, take off the trend, limit spikes, and advance the STFT."""
    bins, step_s = e.stft.bins, e.stft.decimation / e.fs
    pace = min(2 * math.pi * 0.6 * e.profile.band_hz[0] * step_s, 0.5)
    for i in range(len(samples)):
        spectrum.total += samples[i]
        spectrum.count += 1
        if spectrum.count == e.stft.decimation:
            value = spectrum.total / spectrum.count
            spectrum.total, spectrum.count = 0.0, 0
            for k in range(2):
                spectrum.trend[k] += pace * (value - spectrum.trend[k])
                value -= spectrum.trend[k]
            spectrum.power = follow(spectrum.power, value * value, 0.5 * step_s / e.profile.spectrum_s)
            # Divided by its own recent size, a burst of motion counts for no more than the time that it lasts.
            if spectrum.power > 0.0:
                value = clip(value / math.sqrt(spectrum.power), -4.0, 4.0)
            stft.advance(spectrum.stages, e.stft.poles, bins, value)


@kernel
def track(e: Record, spectrum: Record, cosines: Floats, work: Floats) -> None:
    """Update `spectrum.column` and `spectrum.ridge_hz`."""
    power, re, im = work[0, : e.stft.bins], spectrum.stages[-1, 0], spectrum.stages[-1, 1]
    for k in range(len(power)):
        power[k] = re[k] * re[k] + im[k] * im[k]
    column = spectrum.column[:]
    stft.deshape(power, cosines, e.stft.places[:], column, work[1])
    peak = 1e-300
    for j in range(CANDIDATES):
        peak = max(peak, column[j])
    for j in range(CANDIDATES):
        column[j] /= peak
    jump = JUMP_WINDOWS * e.profile.spectrum_s * e.fs / e.hop
    best = ridge.extend(spectrum.scores[:], column, SMOOTHNESS, REACH, jump, work[1])
    spectrum.ridge_hz = e.stft.candidates_hz[best]
    if 0 < best < CANDIDATES - 1:
        bend = column[best - 1] - 2 * column[best] + column[best + 1]
        if bend < 0.0:
            offset = clip(0.5 * (column[best - 1] - column[best + 1]) / bend, -1.0, 1.0)
            spectrum.ridge_hz += offset * 0.5 * (e.stft.candidates_hz[best + 1] - e.stft.candidates_hz[best - 1])
