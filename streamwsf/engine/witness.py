"""The witness: a small network that knows cycles in general, and says how likely one is at each frame.

At every frame it speaks of the last few, so its word on a moment improves as it hears what followed. It gives two
trains of log-odds. For an ECG they are of a beat, and of that beat being ventricular. For a pulse or a breath they are
of a cycle's crest and of its trough, in the signal as heard, which may be upside down.
"""

from __future__ import annotations

from typing import Annotated

from streamwsf.dsp import network
from streamwsf.dsp.basics import chance, clip, fill
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.network import GROUP, MAX_WIDTH, Network, Weights
from streamwsf.dsp.records import Record
from streamwsf.engine import hearing
from streamwsf.engine.hearing import STRIDE, Ear
from streamwsf.engine.stream import Stream, time_at

# The outputs: each train for the frames from FIRST_LAG back, and then two more.
FIRST_LAG, LAGS = 3, 11
FLAG = 2 * LAGS  # ECG: fibrillation or flutter. Waves: heard the right way up.
NOISE = 2 * LAGS + 1  # too noisy to read
OUTPUTS = 2 * LAGS + 2

KEPT = 64  # frames: the longest hop, and the lags
SUSPECT = -4.0  # log-odds under which nothing else could make a beat of it
DIP = 4.0  # two peaks with a dip this deep between them are two events
FLAG_FRAMES = 20.0  # memory of the flag
CRISPNESS = 30.0  # what `Witness.crisper` weighs against the flag
TURN_OVER = 0.5  # the lead at which the other train is taken; three times that during a lock
UPSIDE_DOWN = 2.0  # log-odds


class Word(Record):
    """What is acted on: the witness's own word, or where one patient has several leads, theirs together."""

    odds: Annotated[Floats, 2, KEPT]
    flag: float
    noise: float
    others: int  # leads that have had a say


class Witness(Record):
    joint: Word
    ear: Ear
    network: Network
    heard: Annotated[Floats, 2 * GROUP, MAX_WIDTH]
    odds: Annotated[Floats, 2, KEPT]  # frame n is in column n % KEPT
    flag: float  # a recent mean of its log-odds
    noise: float  # from 0 to 1
    crisper: float  # how much less in doubt the first train lately is than the second
    train: int  # the one that holds the beats
    apart: int  # frames within which two peaks are one event
    unjudged: int  # the first frame on which no last word has been taken


def prepare(w: Witness, s: Stream, weights: Weights) -> None:
    hearing.prepare(w.ear, s.fs, s.profile.witness_hz, s.profile.witness_above_hz)
    network.prepare(w.network, weights)


@kernel
def listen(w: Witness, spiky: bool, weights: Floats, samples: Floats) -> None:
    """Take a hop, and bring the trains up to date."""
    piece = max(int(GROUP * STRIDE * w.ear.step), 1)  # so that it completes a group of frames, and never two
    for start in range(0, len(samples), piece):
        count = hearing.hear(w.ear, samples[start : start + piece], w.heard[:])
        for first in range(0, count, GROUP):
            network.run(w.network, weights, w.heard[first:], min(count - first, GROUP))
            for f in range(first, min(first + GROUP, count)):
                _note(w, spiky, w.ear.frames - count + f, w.network.state[f - first])


@kernel
def _note(w: Witness, spiky: bool, frame: int, said: Floats) -> None:
    for lag in range(LAGS):
        column = (frame - FIRST_LAG - lag) % KEPT
        for train in range(2):
            w.odds[train, column] = w.joint.odds[train, column] = said[train * LAGS + lag]
    w.noise = chance(said[NOISE])
    # Only a readable cycle shows which way up a wave is.
    say = 1.0 if spiky else (1.0 - w.noise) * chance(max(said[LAGS - 1], said[2 * LAGS - 1]))
    w.flag += say * (said[FLAG] - w.flag) / FLAG_FRAMES
    w.joint.flag, w.joint.noise = w.flag, w.noise
    crest, trough = chance(said[LAGS - 1]), chance(said[2 * LAGS - 1])
    w.crisper += (1.0 - w.noise) * (trough * (1.0 - trough) - crest * (1.0 - crest) - w.crisper) / (2.0 * FLAG_FRAMES)


@kernel
def attend(w: Witness, spiky: bool, period: float, locked: bool, paused: bool) -> bool:
    """Choose how to read the trains, and return whether the beats are now in the other one.

    A wave is followed by its peaks, unless its troughs are much plainer; what is heard while it has `paused` says
    nothing of that. A slow one has a broad crest, on which the odds may peak more than once.
    """
    w.apart = 5 if spiky else int(clip(0.3 * period / (STRIDE * w.ear.step), 2.0, 6.0))
    for_other = (2 * w.train - 1) * (CRISPNESS * w.crisper + clip(0.5 * w.flag, -1.5, 1.5))
    turned = not (spiky or paused) and for_other > TURN_OVER * (1 + 2 * locked)
    w.train ^= turned
    return turned


@kernel
def newest(w: Witness) -> int:
    """The last frame that it has spoken of."""
    return w.ear.frames - 1 - FIRST_LAG


@kernel
def time_of(w: Witness, now: int, frame: float) -> float:
    ear = w.ear
    return now - 1 - ear.filled - ear.step * (ear.values + STRIDE * (ear.frames - 1 - frame) - 0.5)


@kernel
def next_event(w: Witness, start: int) -> int:
    """The first frame from `start` on at which the odds of a beat peak, or one past `newest` if there is none."""
    odds, last = w.joint.odds[w.train], newest(w)
    for frame in range(start, last):
        height = odds[frame % KEPT]
        for other in range(frame + 1, min(frame + w.apart, last) + 1):
            if odds[other % KEPT] < min(height - DIP, 0.0):
                break
            if odds[other % KEPT] > height:
                height = SUSPECT
        if height > SUSPECT:
            return frame
    return last + 1


@kernel
def middle(w: Witness, frame: int) -> float:
    """The centre of the event that peaks at `frame`, to a fraction of a frame."""
    total = moment = 0.0
    for other in range(frame - 2, min(frame + 2, newest(w)) + 1):
        weight = chance(w.joint.odds[w.train, other % KEPT])
        total, moment = total + weight, moment + weight * other
    return moment / total


@kernel
def testify(w: Witness, s: Stream, suspected: Floats, noisy: Floats) -> None:
    """Write its chance of a beat, and of noise, along the end of two rows of the tape."""
    fill(noisy[s.length - s.hop :], w.noise)
    frame, stop, oldest = newest(w), s.length, s.now - s.hop - (FIRST_LAG + LAGS + 1) * STRIDE * w.ear.step
    while stop > 0 and time_at(s, stop) > oldest and frame > newest(w) - KEPT:
        start = min(max(int(time_of(w, s.now, frame - 0.5)) - time_at(s, 0), 0), stop)
        fill(suspected[start:stop], chance(w.joint.odds[w.train, frame % KEPT]))
        frame, stop = frame - 1, start


@kernel
def upside_down(w: Witness) -> bool:
    """Whether a wave is plainly the wrong way up as it was given."""
    return w.flag * w.ear.polarity < -UPSIDE_DOWN
