"""What spoils a recording: recorded and made-up noise, and what amplifiers do."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal

from streamwsf.dsp.jit import Floats
from streamwsf.training.scene import FS, band, between, by_share, drift, one_of, seconds, sign

# How often each kind is drawn. Those in lower case are recorded.
ELECTRODE = {"em": 6, "ma": 3, "bw": 1, "clinic": 3, "handheld": 3, "ward": 1.5, "muscle": 1.2}
ELECTRODE |= {"White": 2, "Band": 1.5, "Pops": 1.5, "Jolts": 2, "Tremor": 0.7, "Hum": 0.6}


def noise(rng: Generator, recorded: Mapping[str, Floats], mix: Mapping[str, float], length: int) -> Floats:
    """One kind of noise, steady or in bursts, of unit size while it lasts."""
    kind = by_share(rng, {kind: share for kind, share in mix.items() if kind in recorded or kind in _MADE})
    x = _replayed(rng, recorded[kind], length) if kind in recorded else _MADE[kind](rng, length)
    x /= (x.std() if kind == "bw" else band(x, 0.7, 100).std()) + 1e-9
    if rng.random() < 0.55:
        return x
    on = np.clip(rng.uniform(1, 8) * (drift(rng, length, between(rng, 0.15, 2)) - rng.uniform(-0.5, 1)), 0, 1)
    return x * on * between(rng, 1, 3)


def _replayed(rng: Generator, recording: Floats, length: int) -> Floats:
    """One recording is a narrow teacher, so it is played at changing speeds, backwards, coloured and over itself."""
    speeds = between(rng, *one_of(rng, ((0.75, 1.4), (0.5, 2.0)))) * np.exp(0.2 * drift(rng, length, 1))
    at = (np.cumsum(speeds) + rng.uniform(0, len(recording))) % (len(recording) - 1)
    below = at.astype(int)
    x: Floats = recording[below] + (at - below) * (recording[below + 1] - recording[below])
    x = sign(rng) * (x - x.mean())[:: -1 if rng.random() < 0.25 else 1]
    if rng.random() < 0.7:
        x = _coloured(rng, x)
    if rng.random() < 0.3:
        x = x * np.exp(rng.uniform(0.2, 0.7) * drift(rng, length, between(rng, 0.5, 5)))
    return x + rng.random() * _replayed(rng, recording, length) if rng.random() < 0.25 else x


def _coloured(rng: Generator, x: Floats) -> Floats:
    """As other skin and other electrodes would pass it on: each octave with a gain and a phase of its own."""
    size = fft.next_fast_len(len(x), real=True)
    octaves, knots = np.log2(np.maximum(np.fft.rfftfreq(size, 1 / FS), 0.5)), np.arange(-1.0, 8.0)
    gains, turns = np.cumsum(rng.normal(0, [[0.35], [rng.uniform(0, 0.7)]], (2, len(knots))), axis=1)
    response = np.exp(np.interp(octaves, knots, gains - gains[2]) + 1j * np.interp(octaves, knots, turns))
    return np.fft.irfft(np.fft.rfft(x - np.linspace(x[0], x[-1], len(x)), size) * response, size)[: len(x)]


def tilted(rng: Generator, x: Floats) -> Floats:
    """With more or less of the upper frequencies."""
    keep = np.exp(-2 * np.pi * between(rng, 3, 20) / FS)
    slow: Floats = signal.lfilter([1 - keep], [1, -keep], x - x[0]) + x[0]
    return slow + between(rng, 0.45, 2.2) * (x - slow)


def _white(rng: Generator, length: int) -> Floats:
    return rng.standard_normal(length)


def _band(rng: Generator, length: int) -> Floats:
    low_hz = between(rng, 0.3, 30)
    x = band(np.r_[0, rng.standard_normal(length - 1)], low_hz, low_hz * between(rng, 2, 10))
    return x * np.exp(rng.uniform(0, 0.7) * drift(rng, length, between(rng, 0.3, 5)))


def _pops(rng: Generator, length: int) -> Floats:
    """An electrode that loses and finds its contact: steps that decay, alone or in a rhythm."""
    if rng.random() < 0.25:
        at = np.cumsum(FS * between(rng, 0.3, 1.5) * rng.uniform(0.8, 1.2, length // 50)).astype(int)
        at, sizes = at[at < length], rng.normal(1, 0.4, (at < length).sum())
    else:
        at = rng.integers(length, size=1 + rng.poisson(length / FS * between(rng, 0.1, 1.5)))
        sizes = rng.standard_normal(len(at))
    kicks = np.bincount(at, sizes, length) * sign(rng)
    steps = signal.lfilter([1], [1, -np.exp(-1 / (FS * between(rng, 0.06, 2)))], kicks)
    return band(steps, 0.05, between(rng, 3, 100))


def _jolts(rng: Generator, length: int) -> Floats:
    """Skin that is stretched and let go, again and again: swings of a few kinds, each of which rings a little."""
    x = np.zeros(length)
    for _ in range(rng.integers(2, 5)):
        at = rng.integers(length, size=1 + rng.poisson(length / FS * between(rng, 1.5, 5)))
        kicks = np.bincount(at, rng.normal(rng.uniform(-1, 1), 1, len(at)), length)
        turn = 2 * np.pi * between(rng, 0.7, 6) / FS
        pole = np.exp(turn * (1j - between(rng, 0.25, 1.5)))
        swings = (signal.lfilter([1], [1, -pole], kicks) * np.exp(2j * np.pi * rng.random())).real
        x += between(rng, 0.3, 1) * band(np.r_[0, swings[1:]], 0.05, turn * FS / (2 * np.pi) * between(rng, 1.2, 5))
    return x


def _strides(rng: Generator, length: int) -> Floats:
    """An arm's swing and the steps at twice its rate, on the pulse scenes' clock."""
    angle = 2 * np.pi * np.cumsum(between(rng, 1.4, 3.2) * (1 + between(rng, 0.003, 0.04) * drift(rng, length, 1))) / FS
    unrest, x = between(rng, 0.03, 0.4), np.zeros(length)
    for k, size in enumerate((1, between(rng, 0.25, 3), between(rng, 0.02, 0.5), between(rng, 0.02, 0.3)), 1):
        x += size * np.exp(unrest * drift(rng, length, 2)) * np.sin(k * angle + 2 * np.pi * rng.random())
    return x


def _tremor(rng: Generator, length: int) -> Floats:
    angle = 2 * np.pi * np.cumsum(between(rng, 2, 11) * (1 + 0.08 * drift(rng, length, 2))) / FS
    wave = np.sin(angle) + rng.uniform(0, 0.5) * np.sin(2 * angle + rng.uniform(0, 6))
    bursts = rng.uniform(0, 0.6) * np.maximum(np.sin(angle), 0) * rng.standard_normal(length)
    x: Floats = (wave + bursts) * np.exp(0.3 * drift(rng, length, 1))
    return x


def _hum(rng: Generator, length: int) -> Floats:
    """What is left of the mains before the canceller has it, wherever it aliases to."""
    hz = one_of(rng, (50, 60, 40, rng.uniform(15, 110))) + rng.normal(0, 0.2)
    return np.sin(2 * np.pi * hz * seconds(length))


_MADE = {
    "White": _white,
    "Band": _band,
    "Pops": _pops,
    "Jolts": _jolts,
    "Strides": _strides,
    "Tremor": _tremor,
    "Hum": _hum,
}


def amplified(rng: Generator, x: Floats) -> Floats:
    """Through an amplifier that may filter, clip or round."""
    if rng.random() < 0.3:
        x = band(x, between(rng, 0.05, 1.5), between(rng, 25, 100))
    if rng.random() < 0.05:
        x = np.clip(x, *np.quantile(x, [between(rng, 0.001, 0.03), 1 - between(rng, 0.001, 0.03)]))
    if rng.random() < 0.08:
        step = np.ptp(x) / between(rng, 20, 200) + 1e-12
        x = np.round(x / step) * step
    return x


def level(x: Floats, frames: int) -> Floats:
    """The RMS over the last `frames` frames' worth of samples, for each sample."""
    width = 8 * frames + 1
    power: Floats = ndimage.uniform_filter1d(x * x, width, origin=width // 2, mode="constant")
    return np.sqrt(np.maximum(power, 0))
