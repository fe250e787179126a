"""The engine's whole state: one record with named fields, and a tape of recent samples.

Times are in samples since the start unless a name says otherwise. Nothing here grows.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from streamwsf.dsp.stft import STAGES
from streamwsf.engine.profiles import Profile
from streamwsf.engine.settings import MAX_AHEAD_HOPS, MAX_COMPONENTS

MAX_ORDER = 80
MAX_LAGS = 24  # of the residual's autocovariance, for Kavalieris-Hannan
MISS_BINS = 16
MAX_LINES = 8  # of hum
MAX_BINS = 256
CANDIDATES = 64  # for the fundamental, evenly spaced in log frequency
MAX_SHAPES = 6
MAX_BEATS = 128
MATCH_BANDS = 3
MAX_TAPS = 64
HISTORY = 128
MAX_LEVELS = 18
MAX_RANKED = 128
MAX_KNOTS = 384
HOLD_WEIGHT = 0.005  # of a baseline knot with no signal, against 1 for a good one

# Rows of the tape, which holds the past, the hop being published and the look-ahead, in that order.
CLEAN = 0  # the input less `OFFSET` and hum, held level where there is no signal
OFFSET = 1
FAULT = 2
MODEL = 3
BASELINE = 4
TRUST = 5  # 1 or more where the model accounts for the cycle, so that what is left over cannot be a beat
TAPE_ROWS = 6

# In the row TRUST: a slow wave of some beat may be here, but no complex.
SLOW_DOUBT = 0.5

# Values in the row FAULT.
SOUND, STUCK, MISSING = 0.0, 1.0, 2.0

F, I, B = np.float64, np.int64, np.bool_  # noqa: E741


def _record(**members: Any) -> np.dtype[np.void]:
    """A member is a type, or a tuple of a type and the shape of an array of it."""
    return np.dtype(
        [(name, kind[0], kind[1:]) if isinstance(kind, tuple) else (name, kind) for name, kind in members.items()],
        align=True,
    )


_KINDS = {"float": F, "bool": B}
PROFILE = _record(**{f.name: _KINDS.get(str(f.type), (F, str(f.type).count("float"))) for f in fields(Profile)})

RANKING = _record(size=I, seen=I, count=I, recent=(F, MAX_RANKED), ranked=(F, MAX_RANKED))
"""A sliding window that is kept sorted, for quantiles."""

INPUT = _record(
    offset=F,
    last=F,  # the last finite input
    held=F,  # the last sound value of CLEAN
    before_run=F,  # CLEAN just before the current run of equal samples
    run=I,
    faulty=I,  # samples since the last sound one
    stuck=B,
    low=F,  # the recent range, to tell a rail from a quiet stretch
    high=F,
    rail_samples=I,
    flat_samples=I,
    sound_since=I,
)

HUM_LINE = _record(
    nominal=F,  # radians a sample
    detuning=F,
    parent=I,  # the line that this one is a harmonic of
    phase=F,  # in turns
    correction=np.complex128,  # undoes the error filter's gain and phase at this line
    amplitude=np.complex128,
    slope=np.complex128,
    average=np.complex128,
    power=F,
    share=F,  # how much of the line is subtracted
)
HUM = _record(count=I, lines=(HUM_LINE, MAX_LINES), highpass=(F, 1, 6), memory=(F, 1, 2), level=F, removed=F)

SPECTRUM = _record(
    stages=(F, STAGES, 2, MAX_BINS),
    total=F,  # of the samples since the last decimated one
    count=I,
    trend=(F, 2),
    power=F,
    column=(F, CANDIDATES),  # de-shaped, with its peak at 1
    scores=(F, CANDIDATES),
    ridge_hz=F,
)
STFT = _record(decimation=I, bins=I, poles=(F, 2, MAX_BINS), candidates_hz=(F, CANDIDATES), places=(F, CANDIDATES))

FIT = _record(
    moments=(F, 2, 2 * MAX_ORDER + 1),
    products=(F, 2, MAX_ORDER + 1),
    energy=F,  # Σ w·x²
    weight=F,  # Σ w
    weight_squared=F,
    misfit=F,  # recent power of what the shape leaves
    last_miss=(F, MISS_BINS),  # the residual over the last turn
    visits=(F, MISS_BINS),  # the weight that each part of the turn has had
    reach=F,  # the phase after the anchor up to which the shape is known
    miss_bin=I,
    miss_total=F,
    miss_count=I,
    miss_shared=F,  # recent mean product of the residual with that of the turn before
    miss_power=F,
    stale=F,  # 1 where the residual repeats from cycle to cycle: it is then signal that the shape has yet to learn
    lagged=(F, MAX_LAGS + 1),  # Σ u(n)·u(n − lag) for the residual u of the highest order
    tail=(F, MAX_LAGS),
    full=(F, 2, MAX_ORDER + 1),  # coefficients of the highest order
    cycle=F,  # samples in one turn of the phase
    top=I,  # r_max
    reached=I,  # the highest order that the last fit could solve for
    order=I,
    coefficients=(F, 2, MAX_ORDER + 1),
    curve=(F, MAX_ORDER + 1),
    power=F,  # mean square of the shape
)
"""Running sums for one wave shape, and the latest fit to them."""

TEMPLATE = _record(
    taps=(F, MATCH_BANDS, MAX_TAPS),
    power=(F, MATCH_BANDS),
    correlation=(F, 3, MATCH_BANDS),  # with the input at the last three lags, newest first
    serial=I,  # tells this shape from others that had its slot; 0 if the slot is free
    count=I,
    presence=F,  # a count of its recent cycles that fades
    interval=F,  # mean time to the next cycle
    intervals=I,
    evidence=F,
    established=B,
)
"""What one recurring kind of cycle looks like in the matching bands."""

BEAT = _record(
    time=F,
    slot=I,  # of its template and fit; −1 for an event like none of them
    serial=I,
    gain=F,
    merit=F,  # log-likelihood ratio against noise
    favour=F,  # what its timing and its shape's standing add, against a rival
    misfit=F,  # logarithm of what its template leaves, over what it should
    power=(F, MATCH_BANDS),
    sure=B,
    clear=B,  # far above the noise, whatever its shape
    drawn=B,
    follows=B,  # the time since the previous beat is a true interval: no gap or lost lock lies between
)

MATCHER = _record(
    decimation=I,
    taps=I,
    spike_step=I,
    lag=F,  # from the newest sample back to the anchor of the stretch being matched
    sections=(F, MATCH_BANDS, 2, 6),
    memory=(F, MATCH_BANDS, 2, 2),
    freedom=(F, MATCH_BANDS),  # independent values in a stretch
    white_gain=(F, MATCH_BANDS),
    taper=(F, MAX_TAPS),
    total=F,
    count=I,
    seen=I,
    history=(F, MATCH_BANDS, 2 * HISTORY),  # a ring written twice, so that any stretch is contiguous
    envelope=(F, 3, MATCH_BANDS),
    hop_power=(F, MATCH_BANDS),
    hop_count=I,
    levels=(RANKING, MATCH_BANDS),
    noise=(F, MATCH_BANDS),
    variance=(F, MATCH_BANDS),  # noise, and the part of a cycle that varies
    weights=(F, MATCH_BANDS),
    probe=(F, MATCH_BANDS, MAX_TAPS),  # the stretch being judged
    own_variance=(F, MATCH_BANDS),
    shared=(F, MATCH_BANDS),  # its mean product with a template
    candidate=BEAT,
    kept=(F, MATCH_BANDS, MAX_TAPS),  # the stretch of the pending beat
)

RHYTHM = _record(
    templates=(TEMPLATE, MAX_SHAPES),
    beats=(BEAT, MAX_BEATS),
    count=I,  # of all beats so far; beat n is in beats[n % MAX_BEATS]
    pending=B,  # the newest beat may still give way to a better one
    serial=I,
    main=I,  # slot of the usual cycle; −1 before the first lock
    period=F,
    irregularity=F,  # mean relative error of the period as a guess at the next interval
    last_sure=F,
    broken=B,  # the next beat does not follow the last
    evidence=F,
    merit=F,  # of the last few beats
    locked=B,
    next_model=F,  # where the model was heading at the end of the published hop
    turns=F,
    ridge_longer=F,  # samples for which the ridge has been at a much slower rate than the beats
)

TRACK = _record(
    active=B,
    locked=B,
    age=F,  # hops since it was started or stopped
    astray=F,  # hops for which the ridge has been elsewhere, or the lock lost
    steady=F,  # hops for which the test for a lock has been passed
    frequency=F,  # cycles a hop
    mean_frequency=F,
    frequency_variance=F,
    phases=(F, MAX_AHEAD_HOPS + 2),  # at the hops' ends, from the published hop's start to now
    with_phase=(F, MAX_AHEAD_HOPS + 2),  # their covariance with the newest phase
    with_frequency=(F, MAX_AHEAD_HOPS + 2),
    amplitudes=(F, MAX_AHEAD_HOPS + 2),
    with_amplitude=(F, MAX_AHEAD_HOPS + 2),
    present=(F, MAX_AHEAD_HOPS + 2),  # 1 where it was locked
    shown_turn=F,  # mean cycles a hop, up to the published hop
    walk=F,  # relative change of the frequency in one cycle
    lean=F,  # recent mean of the phase corrections, in standard deviations
    noise=F,
    drift=F,
    drift_slope=F,
    slow=(F, 3),  # running means of x·model, model² and x²
    fast=(F, 2),
)
"""A smooth phase and amplitude under a fixed-lag Kalman smoother."""

TREND = _record(
    knots=I, values=(F, MAX_KNOTS), weights=(F, MAX_KNOTS), solved=(F, MAX_KNOTS + 1), last=F, smooth=(F, 3), wander=F
)

BANK = _record(
    levels=I,
    quiet=I,  # the coarsest level that holds only noise
    white_gain=(F, MAX_LEVELS + 1),
    median_to_mean=(F, MAX_LEVELS + 1),  # for the power of noise in a hop
    margin=I,  # samples before the tape's in a row of the bank
    rankings=(RANKING, MAX_LEVELS + 1),
    white=F,  # variance of the white noise
    noise=(F, MAX_LEVELS + 1),
    coloured=(F, MAX_LEVELS + 1),
    excess=(F, MAX_LEVELS + 1),
    thresholds=(F, MAX_LEVELS + 1),
    burst_limit=(F, MAX_LEVELS + 1),  # the most that a burst puts in a band, over what it puts in the next finer one
    burst=(F, MAX_LEVELS + 1),
    bursting=B,
    moving=B,  # there is much noise that is not white
    beat_power=(F, MAX_LEVELS + 1),  # the model's recent peak power
)

ENGINE = _record(
    profile=PROFILE,
    fs=F,
    hop=I,
    ahead_hops=I,
    out=I,  # where on the tape the published hop starts
    length=I,  # of the tape
    criterion=I,
    components=I,
    now=I,  # samples taken in by whole hops
    waiting=I,  # samples taken in since
    input=INPUT,
    hum=HUM,
    stft=STFT,
    spectra=(SPECTRUM, MAX_COMPONENTS),
    matcher=MATCHER,
    rhythm=RHYTHM,
    tracks=(TRACK, MAX_COMPONENTS),
    fits=(FIT, MAX_SHAPES),
    trend=TREND,
    bank=BANK,
    shown=I,  # the fit that the output describes; −1 unless locked
    signal_power=F,
    residual_power=F,
    warming=B,
    ended=B,  # the input is over, and the gap that follows it is no fault
)

SCRATCH = _record(fits=(F, MAX_ORDER + 1, 2, MAX_ORDER + 1), explained=(F, MAX_ORDER + 1), slope=(F, 2, MAX_ORDER + 1))
"""Space that holds nothing between calls."""
