"""The paper's trigonometric regression: add samples to a wave shape's running sums, refit it and choose its order."""

from __future__ import annotations

import math
from typing import Annotated

from streamwsf.dsp import criteria, harmonics
from streamwsf.dsp.basics import clip, copy, dot, fill, multiply, ramp
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.settings import CRITERIA
from streamwsf.engine.stream import Stream

MAX_ORDER = 80
MAX_LAGS = 24  # of the residual's autocovariance, for Kavalieris-Hannan
PHASE_BINS = 16
GCV, RISK, WANG, KAVALIERIS = (CRITERIA.index(name) for name in ("gcv", "risk", "wang", "kavalieris"))

# Weight, against the mean, of a prior that the shape is 0. Rigid cycles leave part of a turn unvisited when the
# rate rises, and plain least squares would put anything there.
RIGID_PRIOR, SMOOTH_PRIOR = 0.01, 1e-6
# Samples are weighted by 1 / (misfit + this share of the shape's power), so that a noisy stretch counts less.
# In an ECG the hop's own misfit counts too, as motion comes in jolts, and one that repeats is no noise.
WEIGHT_FLOOR = 0.05
MISFIT_MEMORY_CYCLES = 1.5
LEAST_QRS_ORDER = 36  # a small heart beats fast and has a narrow complex
MOST_LEAD = 0.38  # of a turn comes before the anchor, however fast the rate
KNOWN_SHARE = 0.1  # of the weight at the anchor
MEAN_CYCLES = 4.0  # memory of `Fit.mean_error`
POWER_CYCLES = 1.0
# A CUSUM adds up each cycle's correlation, less a drift. Under noise the correlation is 0 ± 0.3, and under a change
# of shape as large as the noise about 0.6. So a change is declared in some four cycles, and a false one rarely.
CUSUM_DRIFT, CUSUM_ALARM, CUSUM_MOST = 0.3, (0.6, 1.3), 1.6
STALE_SPEEDUP = 3.0  # a shape that has changed is forgotten this much faster again


class Fit(Record):
    """Running sums for one wave shape, and the latest fit to them."""

    moments: Annotated[Floats, 2, 2 * MAX_ORDER + 1]
    products: Annotated[Floats, 2, MAX_ORDER + 1]
    energy: float  # Σ w·x²
    weight: float  # Σ w
    weight_squared: float
    misfit: float  # recent power of what the shape leaves
    mean_error: Annotated[Floats, PHASE_BINS]  # the residual in each part of the turn, over the last few turns
    visits: Annotated[Floats, PHASE_BINS]  # the weight that each part of the turn has had
    reach: float  # the phase after the anchor up to which the shape is known
    error_bin: int
    error_total: float
    error_count: int
    mean_power: float  # of `mean_error`
    error_power: float
    cusum: float  # of the correlation between the residual and its mean
    stale: float  # 1 where the residual repeats from cycle to cycle: it is then signal that the shape has yet to learn
    lagged: Annotated[Floats, MAX_LAGS + 1]  # Σ u(n)·u(n − lag) for the residual u of the highest order
    tail: Annotated[Floats, MAX_LAGS]
    full: Annotated[Floats, 2, MAX_ORDER + 1]  # coefficients of the highest order
    cycle: float  # samples in one turn of the phase
    top: int  # r_max
    reached: int  # the highest order that the last fit could solve for
    order: int
    coefficients: Annotated[Floats, 2, MAX_ORDER + 1]  # the first is the constant, which is no part of the shape
    curve: Annotated[Floats, MAX_ORDER + 1]
    power: float  # mean square of the shape


class Scratch(Record):
    """Space that holds nothing between calls."""

    fits: Annotated[Floats, MAX_ORDER + 1, 2, MAX_ORDER + 1]
    explained: Annotated[Floats, MAX_ORDER + 1]
    slope: Annotated[Floats, 2, MAX_ORDER + 1]


@kernel
def restart(fit: Fit, s: Stream, cycle: float) -> None:
    """Empty the sums, for a cycle of about `cycle` samples."""
    for row in range(2):
        fill(fit.moments[row], 0.0)
        fill(fit.products[row], 0.0)
    fill(fit.lagged[:], 0.0)
    fit.energy = fit.weight = fit.weight_squared = fit.misfit = fit.power = 0.0
    fit.mean_power = fit.error_power = fit.cusum = fit.stale = 0.0
    fill(fit.mean_error[:], 0.0)
    fill(fit.visits[:], 0.0)
    fit.order = fit.reached = 0
    fit.cycle = cycle
    fit.top = highest_order(s, cycle)


@kernel
def highest_order(s: Stream, cycle: float) -> int:
    """r_max: harmonics below the Nyquist frequency, with room for the rate to rise, that the profile cares for."""
    wanted = max(s.profile.detail_hz / s.fs * cycle, LEAST_QRS_ORDER * s.profile.has_qrs)
    return int(clip(min(0.45 * cycle, wanted), 1.0, MAX_ORDER))


@kernel
def learn(
    fit: Fit, s: Stream, phase: Floats, amplitude: Floats, x: Floats, model: Floats, signal_power: float, work: Floats
) -> None:
    """Add consecutive samples `x`, of which the shape as it stood made `model`."""
    n, error, power = len(x), 0.0, dot(x, x) / len(x)
    for i in range(n):
        error += (x[i] - model[i]) ** 2 / n
    scale = max(fit.power, signal_power)
    if not scale > 0.0:
        return
    fit.misfit += (min(error / scale, 10.0) - fit.misfit) * min(
        n / (MISFIT_MEMORY_CYCLES * fit.cycle) + (fit.weight == 0.0), 1.0
    )
    misfit = 0.5 * (fit.misfit + error / scale) * (1.0 - fit.stale) if s.profile.has_qrs else fit.misfit
    weight = 1.0 / (WEIGHT_FLOOR + misfit) / (1.0 + (error / (30.0 * scale)) ** 2)
    if weight < 1e-6:
        return
    _detect_change(fit, phase, x, model, 30.0 * scale)
    keep = math.exp(-n * (1.0 + STALE_SPEEDUP * fit.stale) / (s.profile.window_s * s.fs))
    for row in range(2):
        multiply(fit.moments[row, : 2 * fit.top + 1], keep)
        multiply(fit.products[row, : fit.top + 1], keep)
    mass, load = work[0, :n], work[1, :n]
    for i in range(n):
        mass[i], load[i] = weight * amplitude[i] ** 2, weight * amplitude[i] * x[i]
    harmonics.accumulate(fit.moments[:], fit.products[:], fit.top, phase, mass, load)
    _note_visits(fit, phase, weight, keep)
    fit.energy = keep * fit.energy + weight * power * n
    fit.weight = keep * fit.weight + weight * n
    fit.weight_squared = keep * keep * fit.weight_squared + weight * weight * n
    if s.criterion == KAVALIERIS:
        _learn_residual(fit, phase, amplitude, x, weight, keep, work)


@kernel
def _bin(phase: float) -> int:
    return int((phase - math.floor(phase)) * PHASE_BINS) % PHASE_BINS


@kernel
def _note_visits(fit: Fit, phase: Floats, weight: float, keep: float) -> None:
    """Update `fit.reach`. Where the next beat has always come first, the fit holds nothing that may be drawn."""
    multiply(fit.visits[:], keep)
    for value in phase:
        fit.visits[_bin(value)] += weight
    known = 1
    while known < PHASE_BINS and fit.visits[known] > KNOWN_SHARE * fit.visits[0]:
        known += 1
    fit.reach = (known - 0.5) / PHASE_BINS


@kernel
def _detect_change(fit: Fit, phase: Floats, x: Floats, model: Floats, most: float) -> None:
    """Update `fit.stale`, by a CUSUM test. Noise does not repeat with the cycle, and a change of shape does."""
    for i in range(len(x)):
        now = _bin(phase[i])
        if now != fit.error_bin and fit.error_count:
            error = clip(fit.error_total / fit.error_count, -math.sqrt(most), math.sqrt(most))
            expected, alpha = fit.mean_error[fit.error_bin], 1.0 / (POWER_CYCLES * PHASE_BINS)
            fit.error_power += alpha * (error * error - fit.error_power)
            fit.mean_power += alpha * (expected * expected - fit.mean_power)
            correlation = error * expected / (math.sqrt(fit.error_power * fit.mean_power) + 1e-300)
            fit.cusum = clip(fit.cusum + (correlation - CUSUM_DRIFT) / PHASE_BINS, 0.0, CUSUM_MOST)
            fit.mean_error[fit.error_bin] += (error - expected) / MEAN_CYCLES
            fit.error_total, fit.error_count = 0.0, 0
        fit.error_bin, fit.error_total, fit.error_count = now, fit.error_total + x[i] - model[i], fit.error_count + 1
    fit.stale = ramp(fit.cusum, *CUSUM_ALARM)


@kernel
def rescale(fit: Fit, factor: float) -> None:
    """Make the shape `factor` times as large, as if everything learned had been."""
    for row in range(2):
        multiply(fit.products[row, : fit.top + 1], factor)
        multiply(fit.coefficients[row, : fit.top + 1], factor)
    fit.energy, fit.power = fit.energy * factor**2, fit.power * factor**2


@kernel
def _learn_residual(
    fit: Fit, phase: Floats, amplitude: Floats, x: Floats, weight: float, keep: float, work: Floats
) -> None:
    n, residual = len(x), work[0]
    fresh = residual[MAX_LAGS : MAX_LAGS + n]
    copy(residual, fit.tail[:])
    harmonics.synthesize(fit.full[:], fit.reached, phase, fresh)
    for i in range(n):
        fresh[i] = x[i] - amplitude[i] * (fresh[i] + fit.full[0, 0])
    for lag in range(MAX_LAGS + 1):
        fit.lagged[lag] = keep * fit.lagged[lag] + weight * dot(fresh, residual[MAX_LAGS - lag :])
    copy(fit.tail[:], residual[n : n + MAX_LAGS])


@kernel
def refit(fit: Fit, s: Stream, white: float, scratch: Scratch, work: Floats) -> None:
    """Solve for every order, and keep the one that the criterion prefers. `white` is the noise's variance."""
    if not fit.moments[0, 0] > 0.0:
        return
    count = fit.weight**2 / fit.weight_squared
    prior = RIGID_PRIOR if s.profile.has_qrs else SMOOTH_PRIOR
    top = min(fit.top, int(count / 4))
    explained, fits = scratch.explained[:], scratch.fits[:]
    top = harmonics.fit_orders(fit.moments[:], fit.products[:], top, prior * fit.moments[0, 0], explained, fits, work)
    if top < 1:
        return
    for r in range(top + 1):
        fit.curve[r] = max(fit.energy - (1.0 + prior) * explained[r], 1e-9 * fit.energy, 1e-300) / fit.weight
    _apply_criterion(fit, s, white, top, count, work)
    order = 1
    for r in range(2, top + 1):
        if fit.curve[r] < fit.curve[order]:
            order = r
    fit.order, fit.reached, fit.power = order, top, 0.0
    fit.coefficients[0, 0] = fits[order, 0, 0]
    for row in range(2):
        copy(fit.full[row], fits[top, row, : top + 1])
        for k in range(1, order + 1):
            fit.coefficients[row, k] = (1.0 + prior) * fits[order, row, k]
            fit.power += 0.5 * fit.coefficients[row, k] ** 2


@kernel
def _apply_criterion(fit: Fit, s: Stream, white: float, top: int, count: float, work: Floats) -> None:
    """Turn `fit.curve` from each order's mean squared error into its criterion."""
    curve = fit.curve[: top + 1]
    if s.criterion == GCV:
        for r in range(top + 1):
            curve[r] = criteria.gcv(curve[r], r, count)
    elif s.criterion == RISK:
        for r in range(top + 1):
            curve[r] = criteria.risk(curve[r], r, count, white)
    elif s.criterion == WANG:
        for r in range(top + 1):
            curve[r] = criteria.wang(curve[r], r, count, criteria.WANG_C)
    else:
        # The residual of a lower order is that of the highest plus the harmonics left out, each a line in its spectrum.
        lagged, turns, cos, sin = work[0, : MAX_LAGS + 1], work[1, : MAX_LAGS + 1], work[2], work[3]
        above = curve[top]
        for lag in range(MAX_LAGS + 1):
            lagged[lag] = above * (fit.lagged[lag] / fit.lagged[0] if fit.lagged[0] > 0.0 else lag == 0)
        for r in range(top, -1, -1):
            for lag in range(MAX_LAGS + 1):
                turns[lag] = (r + 1) * lag / fit.cycle
            harmonics.unit_circle(turns, cos, sin)
            for lag in range(MAX_LAGS + 1):
                lagged[lag] += (curve[r] - above) * cos[lag]
            above, curve[r] = curve[r], criteria.kavalieris(lagged, r, count, work[4:])


@kernel
def lead_share(s: Stream, cycle: float) -> float:
    """The part of a turn that comes before the anchor."""
    share: float = min(s.profile.lead_s * s.fs / cycle, MOST_LEAD)
    return share


@kernel
def change_cycle(fit: Fit, s: Stream, cycle: float, white: float, scratch: Scratch, work: Floats) -> None:
    """Rebuild the sums for a turn of `cycle` samples, from the shape as it stands.

    A rigid shape keeps its time scale: the turn gains or loses diastole. Any other stretches, and only r_max changes.
    """
    n = 4 * MAX_ORDER
    phase, old_phase, shape, mass = work[0, :n], work[1, :n], work[2, :n], work[3, :n]
    lead, old_lead = lead_share(s, cycle), lead_share(s, fit.cycle)
    for i in range(n):
        phase[i] = old_phase[i] = (i + 0.5) / n - lead
        if s.profile.has_qrs:
            old_phase[i] = clip(phase[i] * cycle / fit.cycle, -old_lead, min(1.0 - old_lead, fit.reach))
    harmonics.synthesize(fit.coefficients[:], fit.order, old_phase, shape)
    for i in range(n):
        shape[i] += fit.coefficients[0, 0] * s.profile.has_qrs
    # What is remembered of another rate counts for less than what is seen at this one.
    keep = 0.5 if s.profile.has_qrs else 1.0
    each, unexplained = keep * fit.moments[0, 0] / n, keep * max(fit.energy - fit.power * fit.moments[0, 0], 0.0)
    fit.energy, fit.weight, fit.weight_squared = (
        unexplained + each * dot(shape, shape),
        keep * fit.weight,
        keep * fit.weight_squared,
    )
    fill(fit.visits[:], fit.weight / PHASE_BINS)
    fit.cycle, fit.top = cycle, highest_order(s, cycle)
    for i in range(n):
        mass[i], shape[i] = each, each * shape[i]
    for row in range(2):
        fill(fit.moments[row], 0.0)
        fill(fit.products[row], 0.0)
    harmonics.accumulate(fit.moments[:], fit.products[:], fit.top, phase, mass, shape)
    refit(fit, s, white, scratch, work)
