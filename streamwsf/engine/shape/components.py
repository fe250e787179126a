"""The smooth components of a signal: finding each, testing its lock, drawing it and fitting its shape."""

from __future__ import annotations

import math

from streamwsf.dsp.basics import dot, fill, mean
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine.conditioning import faults
from streamwsf.engine.results import COMPONENT_ROWS, OUT_AMPLITUDE, OUT_MODEL, OUT_ORDER, OUT_PHASE, OUT_RATE
from streamwsf.engine.ridge import spectrum
from streamwsf.engine.ridge.spectrum import Grid, Spectrum
from streamwsf.engine.shape import fitting, tracking
from streamwsf.engine.shape.fitting import Fit, Scratch
from streamwsf.engine.shape.tracking import Track
from streamwsf.engine.stream import BASELINE, CLEAN, FAULT, MODEL, MODELLED, Stream

SETTLE_WINDOWS = 3.0  # the ridge is believed after this many time constants of the STFT's window
LOCK_CYCLES = 3.0  # memory of the test for a lock
LOCK_SHARE = 0.25  # of the power that the shape must predict
FADE_CYCLES = 0.6  # memory of the test for cycles that have stopped
SETTLED_CYCLES = 1.5  # a phase this old will move little more, and a stop this old has been noticed
RETRY_CYCLES = 10.0
EMPTY_SHARE = 0.08  # harmonics with less than this share of the power between them are not there
DRIFT = 0.35  # what is slower than this share of a fundamental does not disturb its track


@kernel
def follow(
    tracks: list[Track],
    fits: list[Fit],
    spectra: list[Spectrum],
    grid: Grid,
    s: Stream,
    buffer: Floats,
    interrupted: bool,
    cosines: Floats,
    waves: Floats,
    scratch: Scratch,
    work: Floats,
) -> None:
    """Predict the newest hop from every component, and correct each by what is left."""
    start = s.length - s.hop
    left, own, level = work[0, : s.hop], work[1, : s.hop], work[2, : s.hop]
    work = work[3:]
    for i in range(s.hop):
        left[i] = buffer[CLEAN, start + i]
    for k in range(s.components):
        wave = waves[k, : s.hop]
        tracking.predict(tracks[k], s)
        tracking.render(tracks[k], s, fits[k].coefficients[:], fits[k].order, s.ahead_hops, wave, work)
        for i in range(s.hop):
            left[i] -= wave[i] * tracks[k].locked
    for k in range(s.components):
        track, wave = tracks[k], waves[k, : s.hop]
        for i in range(s.hop):
            own[i] = left[i] + wave[i] * track.locked
        spectrum.feed(spectra[k], grid, s, own)
        spectrum.track(spectra[k], grid, s, cosines, work)
        _take_off_drift(track, s, own, wave, level)
        if track.active and fits[k].order and track.age > _lag(track, s) + 1.2 / track.frequency and not s.ended:
            _test_lock(track, s, own, wave, tracks[s.components - 1].locked or s.components == 1)
            if faults.all_valid(buffer[FAULT, start:]):
                tracking.correct(track, s, fits[k], level, wave, scratch, work)
        _supervise(tracks, k, fits[k], s, spectra[k].ridge_hz, interrupted)


@kernel
def _lag(track: Track, s: Stream) -> int:
    return int(min(math.ceil(SETTLED_CYCLES / track.mean_frequency), s.ahead_hops))


@kernel
def _take_off_drift(track: Track, s: Stream, own: Floats, wave: Floats, left: Floats) -> None:
    """Take wander and slower components off `own`, and write what `wave` leaves of it to `left`."""
    alpha = min(2 * math.pi * DRIFT * track.frequency, 0.8) if track.active else 0.5
    drift = track.drift + track.drift_slope
    miss = mean(own) - mean(wave) - drift
    track.drift, track.drift_slope = drift + alpha * miss, 0.9 * track.drift_slope + 0.2 * alpha * alpha * miss
    drift += 0.5 * alpha * miss
    for i in range(s.hop):
        own[i] -= drift
        left[i] = own[i] - wave[i]


@kernel
def _test_lock(track: Track, s: Stream, own: Floats, wave: Floats, all_modelled: bool) -> None:
    """Locked while the shape predicts samples that it has not seen. The test runs a whole delay ahead of the output."""
    slow, fast = min(track.frequency / LOCK_CYCLES, 1.0), min(track.frequency / FADE_CYCLES, 1.0)
    modelled, seen = dot(wave, wave), dot(own, own)
    limit = min(1.0, 30.0 * track.slow[2] / seen) if seen > 0.0 and track.slow[2] > 0.0 else 1.0
    shared = dot(own, wave) * math.sqrt(limit)
    for k, value in enumerate((shared, modelled, seen * limit)):
        track.slow[k] += slow * (value - track.slow[k])
    track.fast[0] += fast * (shared - track.fast[0])
    track.fast[1] += fast * (modelled - track.fast[1])
    share = max(track.slow[0], 0.0) / max(track.slow[1], 1e-150) * track.slow[0] / max(track.slow[2], 1e-150)
    # A component that is not yet modelled beats against this one, and must not be taken for its end.
    least = 0.3 if all_modelled else -0.5
    going = track.fast[0] > least * track.fast[1] and track.amplitudes[s.ahead_hops + 1] > 0.15
    needed = max(LOCK_SHARE, 8.0 * slow / s.hop)
    if not going or share < 0.5 * needed:
        _unlock(track, s)
    elif share > needed:
        track.steady += 1
        if track.steady > LOCK_CYCLES / track.frequency:
            track.locked, track.present[s.ahead_hops + 1] = True, 1.0


@kernel
def _unlock(track: Track, s: Stream) -> None:
    """Give up the lock, back to where the cycles may have stopped."""
    if track.locked:
        fill(track.present[s.ahead_hops + 1 - _lag(track, s) : s.ahead_hops + 2], 0.0)
    track.locked, track.steady = False, 0.0


@kernel
def _repeats(track: Track, s: Stream, fit: Fit) -> int:
    """How many times the shape repeats within its own turn, if that would put the fundamental in the band."""
    for times in range(2, 4):
        if track.steady * track.frequency < 1.0 or times * track.frequency * s.fs > s.profile.band_hz[1] * s.hop:
            break
        between = 0.0
        for k in range(1, fit.order + 1):
            between += 0.5 * (fit.coefficients[0, k] ** 2 + fit.coefficients[1, k] ** 2) * (k % times > 0)
        if between < EMPTY_SHARE * fit.power:
            return times
    return 1


@kernel
def _supervise(tracks: list[Track], k: int, fit: Fit, s: Stream, ridge_hz: float, interrupted: bool) -> None:
    """Start a track on the ridge, and start it again if it does not lock or the ridge stays elsewhere."""
    track, ridge = tracks[k], ridge_hz * s.hop / s.fs
    if interrupted or (k > 0 and not (track.locked or tracks[k - 1].locked)):
        _unlock(track, s)
        if track.present[0] == 0.0:
            track.active, track.age = False, 0.0
        return
    if track.active:
        ratio = max(ridge / track.frequency, track.frequency / ridge)
        # A shape that predicts well is left alone, unless it is a harmonic or a multiple of the ridge's cycle.
        elsewhere = ratio > 1.2 and (
            not track.steady or (tracks[s.components - 1].locked and abs(ratio - round(ratio)) < 0.04 * ratio)
        )
        track.hops_off_ridge = (
            track.hops_off_ridge + 1 + (elsewhere and not track.steady) if elsewhere or not track.steady else 0.0
        )
        repeats = _repeats(track, s, fit)
        if repeats > 1:
            ridge = repeats * track.frequency
        elif track.hops_off_ridge < RETRY_CYCLES / track.frequency * (1 + track.locked):
            return
    elif track.age < SETTLE_WINDOWS * s.profile.spectrum_s * s.fs / s.hop:
        return
    track.locked, track.hops_off_ridge, track.steady = False, 0.0, 0.0
    tracking.start(track, s, ridge)
    fitting.restart(fit, s, s.hop / ridge)


@kernel
def draw(
    tracks: list[Track], fits: list[Fit], s: Stream, buffer: Floats, waves: Floats, out: Floats, work: Floats
) -> int:
    """Write MODEL, MODELLED and each component's row of `waves` from the published hop on, and that hop's output.

    Returns the strongest of those that are locked, or −1.
    """
    model = buffer[MODEL, s.out :]
    fill(model, 0.0)
    shown, strongest = -1, 0.0
    for k in range(s.components):
        track, fit, wave, present = (
            tracks[k],
            fits[k],
            waves[k, : len(model)],
            work[0, : len(model)],
        )
        phase, amplitude = tracking.render(track, s, fit.coefficients[:], fit.order, 0, wave, work[1:])
        tracking.between_hops(s, track.present[:], present)
        for i in range(len(model)):
            wave[i] *= present[i]
            amplitude[i] *= present[i]
            model[i] += wave[i]
        alpha = min(2 * s.hop / (s.profile.rate_s * s.fs), 1.0) if _showing(track) else 1.0
        track.shown_turn += alpha * (max(track.phases[1] - track.phases[0], 0.1 * track.frequency) - track.shown_turn)
        if _showing(track) and fit.power * track.amplitudes[0] ** 2 > strongest:
            shown, strongest = k, fit.power * track.amplitudes[0] ** 2
        if s.components > 1:
            _describe(track, fit.order, s, wave, phase, amplitude, out[COMPONENT_ROWS * (1 + _rank(tracks, s, k)) :])
        if k == max(shown, 0):
            _describe(track, fit.order, s, wave, phase, amplitude, out)
    fill(buffer[MODELLED, s.out :], 1.0 if shown >= 0 else 0.0)
    return shown


@kernel
def _showing(track: Track) -> bool:
    return bool(track.present[0] + track.present[1] > 0.0)


@kernel
def _rank(tracks: list[Track], s: Stream, k: int) -> int:
    """The component's place by rising fundamental. Those not locked come last."""
    own, rank = tracks[k].mean_frequency if _showing(tracks[k]) else math.inf, 0
    for j in range(s.components):
        other = tracks[j].mean_frequency if _showing(tracks[j]) else math.inf
        rank += other < own or (other == own and j < k)
    return rank


@kernel
def _describe(track: Track, order: int, s: Stream, wave: Floats, phase: Floats, amplitude: Floats, out: Floats) -> None:
    showing = _showing(track)
    for i in range(s.hop):
        out[OUT_MODEL, i], out[OUT_PHASE, i] = wave[i], phase[i]
        out[OUT_AMPLITUDE, i] = amplitude[i]
        out[OUT_RATE, i] = 60.0 * s.fs / s.hop * track.shown_turn if showing else math.nan
        out[OUT_ORDER, i] = order if showing else 0.0


@kernel
def update_fits(
    tracks: list[Track],
    fits: list[Fit],
    s: Stream,
    buffer: Floats,
    waves: Floats,
    signal_power: float,
    white: float,
    scratch: Scratch,
    work: Floats,
) -> None:
    """Add a hop whose phase has settled, less the other components, to each one's sums, and refit it."""
    x, wave = work[0, : s.hop], work[1, : s.hop]
    for k in range(s.components):
        track, fit = tracks[k], fits[k]
        if not track.active:
            continue
        hop = s.ahead_hops - _lag(track, s)
        at, drawn = s.out + hop * s.hop, waves[k, hop * s.hop :]
        if not faults.all_valid(buffer[FAULT, at : at + s.hop]):
            continue
        phase, amplitude = tracking.render(track, s, fit.coefficients[:], fit.order, hop, wave, work[2:])
        for i in range(s.hop):
            x[i] = buffer[CLEAN, at + i] - buffer[BASELINE, at + i] - buffer[MODEL, at + i] + drawn[i]
        fitting.learn(fit, s, phase, amplitude, x, wave, signal_power, work[4:])
        fitting.refit(fit, s, white, scratch, work)
        # Only the product of amplitude and shape is seen. Slowly hand size to the shape, so that A stays near 1.
        growth = 1.0 + (min(track.amplitudes[hop], 3.0) - 1.0) * s.hop / (s.profile.window_s * s.fs)
        fitting.rescale(fit, growth)
        for j in range(s.ahead_hops + 2):
            track.amplitudes[j] /= growth
        if abs(s.hop / track.mean_frequency - fit.cycle) >= 0.1 * fit.cycle and fit.order:
            fitting.change_cycle(fit, s, s.hop / track.mean_frequency, white, scratch, work)
