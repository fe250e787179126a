"""The beat detector: a small network that gives the log-odds of a beat at each frame.

Each frame's output revises the last few frames, so the estimate for a moment improves as more signal follows it. There
are two series of log-odds. For an ECG they are of a beat, and of that beat being ventricular. For a pulse or a breath
they are of a crest and of a trough, in the features, which may be upside down.
"""

from __future__ import annotations

from typing import Annotated

from streamwsf.dsp import network
from streamwsf.dsp.basics import clip, fill, sigmoid
from streamwsf.dsp.jit import Floats, Singles, kernel
from streamwsf.dsp.network import GROUP, MAX_PAST, MAX_WIDTH, Network
from streamwsf.dsp.records import Record
from streamwsf.engine.detection import features
from streamwsf.engine.detection.features import STRIDE, Extractor
from streamwsf.engine.stream import BEAT_PROBABILITY, NOISY, VENTRICULAR_PROBABILITY, Stream, time_at

BEAT, VENTRICULAR = 0, 1  # an ECG's series
CREST, TROUGH = 0, 1  # a wave's

# The network's outputs: each series for `LAGS` frames from `FIRST_LAG` back, and then two more.
FIRST_LAG, LAGS = 3, 11
FIBRILLATION = UPRIGHT = 2 * LAGS  # an ECG's network gives the first here, flutter included, and a wave's the second
NOISE = 2 * LAGS + 1  # too noisy to read
OUTPUTS = 2 * LAGS + 2

KEPT = 64  # frames: the longest hop, and the lags
LEAST_LOG_ODDS = -4.0  # under this, no other evidence could make a beat of a peak
DIP = 4.0  # two peaks with a dip of so many log-odds between them are two candidates
MEAN_FRAMES = 20.0  # memory of the running means
SHARPNESS_WEIGHT = 30.0  # log-odds for each unit of `Detector.crest_sharpness`
SWITCH_MARGIN = 0.5  # log-odds at which the other fiducial is taken; three times that during a lock
UPSIDE_DOWN = 2.0  # log-odds


class Evidence(Record):
    """What the later steps read: this detector's output, or with several leads of one patient, their fusion."""

    log_odds: Annotated[Floats, 2, KEPT]
    fibrillation: float
    noise: float
    others: int  # how many other leads have contributed


class Detector(Record):
    pooled: Evidence
    extractor: Extractor
    network: Network
    past: Annotated[Singles, MAX_PAST, MAX_WIDTH]
    log_odds: Annotated[Floats, 2, KEPT]  # frame n is in column n % KEPT
    fibrillation: float  # running means of the log-odds
    upright: float
    noise: float  # from 0 to 1
    crest_sharpness: float  # the mean of p(1 − p) for the troughs, less that for the crests
    fiducial: int  # the series that holds the beats
    refractory_frames: int  # two peaks this close are one candidate
    undecided: int  # the first frame that is not past its decision deadline


def prepare(d: Detector, s: Stream) -> None:
    features.prepare(d.extractor, s.fs, s.profile.detector_hz, s.profile.detector_above_hz)


@kernel
def detect(d: Detector, has_qrs: bool, weights: Singles, samples: Floats, work: Floats) -> None:
    """Take a hop, and bring the log-odds up to date."""
    piece = max(int(GROUP * STRIDE * d.extractor.step), 1)  # so that it completes a group of frames, and never two
    outputs, frames = work[:GROUP], work[GROUP:]
    for start in range(0, len(samples), piece):
        count = features.extract(d.extractor, samples[start : start + piece], frames)
        for first in range(0, count, GROUP):
            network.run(d.network, weights, d.past[:], frames[first:], min(count - first, GROUP), outputs)
            for f in range(first, min(first + GROUP, count)):
                _store(d, has_qrs, d.extractor.frames - count + f, outputs[f - first])


@kernel
def _store(d: Detector, has_qrs: bool, frame: int, outputs: Floats) -> None:
    for lag in range(LAGS):
        column = (frame - FIRST_LAG - lag) % KEPT
        for series in range(2):
            d.log_odds[series, column] = d.pooled.log_odds[series, column] = outputs[series * LAGS + lag]
    d.noise = d.pooled.noise = sigmoid(outputs[NOISE])
    if has_qrs:
        d.fibrillation += (outputs[FIBRILLATION] - d.fibrillation) / MEAN_FRAMES
        d.pooled.fibrillation = d.fibrillation
        return
    # Only a readable cycle shows which way up a wave is.
    crest, trough, readable = sigmoid(outputs[LAGS - 1]), sigmoid(outputs[2 * LAGS - 1]), 1.0 - d.noise
    weight = readable * sigmoid(max(outputs[LAGS - 1], outputs[2 * LAGS - 1]))
    d.upright += weight * (outputs[UPRIGHT] - d.upright) / MEAN_FRAMES
    sharpness = trough * (1.0 - trough) - crest * (1.0 - crest)
    d.crest_sharpness += readable * (sharpness - d.crest_sharpness) / (2.0 * MEAN_FRAMES)


@kernel
def choose_fiducial(d: Detector, has_qrs: bool, period: float, locked: bool, paused: bool) -> bool:
    """Choose between a wave's crests and its troughs, and set the refractory time. Returns whether the choice changed.

    A wave is followed by its peaks, unless its troughs are much sharper. The choice is held while the wave has
    `paused`. A slow wave has a broad crest, on which the log-odds may peak more than once.
    """
    d.refractory_frames = 5 if has_qrs else int(clip(0.3 * period / (STRIDE * d.extractor.step), 2.0, 6.0))
    for_crests = SHARPNESS_WEIGHT * d.crest_sharpness + clip(0.5 * d.upright, -1.5, 1.5)
    for_other = for_crests if d.fiducial == TROUGH else -for_crests
    switched = not (has_qrs or paused) and for_other > SWITCH_MARGIN * (1 + 2 * locked)
    if switched:
        d.fiducial = CREST if d.fiducial == TROUGH else TROUGH
    return switched


@kernel
def upside_down(d: Detector) -> bool:
    """Whether a wave is plainly the wrong way up as it was given."""
    return d.upright * d.extractor.polarity < -UPSIDE_DOWN


@kernel
def follows_maxima(d: Detector) -> bool:
    """Whether a wave's candidates lie at the maxima of the signal as it was given."""
    return (d.fiducial == CREST) == (d.extractor.polarity >= 0.0)


@kernel
def newest(d: Detector) -> int:
    """The last frame that has log-odds."""
    return d.extractor.frames - 1 - FIRST_LAG


@kernel
def time_of(d: Detector, now: int, frame: float) -> float:
    x = d.extractor
    return now - 1 - x.filled - x.step * (x.values + STRIDE * (x.frames - 1 - frame) - 0.5)


@kernel
def next_candidate(d: Detector, start: int) -> int:
    """The first frame from `start` on at which the log-odds of a beat peak, or one past `newest` if there is none."""
    log_odds, last = d.pooled.log_odds[d.fiducial], newest(d)
    for frame in range(start, last):
        height = log_odds[frame % KEPT]
        for other in range(frame + 1, min(frame + d.refractory_frames, last) + 1):
            if log_odds[other % KEPT] < min(height - DIP, 0.0):
                break
            if log_odds[other % KEPT] > height:
                height = LEAST_LOG_ODDS
        if height > LEAST_LOG_ODDS:
            return frame
    return last + 1


@kernel
def middle(d: Detector, frame: int) -> float:
    """The centroid of the candidate that peaks at `frame`, to a fraction of a frame."""
    total = moment = 0.0
    for other in range(frame - 2, min(frame + 2, newest(d)) + 1):
        weight = sigmoid(d.pooled.log_odds[d.fiducial, other % KEPT])
        total, moment = total + weight, moment + weight * other
    return moment / total


@kernel
def log_odds_at(d: Detector, has_qrs: bool, frame: int) -> tuple[float, float, float]:
    """Of a beat, of a beat by this lead alone, and of its being ventricular."""
    pooled, column = d.pooled.log_odds, frame % KEPT
    return pooled[d.fiducial, column], d.log_odds[d.fiducial, column], pooled[VENTRICULAR, column] if has_qrs else 0.0


@kernel
def write_probabilities(d: Detector, s: Stream, buffer: Floats) -> None:
    """Write the probabilities of a beat, of a ventricular beat and of noise along the end of the buffer."""
    fill(buffer[NOISY, s.length - s.hop :], d.noise)
    frame, stop, oldest = newest(d), s.length, s.now - s.hop - (FIRST_LAG + LAGS + 1) * STRIDE * d.extractor.step
    while stop > 0 and time_at(s, stop) > oldest and frame > newest(d) - KEPT:
        start = min(max(int(time_of(d, s.now, frame - 0.5)) - time_at(s, 0), 0), stop)
        beat = sigmoid(d.pooled.log_odds[BEAT, frame % KEPT])
        fill(buffer[BEAT_PROBABILITY, start:stop], beat)
        fill(buffer[VENTRICULAR_PROBABILITY, start:stop], beat * sigmoid(d.pooled.log_odds[VENTRICULAR, frame % KEPT]))
        frame, stop = frame - 1, start
