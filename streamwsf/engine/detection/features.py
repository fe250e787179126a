"""The detector's input: frames of the signal at a fixed rate, free of its units, offset and polarity.

Training runs these same kernels, so the network gets the same features live as when it was fitted.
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
    mean_size: float  # their weighted mean


class Extractor(Record):
    step: float  # input samples for each resampled value
    filled: float  # how many of them the value in the making has had
    area: float
    last: float
    polarity: float  # the sign of the first movement: with it, a signal and its negative give the same frames
    values: int
    frames: int
    taper: Annotated[Floats, SIZE_FRAMES]
    bands: Annotated[list[Band], BANDS]


def prepare(extractor: Extractor, fs: float, rate_hz: float, above_hz: tuple[float, float]) -> None:
    """Resample from `fs` to `rate_hz`, and make two bands by high-pass filters at `above_hz`."""
    extractor.step = fs / rate_hz
    extractor.taper[:] = [min(2 * (k + 1) / SIZE_FRAMES, 1.0) for k in range(SIZE_FRAMES)]
    for band, cutoff_hz in zip(extractor.bands, above_hz, strict=True):
        band.section[0] = design.highpass(cutoff_hz / rate_hz)


@kernel
def extract(extractor: Extractor, samples: Floats, frames: Floats) -> int:
    """Take samples, write a row of `frames` for each frame that they complete, and return how many.

    A resampled value is the mean, over its own stretch of time, of the straight lines between the samples.
    """
    count = 0
    for sample in samples:
        if extractor.polarity == 0.0 and sample != 0.0:
            extractor.polarity = math.copysign(1.0, sample)
        slope, left = extractor.polarity * sample - extractor.last, 1.0
        while extractor.filled + left >= extractor.step:
            part = extractor.step - extractor.filled
            _take(extractor, (extractor.area + part * (extractor.last + 0.5 * part * slope)) / extractor.step)
            extractor.last, left, extractor.filled, extractor.area = (
                extractor.last + part * slope,
                left - part,
                0.0,
                0.0,
            )
            if extractor.values == STRIDE:
                _frame(extractor, frames[count])
                count += 1
        extractor.area += left * (extractor.last + 0.5 * left * slope)
        extractor.filled, extractor.last = extractor.filled + left, extractor.polarity * sample
    return count


@kernel
def _take(extractor: Extractor, value: float) -> None:
    for k in range(BANDS):
        band = extractor.bands[k]
        band.recent[WINDOW - STRIDE + extractor.values] = biquads(band.section, band.memory, value)
    extractor.values += 1


@kernel
def _frame(extractor: Extractor, frame: Floats) -> None:
    """For each band: its last values, scaled to at most 1, then the logarithms of its size, trend and share."""
    extractor.values, extractor.frames = 0, extractor.frames + 1
    window = extractor.taper[max(SIZE_FRAMES - extractor.frames, 0) :]
    weight = 0.0
    for value in window:
        weight += value
    for k in range(BANDS):
        band, part = extractor.bands[k], frame[k * (WINDOW + 3) :]
        recent, before = band.recent[:], band.mean_size
        size = math.sqrt(dot(recent, recent) / WINDOW)
        slide(band.sizes[:], 1)
        band.sizes[SIZE_FRAMES - 1] = size
        band.mean_size = dot(extractor.taper[:], band.sizes[:]) / weight + TINY
        scale = 1.0 / (size + band.mean_size)
        for i in range(WINDOW):
            part[i] = scale * recent[i]
        part[WINDOW] = math.log(size / band.mean_size + 0.05)
        part[WINDOW + 1] = clip(10.0 * math.log(band.mean_size / (before + TINY)), -3.0, 3.0)
        part[WINDOW + 2] = math.log(band.mean_size / extractor.bands[0].mean_size + 0.01)
        slide(recent, STRIDE)
