"""Find cycles with matched filters, and weigh each against the noise around it."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import biquads, clip, despike, dot, interpolate, ramp
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.engine import ranking
from streamwsf.engine.beats import contest
from streamwsf.engine.state import HISTORY, MATCH_BANDS, MAX_SHAPES

PRIOR_FREEDOM = 4.0  # how many values the background level is worth, against those in the stretch itself
QUIET_SHARE = 0.3  # the quantile of the hops' power that lies between complexes even at 200 a minute
QUIET_TO_MEAN = 1.6
LEAST_GAIN = 0.2
GAIN_SPREADS = 3.0  # a cycle whose size is further than this from a template's is of another kind
OFF_CENTRE = 0.12  # share of the stretch by which a template may drift before it is drawn back


@kernel
def scan(e: Record, clean: Floats, rectified: Floats) -> None:
    """Look for cycles in the last hop of `clean`. `rectified` gets the size of its upper bands, for the STFT."""
    m = e.matcher
    _weigh_bands(e)
    despike(rectified, clean[len(clean) - e.hop - 4 * m.spike_step :], m.spike_step)
    for i in range(e.hop):
        m.total += rectified[i]
        m.count += 1
        if m.count == m.decimation:
            _filter(m, m.total / m.count)
            m.total, m.count = 0.0, 0
            _step(e, e.now - e.hop + i - m.lag)
        at = (m.seen - 1) % HISTORY
        rectified[i] = abs(m.history[1, at]) + abs(m.history[2, at])


@kernel
def _weigh_bands(e: Record) -> None:
    m, main = e.matcher, e.rhythm.main
    for band in range(MATCH_BANDS):
        if not e.profile.spiky:  # no part of the cycle is quiet, so only the white noise is known
            m.noise[band] = e.bank.white * m.white_gain[band]
        elif m.hop_count >= 4:
            ranking.push(m.levels[band], m.hop_power[band] / m.hop_count)
            m.noise[band] = QUIET_TO_MEAN * ranking.quantile(m.levels[band], QUIET_SHARE)
            m.hop_power[band] = 0.0
        m.noise[band] = max(m.noise[band], 1e-6 * e.signal_power, 3e-4 * e.hum.removed, 1e-150)
        usual = e.rhythm.templates[main].power[band] if main >= 0 else 0.02 * e.signal_power
        m.variance[band] = m.noise[band] + e.profile.variability * usual
        m.weights[band] = m.freedom[band] / m.variance[band]
    if m.hop_count >= 4:
        m.hop_count = 0


@kernel
def _filter(m: Record, value: float) -> None:
    at = m.seen % HISTORY
    for band in range(MATCH_BANDS):
        y = biquads(m.sections[band], m.memory[band], value)
        m.history[band, at] = m.history[band, at + HISTORY] = y
        m.hop_power[band] += y * y
    m.seen += 1
    m.hop_count += 1


@kernel
def _step(e: Record, time: float) -> None:
    """Correlate the newest stretch with each template, and judge the one before it if that was a peak."""
    m = e.matcher
    start = (m.seen - m.taps - 2) % HISTORY
    for slot in range(MAX_SHAPES):
        template = e.rhythm.templates[slot]
        if template.serial == 0:
            continue
        for band in range(MATCH_BANDS):
            _shift(template.correlation, band, dot(template.taps[band, : m.taps], m.history[band, start:]) / m.taps)
        offset, height = _peak(template.correlation, m.weights)
        if height > LEAST_GAIN * dot(template.power[:], m.weights[:]):
            _judge_match(e, slot, time, offset)
    for band in range(MATCH_BANDS):
        stretch, power = m.history[band, start:], 0.0
        for i in range(m.taps):
            power += m.taper[i] * stretch[i] * stretch[i]
        _shift(m.envelope, band, power)
    offset, height = _peak(m.envelope, m.weights)
    if height > e.profile.stands_out * dot(m.noise[:], m.weights[:]) and not _in_burst(e):
        _take_stretch(e, time, offset, 0.0)
        contest.propose_unknown(e, m.candidate)


@kernel
def _in_burst(e: Record) -> bool:
    """Whether the newest stretch is only more of the muscle noise that came just before it."""
    m, main = e.matcher, e.rhythm.main
    if not e.profile.spiky or (
        main >= 0 and m.envelope[1, 0] > max(0.5 * e.rhythm.templates[main].power[0], m.envelope[1, 2])
    ):
        return False
    start = (m.seen - m.taps - 3 - m.taps // 4) % HISTORY
    before = m.history[2, start : start + m.taps // 2]
    power = dot(before, before) / len(before)
    return bool(
        power > 3.0 * m.noise[2] and 5.0 * power > m.envelope[1, 2] and m.envelope[1, 2] > 0.5 * m.envelope[1, 1]
    )


@kernel
def _shift(last_three: Floats, band: int, value: float) -> None:
    last_three[2, band], last_three[1, band], last_three[0, band] = last_three[1, band], last_three[0, band], value


@kernel
def _peak(last_three: Floats, weights: Floats) -> tuple[float, float]:
    """Offset from the middle lag and height of a peak there, or height 0 if there is none."""
    after = middle = before = 0.0
    for band in range(MATCH_BANDS):
        after += weights[band] * last_three[0, band]
        middle += weights[band] * last_three[1, band]
        before += weights[band] * last_three[2, band]
    if middle > after and middle >= before:
        return 0.5 * (after - before) / (2.0 * middle - after - before), middle
    return 0.0, 0.0


@kernel
def _take_stretch(e: Record, time: float, offset: float, nudge: float) -> None:
    m = e.matcher
    start = (m.seen - m.taps - 5) % HISTORY
    m.candidate.time = time + offset * m.decimation
    for band in range(MATCH_BANDS):
        probe = m.probe[band, : m.taps]
        interpolate(probe, m.history[band, start:], 2.0 + offset + nudge)
        m.candidate.power[band] = dot(probe, probe) / m.taps


@kernel
def _judge_match(e: Record, slot: int, time: float, offset: float) -> None:
    """The log-likelihood ratio of this template against noise, where each band's noise level is itself uncertain.

    That makes each band a Student's t: a burst in one band lowers that band's say instead of vetoing the cycle, and
    a large event that the template does not explain earns nothing.
    """
    m, template, beat = e.matcher, e.rhythm.templates[slot], e.matcher.candidate
    _take_stretch(e, time, offset, 0.0)
    shared = m.shared
    for band in range(MATCH_BANDS):
        shared[band] = dot(m.probe[band, : m.taps], template.taps[band]) / m.taps
    variance = m.own_variance
    for band in range(MATCH_BANDS):  # with no rhythm, a shape that is smaller than the old one is judged as itself
        own_variance = m.noise[band] + e.profile.variability * template.power[band]
        variance[band] = m.variance[band] if e.rhythm.locked else min(m.variance[band], own_variance)
    gain = dot(shared[:], m.weights[:]) / dot(template.power[:], m.weights[:])
    seen = own = merit = misfit = expected = 0.0
    for band in range(MATCH_BANDS):
        left = max(beat.power[band] - 2.0 * gain * shared[band] + gain * gain * template.power[band], 0.0)
        prior = PRIOR_FREEDOM * variance[band]
        weight = m.freedom[band] * (PRIOR_FREEDOM + m.freedom[band]) / (prior + m.freedom[band] * left)
        seen, own = seen + weight * shared[band], own + weight * template.power[band]
    gain = max(seen / own, 1e-6)
    for band in range(MATCH_BANDS):
        left = max(beat.power[band] - 2.0 * gain * shared[band] + gain * gain * template.power[band], 0.0)
        prior, freedom = PRIOR_FREEDOM * variance[band], m.freedom[band]
        merit += (
            0.5 * (PRIOR_FREEDOM + freedom) * math.log((prior + freedom * beat.power[band]) / (prior + freedom * left))
        )
        misfit += freedom * math.log(
            (m.noise[band] + left) / (m.noise[band] + e.profile.variability * gain * gain * template.power[band])
        )
        expected += freedom
    spread = e.profile.gain_spread**2
    beat.merit = merit - 0.5 * math.log(gain) ** 2 / (spread + 1.0 / own)
    beat.misfit = misfit / expected
    # The size is drawn toward the usual one by its uncertainty.
    believed = max(e.profile.gain_trust, ramp(abs(math.log(gain)), 0.1, 0.5))
    beat.gain = 1.0 + (gain - 1.0) * believed * spread / (spread + 2.0 / own)
    beat.slot, beat.serial = slot, template.serial
    if beat.merit > 0.0 and abs(math.log(beat.gain)) < GAIN_SPREADS * e.profile.gain_spread:
        _take_stretch(e, time, offset, _drift(m, template))
        contest.propose_match(e, beat)


@kernel
def _drift(m: Record, template: Record) -> float:
    """A shift for what is learned next, which keeps the template's power near the middle of its stretch."""
    total = moment = 0.0
    for band in range(MATCH_BANDS):
        for i in range(m.taps):
            power = m.weights[band] * template.taps[band, i] ** 2
            total, moment = total + power, moment + power * (i - 0.5 * (m.taps - 1))
    centre, slack = moment / total, OFF_CENTRE * m.taps
    return clip(0.1 * (centre - clip(centre, -slack, slack)), -0.2, 0.2)
