"""The recurring shapes: what each looks like to the matcher, and how long its cycle lasts."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import clip, dot
from streamwsf.dsp.jit import Record, kernel
from streamwsf.engine import fitting
from streamwsf.engine.beats.timing import beat_at, expected_period
from streamwsf.engine.state import MATCH_BANDS, MAX_SHAPES

TEMPLATE_MEMORY = 24  # beats


@kernel
def start_shape(e: Record, beat: Record) -> None:
    r, slot, least = e.rhythm, 0, math.inf
    for other in range(MAX_SHAPES):
        worth = r.templates[other].presence + 0.2 * r.templates[other].established
        if other != r.main and worth < least:
            slot, least = other, worth
    template = r.templates[slot]
    r.serial += 1
    template.serial = beat.serial = r.serial
    beat.slot = slot
    template.count, template.presence, template.evidence, template.established = 0, 0.0, 0.0, False
    template.interval, template.intervals = min(expected_period(e), e.profile.longest_s * e.fs), 0
    for band in range(MATCH_BANDS):
        template.correlation[0, band] = template.correlation[1, band] = template.correlation[2, band] = 0.0
    learn_template(e, template, beat)
    fitting.restart(e, e.fits[slot], template.interval)


@kernel
def learn_template(e: Record, template: Record, beat: Record) -> None:
    m = e.matcher
    for slot in range(MAX_SHAPES):
        e.rhythm.templates[slot].presence *= 1.0 - 1.0 / TEMPLATE_MEMORY
    template.count += 1
    template.presence += 1.0
    pace = 1.0 / min(template.count, TEMPLATE_MEMORY)
    # Gains are measured against the template, so the wave shape must grow and shrink with it.
    growth = 1.0 + pace * (beat.gain - 1.0)
    fitting.rescale(e.fits[beat.slot], growth)
    beat.gain /= growth
    for band in range(MATCH_BANDS):
        taps = template.taps[band, : m.taps]
        for i in range(m.taps):
            taps[i] += pace * (m.kept[band, i] - taps[i])
        template.power[band] = max(dot(taps, taps) / m.taps, 1e-150)


@kernel
def learn_interval(e: Record, beat: Record) -> None:
    r = e.rhythm
    if r.count < 2 or not beat.follows:
        return
    before = beat_at(r, r.count - 2)
    interval = clip(beat.time - before.time, e.fs / e.profile.band_hz[1], e.fs / e.profile.band_hz[0])
    if before.sure or not r.locked:
        if r.locked and before.slot == beat.slot == r.main and not e.bank.moving:
            r.irregularity += (min(abs(interval / r.period - 1.0), 0.3) - r.irregularity) / 16
        r.period += (0.25 if r.locked else 1.0) * (interval - r.period)
        if before.slot >= 0 and r.templates[before.slot].serial == before.serial:
            template = r.templates[before.slot]
            template.intervals += 1
            covered = min(interval, e.profile.longest_s * e.fs)
            template.interval += (covered - template.interval) / min(template.intervals, 8)


@kernel
def standing(template: Record) -> float:
    """The usual beat is the commonest, and between equals the sharpest."""
    return float(template.presence * template.power[2] ** 0.1)
