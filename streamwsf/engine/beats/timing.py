"""When beats came, when the next is expected, and the rate."""

from __future__ import annotations

from streamwsf.dsp.jit import Record, kernel
from streamwsf.engine.state import MAX_BEATS

RIDGE_SETTLES = 4.0  # time constants of the STFT's window


@kernel
def beat_at(r: Record, number: int) -> Record:
    return r.beats[number % MAX_BEATS]


@kernel
def expected_period(e: Record) -> float:
    """From the ridge; for complexes, which are counted surely, from the last few beats once there is a rhythm."""
    period: float = e.rhythm.period if e.profile.spiky and e.rhythm.locked else e.fs / e.spectra[0].ridge_hz
    return period


@kernel
def exclusion(e: Record) -> float:
    """Two events closer than this are one beat."""
    shortest: float = e.fs / e.profile.band_hz[1]
    if e.profile.spiky:
        return shortest
    r, period = e.rhythm, expected_period(e)
    if r.locked and r.ridge_longer < RIDGE_SETTLES * e.profile.spectrum_s * e.fs:
        period = min(period, r.period)  # a burst of motion pulls the ridge down for a while
    elif not r.locked and r.main >= 0:
        period = max(period, 0.8 * r.templates[r.main].interval)  # and a pause leaves it anywhere
    return max(0.8 * shortest, 0.55 * period)


@kernel
def rate(e: Record, time: float) -> float:
    """Beats a minute over the profile's window up to `time`.

    A doubtful event counts if it is far above the noise, or if the sure beats around it leave room for it.
    """
    r = e.rhythm
    total, count, later, later_sure, joined = 0.0, 0, -1.0, -1.0, False
    for number in range(r.count - 1, max(r.count - MAX_BEATS, 0) - 1, -1):
        beat = beat_at(r, number)
        if not beat.sure:
            before = beat_at(r, number - 1).time
            room = (
                later_sure - before > 1.4 * r.period
                and min(beat.time - before, later_sure - beat.time) > 0.4 * r.period
            )
            if not (room or (beat.clear and e.profile.spiky)):
                joined &= beat.follows
                continue
        later_sure = beat.time
        if beat.time > time:
            continue
        if beat.time <= time - e.profile.rate_s * e.fs and count:
            break
        if joined and later - beat.time < 2.0 * e.profile.lost_s * e.fs:
            total, count = total + later - beat.time, count + 1
        later, joined = beat.time, beat.follows
    per_minute: float = 60.0 * e.fs * (count / total if count else 1.0 / r.period)
    return per_minute
