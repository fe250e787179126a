"""This patient's recurring shapes: which of them a beat has, and what each learns from it."""

from __future__ import annotations

import math
from typing import Annotated

from streamwsf.dsp.basics import clip, dot, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.beats import matching
from streamwsf.engine.beats.matching import BANDS, Matcher, Stretch
from streamwsf.engine.beats.sequence import Beat
from streamwsf.engine.shape import fitting
from streamwsf.engine.shape.fitting import Fit
from streamwsf.engine.stream import Stream

MAX_SHAPES = 6
MEMORY = 24  # beats
ESTABLISHED = 3  # beats of one shape before it may be drawn
TAKEOVER_RATIO = 1.25  # the lead at which another shape becomes the usual one, or in a bigeminy they would take turns
GAIN_SPREADS = 3.0  # a cycle whose size is further than this from a template's is of another kind
LEAST_LLR = 1.5  # for a match
CLEAR_LLR = 16.0  # a template that explains this much is of the beat's kind, whatever it leaves
ODD_MISFIT = 1.0  # otherwise it is not if it leaves e times what it should
OTHER_ORIGIN = 4.0  # nor if the detector calls only one of them ventricular, with log-odds whose product is this
LEAST_LOW_BAND = 0.15  # share of a template's lowest band
NOISY = (0.1, 0.4)  # the detector's noise
OUTSIZED = (0.6, 1.4)  # the logarithm of a stretch's size over its template's
LEAST_GAIN_VARIANCE = 0.03**2
OFF_CENTRE = 0.1  # share of the stretch by which a template may drift before it is drawn back


class Template(Record):
    shape: Stretch
    serial: int  # tells this shape from others that had its slot; 0 if the slot is free
    count: int
    recent_count: float  # a count of its recent cycles that fades
    offset: float  # mean time from where the detector puts it to its anchor
    ventricular: float  # the detector's mean log-odds
    gain_variance: float  # the variance of the logarithm of its size, less what noise adds
    interval: float  # mean time to the next cycle
    intervals: int


class Templates(Record):
    slots: Annotated[list[Template], MAX_SHAPES]
    serial: int
    main: int  # slot of the usual cycle; −1 until one is established
    last_usual: float
    seen: Stretch  # the stretch being compared


@kernel
def holds(t: Templates, beat: Beat) -> bool:
    """Whether the beat's shape is still in its slot."""
    return beat.slot >= 0 and t.slots[beat.slot].serial == beat.serial


@kernel
def established(t: Templates, beat: Beat) -> bool:
    return holds(t, beat) and t.slots[beat.slot].count >= ESTABLISHED


@kernel
def remembered(t: Templates, s: Stream) -> float:
    """From 1 down to 0, as the last usual beat recedes into the past."""
    return (t.main >= 0) * (1.0 - ramp((s.now - t.last_usual) / (s.profile.remembers_s * s.fs), 0.5, 1.0))


@kernel
def identify(t: Templates, m: Matcher, s: Stream, beat: Beat, expected: bool, noise: float, work: Floats) -> None:
    """Give the candidate at `beat.seen` the shape that explains it best, if any does, with its anchor and its gain.

    A common shape is likelier than a rare one. Where the detector finds `noise`, a match to the usual shape may be
    spoilt and still be taken, the more readily if a beat was `expected`.
    """
    beat.slot, beat.serial, beat.gain, beat.time = -1, 0, 1.0, beat.seen - s.profile.anchor_before_s * s.fs
    beat.match_llr = beat.misfit = beat.correlation = beat.size = beat.innovation = 0.0
    spread, noisy, best = s.profile.gain_spread**2, ramp(noise, *NOISY) * s.profile.has_qrs, -math.inf
    scores, products = work[0], work[1]
    for slot in range(MAX_SHAPES):
        template = t.slots[slot]
        if template.serial == 0:
            continue
        time = matching.align(m, s, template.shape, beat.seen + template.offset, scores)
        matching.take_stretch(m, s.now, time, t.seen)
        match_llr, misfit, gain, precision = matching.compare(m, s, template.shape, t.seen, products)
        if slot == t.main:
            beat.correlation, beat.size = matching.resemblance(m, s, template.shape, t.seen, products)
        change = math.log(gain)
        match_llr -= 0.5 * change**2 / (spread + 1.0 / precision)
        same_origin = misfit < 0.5 * ODD_MISFIT or beat.ventricular * template.ventricular > -OTHER_ORIGIN
        favoured = slot == t.main and noise > (0.3 * NOISY[0] if expected else 0.5 * (NOISY[0] + NOISY[1]))
        alike = misfit < ODD_MISFIT or match_llr > CLEAR_LLR or favoured or not s.profile.has_qrs
        enough = match_llr > LEAST_LLR - 4.0 * noisy * favoured
        score = (
            match_llr
            + (1.0 + 2.0 * noisy) * math.log(template.recent_count + 0.1)
            + 2.0 * (slot == t.main and expected)
        )
        sized = abs(change) * spread / (spread + 2.0 / precision) < GAIN_SPREADS * s.profile.gain_spread
        # Noise adds to a band and never empties it, as the loss of the complex behind a pacing spike does.
        sized &= (
            t.seen.power[0] > LEAST_LOW_BAND * gain * gain * (template.shape.power[0] - m.noise[0])
            or not s.profile.has_qrs
        )
        if enough and alike and same_origin and sized and score > best:
            beat.slot, beat.serial, beat.time, best = slot, template.serial, time, score
            beat.match_llr, beat.misfit, beat.innovation = match_llr, misfit, change**2 - 1.0 / precision
            beat.gain = _shrunk_gain(template, s, gain, precision)


@kernel
def _shrunk_gain(template: Template, s: Stream, gain: float, precision: float) -> float:
    """The measured size, drawn toward the usual one by its uncertainty against how much this shape's size varies."""
    change = math.log(gain)
    gain_variance = s.profile.gain_spread**2
    if s.profile.has_qrs:
        gain_variance = clip(
            max(template.gain_variance, change**2 - 4.0 / precision), LEAST_GAIN_VARIANCE, gain_variance
        )
    share = max(s.profile.gain_share, ramp(abs(change), 0.1, 0.5))
    return 1.0 + (gain - 1.0) * share * gain_variance / (gain_variance + 2.0 / precision)


@kernel
def learn(t: Templates, fits: list[Fit], m: Matcher, s: Stream, beat: Beat, period: float) -> None:
    """Average the beat into its template, or start a new shape with it."""
    if beat.slot < 0:
        _start_shape(t, fits, s, beat, period)
    template = t.slots[beat.slot]
    for slot in range(MAX_SHAPES):
        t.slots[slot].recent_count *= 1.0 - 1.0 / MEMORY
    template.count += 1
    template.recent_count += 1.0
    # Noise that dwarfs the usual beat may hold one, but gives no information on its shape.
    weight = 1.0 - ramp(beat.size - math.log(beat.gain), *OUTSIZED) * (beat.slot == t.main)
    alpha = weight / min(template.count, MEMORY)
    template.offset += alpha * (beat.time - beat.seen - template.offset)
    template.ventricular += alpha * (beat.ventricular - template.ventricular)
    template.gain_variance += alpha * (beat.innovation - template.gain_variance)
    drift, slack = template.offset + s.profile.anchor_before_s * s.fs, OFF_CENTRE * m.taps * m.decimation
    nudge = clip(0.1 * (drift - clip(drift, -slack, slack)), -0.2 * m.decimation, 0.2 * m.decimation)
    matching.take_stretch(m, s.now, beat.time - nudge, t.seen)
    # Gains are measured against the template, so the wave shape must grow and shrink with it.
    growth = 1.0 + alpha * (beat.gain - 1.0)
    fitting.rescale(fits[beat.slot], growth)
    beat.gain /= growth
    for band in range(BANDS):
        taps = template.shape.taps[band, : m.taps]
        for i in range(m.taps):
            taps[i] += alpha * (t.seen.taps[band, i] - taps[i])
        template.shape.power[band] = max(dot(taps, taps) / m.taps, 1e-150)
    if template.count >= ESTABLISHED and (
        t.main < 0 or _prevalence(template) > TAKEOVER_RATIO * _prevalence(t.slots[t.main])
    ):
        t.main = beat.slot
    if beat.slot == t.main and weight > 0.0:
        t.last_usual = beat.seen


@kernel
def _prevalence(template: Template) -> float:
    """The usual beat is the commonest, and a ventricular one only if there is little else."""
    return template.recent_count * (1.0 - 0.8 * ramp(template.ventricular, -2.0, 2.0))


@kernel
def _start_shape(t: Templates, fits: list[Fit], s: Stream, beat: Beat, period: float) -> None:
    slot, least = 0, math.inf
    for other in range(MAX_SHAPES):
        priority = t.slots[other].recent_count + 0.2 * (t.slots[other].count >= ESTABLISHED)
        if other != t.main and priority < least:
            slot, least = other, priority
    template = t.slots[slot]
    t.serial += 1
    template.serial = beat.serial = t.serial
    beat.slot, template.count, template.recent_count = slot, 0, 0.0
    template.interval, template.intervals = min(period, s.profile.longest_s * s.fs), 0
    fitting.restart(fits[slot], s, template.interval)


@kernel
def learn_interval(t: Templates, s: Stream, before: Beat, interval: float) -> None:
    """Note how long the cycle of the beat `before` lasted."""
    if holds(t, before):
        template = t.slots[before.slot]
        template.intervals += 1
        template.interval += (min(interval, s.profile.longest_s * s.fs) - template.interval) / min(
            template.intervals, 8
        )


@kernel
def forget(t: Templates) -> None:
    """What follows is of another lead, or anchored elsewhere."""
    t.main = -1
    for slot in range(MAX_SHAPES):
        t.slots[slot].serial, t.slots[slot].count, t.slots[slot].recent_count = 0, 0, 0.0
