"""What the witness is given: frames of the signal at a fixed rate, free of its units, offset and polarity.

Training runs these same kernels, so the network meets live exactly what it was fitted to.
"""

from __future__ import annotations

import math
from typing import Annotated

from streamwsf.dsp import design
from streamwsf.dsp.basics import biquads, clip, dot, slide
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record

STRIDE = 4  # resampled values from one frame to the next
WINDOW = 16  # the values of each band that a frame holds
BANDS = 2
FEATURES = BANDS * (WINDOW + 3)
SIZE_FRAMES = 72  # a band's size is a mean over this many frames, so it forgets even a huge artefact wholly
TINY = 1e-150


class Band(Record):
    section: Annotated[Floats, 1, 6]
    memory: Annotated[Floats, 1, 2]
    recent: Annotated[Floats, WINDOW]
    sizes: Annotated[Floats, SIZE_FRAMES]  # the RMS of each of the last frames
    usual: float  # their weighted mean


class Ear(Record):
    step: float  # input samples for each resampled value
    filled: float  # how many of them the value in the making has had
    area: float
    last: float
    polarity: float  # the sign of the first movement: with it, a signal and its negative give the same frames
    values: int
    frames: int
    taper: Annotated[Floats, SIZE_FRAMES]
    bands: Annotated[list[Band], BANDS]


def prepare(ear: Ear, fs: float, rate_hz: float, above_hz: tuple[float, float]) -> None:
    """Set a blank ear to resample from `fs` to `rate_hz`, and to hear what lies above each of two frequencies."""
    ear.step = fs / rate_hz
    ear.taper[:] = [min(2 * (k + 1) / SIZE_FRAMES, 1.0) for k in range(SIZE_FRAMES)]
    for band, cutoff_hz in zip(ear.bands, above_hz, strict=True):
        band.section[0] = design.highpass(cutoff_hz / rate_hz)


@kernel
def hear(ear: Ear, samples: Floats, frames: Floats) -> int:
    """Take samples, write a row of `frames` for each frame that they complete, and return how many.

    A resampled value is the mean, over its own stretch of time, of the straight lines between the samples.
    """
    count = 0
    for sample in samples:
        if ear.polarity == 0.0 and sample != 0.0:
            ear.polarity = math.copysign(1.0, sample)
        slope, left = ear.polarity * sample - ear.last, 1.0
        while ear.filled + left >= ear.step:
            part = ear.step - ear.filled
            _take(ear, (ear.area + part * (ear.last + 0.5 * part * slope)) / ear.step)
            ear.last, left, ear.filled, ear.area = ear.last + part * slope, left - part, 0.0, 0.0
            if ear.values == STRIDE:
                _frame(ear, frames[count])
                count += 1
        ear.area += left * (ear.last + 0.5 * left * slope)
        ear.filled, ear.last = ear.filled + left, ear.polarity * sample
    return count


@kernel
def _take(ear: Ear, value: float) -> None:
    for k in range(BANDS):
        band = ear.bands[k]
        band.recent[WINDOW - STRIDE + ear.values] = biquads(band.section, band.memory, value)
    ear.values += 1


@kernel
def _frame(ear: Ear, frame: Floats) -> None:
    """For each band: its last values, scaled to at most 1, then the logarithms of its size, trend and share."""
    ear.values, ear.frames = 0, ear.frames + 1
    heard = ear.taper[max(SIZE_FRAMES - ear.frames, 0) :]
    weight = 0.0
    for value in heard:
        weight += value
    for k in range(BANDS):
        band, part = ear.bands[k], frame[k * (WINDOW + 3) :]
        recent, before = band.recent[:], band.usual
        size = math.sqrt(dot(recent, recent) / WINDOW)
        slide(band.sizes[:], 1)
        band.sizes[SIZE_FRAMES - 1] = size
        band.usual = dot(ear.taper[:], band.sizes[:]) / weight + TINY
        scale = 1.0 / (size + band.usual)
        for i in range(WINDOW):
            part[i] = scale * recent[i]
        part[WINDOW] = math.log(size / band.usual + 0.05)
        part[WINDOW + 1] = clip(10.0 * math.log(band.usual / (before + TINY)), -3.0, 3.0)
        part[WINDOW + 2] = math.log(band.usual / ear.bands[0].usual + 0.01)
        slide(recent, STRIDE)
