"""Whether the beats make a rhythm, at what rate, and how likely that rate is to be right."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import clip, ramp, sigmoid
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.beats.sequence import Beat, BeatSequence, beat_at, oldest
from streamwsf.engine.stream import VALID, Stream, time_at

UNUSUAL_MEMORY = 40.0  # beats
FEWEST = 3  # intervals that a first rate rests on
AS_BEFORE = 0.1  # one fewer will do if they are all within this share of the last lock's period
SURE_RUN = 0.7  # the probability that they are all valid
GAINED, LOST = 0.7, 0.3  # for `Rhythm.coverage`
SURE = (0.8, 0.95)  # only a beat this likely keeps a lock alive: on a clean signal, and on a noisy one
NOISY = (0.6, 0.9)  # the detector's noise


class Rhythm(Record):
    locked: bool
    since: float  # the rate rests on no beat before this time
    period: float  # a guess at the next interval
    last_period: float  # of the last lock
    irregularity: float  # its mean relative error
    unusual_share: float  # of the recent beats
    ridge: float  # the period that the ridge gives
    support: float  # the STFT's recent size at the rate, against its peak
    last_sure: float
    last_gap: int
    broken: bool  # the next beat does not follow the last
    none_missed: float  # the probability that no beat has been missed since the last
    noisy: float  # from 0 to 1
    worst_noise: float  # the worst noise since the last
    rate: float  # a minute
    longest: float  # interval in the rate's window, over their mean
    coverage: float  # the share of the rate's window that valid intervals fill


def prepare(r: Rhythm, s: Stream) -> None:
    r.period = r.ridge = s.fs / math.sqrt(s.profile.band_hz[0] * s.profile.band_hz[1])
    r.irregularity = 0.1


@kernel
def _sure(r: Rhythm, beat: Beat) -> bool:
    return beat.confidence > SURE[0] + r.noisy * (SURE[1] - SURE[0])


@kernel
def observe(r: Rhythm, s: Stream, ridge_hz: float, support: float, noise: float, faults: Floats) -> None:
    """Once a hop: the ridge, the STFT's `support` for the rate from 0 to 1, the detector's `noise`, and any gap."""
    alpha = min(s.hop / (0.25 * s.profile.rate_s * s.fs), 1.0)
    r.ridge, r.support, r.worst_noise = (
        s.fs / ridge_hz,
        r.support + alpha * (support - r.support),
        max(r.worst_noise, noise),
    )
    r.noisy = ramp(noise, *NOISY)
    # Beats are settled a little ahead of the output.
    for place in range(s.out, min(s.out + s.hop + int(0.5 * s.profile.match_s * s.fs), len(faults))):
        if faults[place] != VALID:
            r.last_gap = time_at(s, place)


@kernel
def link(r: Rhythm, sequence: BeatSequence, s: Stream) -> None:
    """Describe the interval between the newest beat and the one before."""
    beat, before = beat_at(sequence, sequence.count - 1), beat_at(sequence, sequence.count - 2)
    interval, longest = beat.time - before.time, max(s.profile.lost_s, 1.1 / s.profile.band_hz[0]) * s.fs
    beat.follows = sequence.count > 1 and not r.broken and (r.locked or interval < longest)
    beat.after_gap = r.last_gap > before.seen
    # An interval that is too long may hide a beat, if a gap or noise gave it cover and it makes up for no early one.
    early = max(r.period - (before.time - beat_at(sequence, sequence.count - 3).time), 0.0) * before.follows
    room = ramp((interval - early) / (r.period if r.locked else max(r.period, r.ridge)), 1.3, 1.8)
    hidden = room * (1.0 if beat.after_gap else ramp(r.worst_noise, 0.2, 0.6))
    beat.interval_weight = beat.follows * before.confidence * beat.confidence * r.none_missed * (1.0 - hidden)


@kernel
def note_rejected(r: Rhythm, confidence: float) -> None:
    """Note a candidate that was rejected."""
    r.none_missed *= 1.0 - confidence


@kernel
def learn(r: Rhythm, s: Stream, beat: Beat, interval: float) -> None:
    """Learn from a beat that is settled."""
    r.broken, r.none_missed, r.worst_noise = False, 1.0, 0.0
    r.unusual_share += beat.confidence * ((not beat.usual) - r.unusual_share) / UNUSUAL_MEMORY
    if _sure(r, beat):
        r.last_sure = beat.time
    interval = clip(interval, s.fs / s.profile.band_hz[1], s.fs / s.profile.band_hz[0])
    if r.locked:
        r.irregularity += beat.interval_weight * (min(abs(interval / r.period - 1.0), 0.3) - r.irregularity) / 16
    r.period += beat.interval_weight * (0.25 if r.locked else 0.7) * (interval - r.period)


@kernel
def update_lock(r: Rhythm, sequence: BeatSequence, s: Stream, shown_to: float, possible: bool) -> None:
    """Once a hop: the rate up to the time `shown_to`, and the lock. None is `possible` in a fibrillation, say."""
    last = beat_at(sequence, sequence.count - 1)
    last_beat = last.time if sequence.count and _sure(r, last) else r.last_sure
    timeout = max((1.0 - 0.6 * r.noisy) * s.profile.lost_s * s.fs, 1.5 * r.period)
    going = possible and (sequence.searched_to - last_beat < timeout or (s.ended and r.locked))
    for intervals in (FEWEST, FEWEST - 1):
        if going and not r.locked and _sure_run(r, sequence, intervals):
            r.locked, r.since = True, beat_at(sequence, sequence.settled - 1 - intervals).time
    r.rate, r.coverage, count, r.longest = _window(r, sequence, s, shown_to)
    if r.locked and not (going and r.coverage > LOST and r.rate < 1.1 * 60.0 * s.profile.band_hz[1]):
        unlock(r, sequence)
    elif going and r.coverage > GAINED and count > max(FEWEST, 0.5 * s.profile.rate_s * r.rate / 60.0):
        r.locked = True


@kernel
def unlock(r: Rhythm, sequence: BeatSequence) -> None:
    r.last_period = r.period if r.locked else r.last_period
    r.locked, r.broken, r.since = False, True, sequence.searched_to


@kernel
def _sure_run(r: Rhythm, sequence: BeatSequence, intervals: int) -> bool:
    valid = 1.0
    for number in range(sequence.settled - intervals, sequence.settled):
        beat = beat_at(sequence, number)
        as_before = (
            beat.usual
            and abs(beat.time - beat_at(sequence, number - 1).time - r.last_period) < AS_BEFORE * r.last_period
        )
        valid *= beat.interval_weight if number > 0 and (as_before or intervals == FEWEST) else 0.0
    return valid > SURE_RUN and beat_at(sequence, sequence.settled - 1 - intervals).time >= r.since


@kernel
def _window(r: Rhythm, sequence: BeatSequence, s: Stream, shown_to: float) -> tuple[float, float, float, float]:
    """The rate, `Rhythm.coverage`, the count of intervals and `Rhythm.longest`. Each counts by its confidence."""
    start = max(shown_to - s.profile.rate_s * s.fs, r.since)
    count = total = span = longest = 0.0
    taken = 0
    for number in range(sequence.settled - 1, oldest(sequence), -1):
        beat, before = beat_at(sequence, number), beat_at(sequence, number - 1)
        if before.time < r.since or (before.time < start and taken):
            break
        if beat.follows and (beat.time <= shown_to or beat_at(sequence, max(number - FEWEST, 0)).time <= r.since):
            interval = beat.time - before.time
            count, total, span, taken = (
                count + beat.interval_weight,
                total + beat.interval_weight * interval,
                span + interval,
                taken + 1,
            )
            longest = max(longest, interval)
    if not total > 0.0:
        return 60.0 * s.fs / r.period, 0.0 if taken else r.coverage, 0.0, 1.0
    return 60.0 * s.fs * count / total, total / span, count, longest * count / total


@kernel
def rate_probability(r: Rhythm, s: Stream, shown_to: float) -> float:
    """The probability that the rate is right, by a logistic regression on patients whom the detector had not seen."""
    young = 1.0 - ramp((shown_to - r.since) / (s.profile.rate_s * s.fs), 0.25, 1.0)
    coverage = math.log((r.coverage + 0.02) / (1.02 - r.coverage))
    return sigmoid(1.3 * coverage + 1.7 * r.support - 3.0 * young - 5.0 * r.irregularity - ramp(r.longest, 1.25, 1.7))
