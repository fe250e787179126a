"""Whether the beats make a rhythm, at what rate, and how likely that rate is to be right."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import chance, clip, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.beats.train import Beat, Train, beat_at, oldest
from streamwsf.engine.stream import SOUND, Stream, time_at

FEWEST = 3  # intervals that a first rate rests on
AS_BEFORE = 0.1  # one fewer will do if they are all within this share of the last lock's period
SURE_RUN = 0.7  # the chance that they are all whole
GAINED, LOST = 0.7, 0.3  # for `Rhythm.filled`
SURE = (0.8, 0.95)  # only a beat this likely keeps a lock alive: on a clean signal, and on a drowned one
DROWNED = (0.6, 0.9)  # the witness's noise


class Rhythm(Record):
    locked: bool
    since: float  # the rate rests on no beat before this time
    period: float  # a guess at the next interval
    last_period: float  # of the last lock
    irregularity: float  # its mean relative error
    ridge: float  # the period that the ridge gives
    support: float  # the STFT's recent size at the rate, against its peak
    last_sure: float
    last_gap: int
    broken: bool  # the next beat does not follow the last
    empty: float  # the chance that no beat has been missed since the last
    drowned: float  # from 0 to 1
    murk: float  # the worst noise since the last
    rate: float  # a minute
    longest: float  # interval in the rate's window, over their mean
    filled: float  # the share of the rate's window that whole intervals fill


def prepare(r: Rhythm, s: Stream) -> None:
    r.period = r.ridge = s.fs / math.sqrt(s.profile.band_hz[0] * s.profile.band_hz[1])
    r.irregularity = 0.1


@kernel
def _sure(r: Rhythm, beat: Beat) -> bool:
    return beat.confidence > SURE[0] + r.drowned * (SURE[1] - SURE[0])


@kernel
def observe(r: Rhythm, s: Stream, ridge_hz: float, support: float, noise: float, faults: Floats) -> None:
    """Once a hop: the ridge, the STFT's `support` for the rate from 0 to 1, the witness's `noise`, and any gap."""
    pace = min(s.hop / (0.25 * s.profile.rate_s * s.fs), 1.0)
    r.ridge, r.support, r.murk = s.fs / ridge_hz, r.support + pace * (support - r.support), max(r.murk, noise)
    r.drowned = ramp(noise, *DROWNED)
    # Beats are settled a little ahead of the output.
    for place in range(s.out, min(s.out + s.hop + int(0.5 * s.profile.match_s * s.fs), len(faults))):
        if faults[place] != SOUND:
            r.last_gap = time_at(s, place)


@kernel
def link(r: Rhythm, train: Train, s: Stream) -> None:
    """Say how the train's newest beat stands to the one before."""
    beat, before = beat_at(train, train.count - 1), beat_at(train, train.count - 2)
    interval, longest = beat.time - before.time, max(s.profile.lost_s, 1.1 / s.profile.band_hz[0]) * s.fs
    beat.follows = train.count > 1 and not r.broken and (r.locked or interval < longest)
    beat.after_gap = r.last_gap > before.seen
    # An interval that is too long may hide a beat, if a gap or noise gave it cover and it makes up for no early one.
    early = max(r.period - (before.time - beat_at(train, train.count - 3).time), 0.0) * before.follows
    room = ramp((interval - early) / (r.period if r.locked else max(r.period, r.ridge)), 1.3, 1.8)
    hidden = room * (1.0 if beat.after_gap else ramp(r.murk, 0.2, 0.6))
    beat.whole = beat.follows * before.confidence * beat.confidence * r.empty * (1.0 - hidden)


@kernel
def doubt(r: Rhythm, confidence: float) -> None:
    """Note an event that was not believed."""
    r.empty *= 1.0 - confidence


@kernel
def count(r: Rhythm, s: Stream, beat: Beat, interval: float) -> None:
    """Learn from a beat that is settled."""
    r.broken, r.empty, r.murk = False, 1.0, 0.0
    if _sure(r, beat):
        r.last_sure = beat.time
    interval = clip(interval, s.fs / s.profile.band_hz[1], s.fs / s.profile.band_hz[0])
    if r.locked:
        r.irregularity += beat.whole * (min(abs(interval / r.period - 1.0), 0.3) - r.irregularity) / 16
    r.period += beat.whole * (0.25 if r.locked else 0.7) * (interval - r.period)


@kernel
def keep_time(r: Rhythm, train: Train, s: Stream, shown_to: float, possible: bool) -> None:
    """Once a hop: the rate up to the time `shown_to`, and the lock. None is `possible` in a fibrillation, say."""
    last = beat_at(train, train.count - 1)
    alive = last.time if train.count and _sure(r, last) else r.last_sure
    patience = max((1.0 - 0.6 * r.drowned) * s.profile.lost_s * s.fs, 1.5 * r.period)
    going = possible and (train.looked_to - alive < patience or (s.ended and r.locked))
    for intervals in (FEWEST, FEWEST - 1):
        if going and not r.locked and _sure_run(r, train, intervals):
            r.locked, r.since = True, beat_at(train, train.settled - 1 - intervals).time
    r.rate, r.filled, whole, r.longest = _window(r, train, s, shown_to)
    if r.locked and not (going and r.filled > LOST and r.rate < 1.1 * 60.0 * s.profile.band_hz[1]):
        give_up(r, train)
    elif going and r.filled > GAINED and whole > max(FEWEST, 0.5 * s.profile.rate_s * r.rate / 60.0):
        r.locked = True


@kernel
def give_up(r: Rhythm, train: Train) -> None:
    r.last_period = r.period if r.locked else r.last_period
    r.locked, r.broken, r.since = False, True, train.looked_to


@kernel
def _sure_run(r: Rhythm, train: Train, intervals: int) -> bool:
    whole = 1.0
    for number in range(train.settled - intervals, train.settled):
        beat = beat_at(train, number)
        as_before = (
            beat.usual and abs(beat.time - beat_at(train, number - 1).time - r.last_period) < AS_BEFORE * r.last_period
        )
        whole *= beat.whole if number > 0 and (as_before or intervals == FEWEST) else 0.0
    return whole > SURE_RUN and beat_at(train, train.settled - 1 - intervals).time >= r.since


@kernel
def _window(r: Rhythm, train: Train, s: Stream, shown_to: float) -> tuple[float, float, float, float]:
    """The rate, `Rhythm.filled`, the count of intervals and `Rhythm.longest`. Each counts by its confidence."""
    start = max(shown_to - s.profile.rate_s * s.fs, r.since)
    count = total = span = longest = 0.0
    taken = 0
    for number in range(train.settled - 1, oldest(train), -1):
        beat, before = beat_at(train, number), beat_at(train, number - 1)
        if before.time < r.since or (before.time < start and taken):
            break
        if beat.follows and (beat.time <= shown_to or beat_at(train, max(number - FEWEST, 0)).time <= r.since):
            interval = beat.time - before.time
            count, total, span, taken = count + beat.whole, total + beat.whole * interval, span + interval, taken + 1
            longest = max(longest, interval)
    if not total > 0.0:
        return 60.0 * s.fs / r.period, 0.0 if taken else r.filled, 0.0, 1.0
    return 60.0 * s.fs * count / total, total / span, count, longest * count / total


@kernel
def sureness(r: Rhythm, s: Stream, shown_to: float) -> float:
    """The chance that the rate is right, by a logistic regression on patients whom the witness had not seen."""
    young = 1.0 - ramp((shown_to - r.since) / (s.profile.rate_s * s.fs), 0.25, 1.0)
    filled = math.log((r.filled + 0.02) / (1.02 - r.filled))
    return chance(1.3 * filled + 1.7 * r.support - 3.0 * young - 5.0 * r.irregularity - ramp(r.longest, 1.25, 1.7))
