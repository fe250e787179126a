"""One hop of the engine, from samples in to a block's rows out."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from streamwsf.dsp.basics import copy, fill, slide
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.engine import baseline, components, condition, hum, residual, spectrum
from streamwsf.engine import state as rows
from streamwsf.engine.beats import cycles, matching, rhythm, timing
from streamwsf.engine.results import (
    COMPONENT_ROWS,
    OUT_AMPLITUDE,
    OUT_BASELINE,
    OUT_DENOISED,
    OUT_MODEL,
    OUT_ORDER,
    OUT_QUALITY,
    OUT_RATE,
    OUT_STATE,
    State,
)

WARMUP, LOCKED, NO_RHYTHM, NO_SIGNAL = (float(state) for state in State)
WARMUP_LOSSES = 4.0  # a signal with no lock after this many times `lost_s` has no rhythm
UNLOCKED_QUALITY = 0.25


@kernel
def run(
    engines: NDArray[np.void],
    scratches: NDArray[np.void],
    tape: Floats,
    inbox: Floats,
    cosines: Floats,
    work: Floats,
    bands: Floats,
    hop_out: Floats,
    samples: Floats,
    out: Floats,
) -> None:
    """Take any number of samples, and write every hop that falls due to `out`, which the caller has sized."""
    e: Record = engines[0]
    taken = written = 0
    while taken < len(samples):
        n = min(e.hop - e.waiting, len(samples) - taken)
        copy(inbox[e.waiting :], samples[taken : taken + n])
        taken, e.waiting = taken + n, e.waiting + n
        if e.waiting == e.hop:
            e.waiting = 0
            _hop(e, scratches[0], tape, inbox, cosines, work, bands, hop_out)
            if e.now > e.ahead_hops * e.hop and written + e.hop <= out.shape[1]:
                for row in range(len(out)):
                    copy(out[row, written:], hop_out[row])
                written += e.hop


@kernel
def _hop(
    e: Record, scratch: Record, tape: Floats, samples: Floats, cosines: Floats, work: Floats, bands: Floats, out: Floats
) -> None:
    for row in range(rows.TAPE_ROWS):
        slide(tape[row], e.hop)
    condition.take_hop(e, tape, samples)
    e.now += e.hop
    newest = tape[rows.CLEAN, e.length - e.hop :]
    if e.hum.count:
        hum.cancel_hum(e, newest, tape[rows.FAULT, e.length - e.hop :], work)
    if e.profile.anchored:
        rectified = work[cycles.PHASE_ROW, : e.hop]
        matching.scan(e, tape[rows.CLEAN], rectified)
        spectrum.feed(e, e.spectra[0], rectified if e.profile.spiky else newest)
        spectrum.track(e, e.spectra[0], cosines, work)
        rhythm.keep_time(e)
        cycles.teach(e, tape, scratch, work)
        cycles.draw(e, tape, out, work)
        e.shown = e.rhythm.main if e.rhythm.locked and e.fits[e.rhythm.main].order else -1
        fill(out[OUT_RATE], timing.rate(e, e.now - e.length + e.out + e.hop) if e.shown >= 0 else math.nan)
        fill(out[OUT_ORDER], e.fits[e.shown].order if e.shown >= 0 else 0.0)
        baseline.estimate_baseline(e, tape, work)
    else:
        components.follow(e, tape, cosines, scratch, work)
        components.draw(e, tape, out, work)
        baseline.estimate_baseline(e, tape, work)
        components.teach(e, tape, scratch, work)
    baseline.measure_power(e, tape)
    residual.restore(e, tape, bands, out[OUT_DENOISED])
    _publish(e, tape, out)


@kernel
def _publish(e: Record, tape: Floats, out: Floats) -> None:
    """Add the model to what was kept of the residual, and say what is known about each sample."""
    since_start = e.now - e.input.sound_since
    if condition.interrupted(e):
        e.warming = True
    elif since_start > WARMUP_LOSSES * e.profile.lost_s * e.fs:
        e.warming = False
    state, quality = WARMUP if e.warming else NO_RHYTHM, 0.0
    if e.shown >= 0:
        power = e.fits[e.shown].power
        explained = power / (power + e.residual_power + 1e-300)
        state, quality = LOCKED, UNLOCKED_QUALITY + (1.0 - UNLOCKED_QUALITY) * explained
    elif e.signal_power > 0.0:
        quality = UNLOCKED_QUALITY * max(1.0 - e.bank.white / e.signal_power, 0.0)
    for i in range(e.hop):
        at = e.out + i
        out[OUT_MODEL, i] = tape[rows.MODEL, at]
        out[OUT_DENOISED, i] += tape[rows.MODEL, at]
        out[OUT_BASELINE, i] = tape[rows.BASELINE, at] + tape[rows.OFFSET, at]
        out[OUT_STATE, i], out[OUT_QUALITY, i] = state, quality
        if tape[rows.FAULT, at] != rows.SOUND:
            _blank(e, tape, out, i)


@kernel
def _blank(e: Record, tape: Floats, out: Floats, i: int) -> None:
    at = e.out + i
    level = math.nan if tape[rows.FAULT, at] == rows.MISSING else 0.0
    out[OUT_DENOISED, i], out[OUT_BASELINE, i] = level, level + tape[rows.CLEAN, at] + tape[rows.OFFSET, at]
    out[OUT_STATE, i], out[OUT_QUALITY, i] = NO_SIGNAL, 0.0
    for first in range(0, len(out) - OUT_MODEL, COMPONENT_ROWS):
        out[first + OUT_MODEL, i], out[first + OUT_RATE, i] = level, math.nan
        out[first + OUT_AMPLITUDE, i] = out[first + OUT_ORDER, i] = 0.0
