"""Step 4 for smooth signals: a fixed-lag Kalman smoother locks each component's phase and amplitude to its shape."""

from __future__ import annotations

import math

from streamwsf.dsp import harmonics
from streamwsf.dsp.basics import clip, dot, fill, follow, slide
from streamwsf.dsp.jit import Floats, Record, kernel
from streamwsf.engine import condition, fitting, spectrum
from streamwsf.engine.results import COMPONENT_ROWS, OUT_AMPLITUDE, OUT_MODEL, OUT_ORDER, OUT_PHASE, OUT_RATE
from streamwsf.engine.state import BASELINE, CLEAN, FAULT, MODEL, TRUST

FREQUENCY_WALK = 0.012  # relative change of the frequency in one cycle
AMPLITUDE_WALK = 0.015
RIDGE_ERROR = 0.03
SETTLE_WINDOWS = 3.0  # the ridge is believed after this many time constants of the STFT's window
LOCK_CYCLES = 3.0  # memory of the test for a lock
LOCK_SHARE = 0.25  # of the power that the shape must predict
FADE_CYCLES = 0.6  # memory of the test for cycles that have stopped
RETRY_CYCLES = 10.0

PHASE_ROW = harmonics.WORK_ROWS + 4
WAVE_ROW = PHASE_ROW + 4  # one for each component


@kernel
def follow_components(e: Record, tape: Floats, cosines: Floats, scratch: Record, work: Floats) -> None:
    """Predict the newest hop from every component, and correct each by what is left."""
    start = e.length - e.hop
    left, own = work[PHASE_ROW + 2, : e.hop], work[PHASE_ROW + 3, : e.hop]
    for i in range(e.hop):
        left[i] = tape[CLEAN, start + i] - tape[BASELINE, start - 1]
    for k in range(e.components):
        wave = work[WAVE_ROW + k, : e.hop]
        _predict(e, e.tracks[k])
        _wave(e, e.tracks[k], e.fits[k].coefficients[:], e.fits[k].order, e.ahead_hops, wave, work)
        for i in range(e.hop):
            left[i] -= wave[i]
    sound = condition.all_sound(tape[FAULT, start:])
    e.track_noise = follow(e.track_noise, dot(left, left) / e.hop, 0.05)
    for k in range(e.components):
        track, wave = e.tracks[k], work[WAVE_ROW + k, : e.hop]
        for i in range(e.hop):
            own[i] = left[i] + wave[i]
        spectrum.feed(e, e.spectra[k], own)
        spectrum.track(e, e.spectra[k], cosines, work)
        if track.active and e.fits[k].order and not e.ended:
            _test_lock(e, track, own, wave)
            if sound and track.age > e.ahead_hops + 1.5 / track.frequency:
                _correct(e, track, e.fits[k], left, wave, scratch, work)
        _supervise(e, k)


@kernel
def _predict(e: Record, track: Record) -> None:
    n = e.ahead_hops + 2
    for row in (
        track.phases[:n],
        track.with_phase[:n],
        track.with_frequency[:n],
        track.amplitudes[:n],
        track.with_amplitude[:n],
    ):
        slide(row, 1)
    track.age += 1
    if not track.active:
        return
    walk = FREQUENCY_WALK**2 * track.frequency**3
    for j in range(n):
        track.with_phase[j] += track.with_frequency[j]
    track.with_frequency[n - 1] += track.frequency_variance
    track.with_phase[n - 1] += track.with_frequency[n - 1] + walk / 3
    track.with_frequency[n - 1] += walk / 2
    track.frequency_variance += walk
    track.phases[n - 1] += track.frequency
    track.with_amplitude[n - 1] += (AMPLITUDE_WALK * track.amplitudes[n - 1]) ** 2 * track.frequency


@kernel
def _wave(e: Record, track: Record, coefficients: Floats, order: int, first: int, wave: Floats, work: Floats) -> None:
    """A·s(φ) from the start of hop `first` after the published one. Leaves φ and A in their rows of `work`."""
    phase, amplitude = work[PHASE_ROW, : len(wave)], work[PHASE_ROW + 1, : len(wave)]
    for hop in range(len(wave) // e.hop):
        j = first + hop
        turn, growth = (
            (track.phases[j + 1] - track.phases[j]) / e.hop,
            (track.amplitudes[j + 1] - track.amplitudes[j]) / e.hop,
        )
        for i in range(e.hop):
            phase[hop * e.hop + i], amplitude[hop * e.hop + i] = (
                track.phases[j] + i * turn,
                track.amplitudes[j] + i * growth,
            )
    harmonics.synthesize(coefficients, order if track.active else 0, phase, wave, work)
    for i in range(len(wave)):
        wave[i] *= amplitude[i]


@kernel
def _correct(e: Record, track: Record, fit: Record, left: Floats, wave: Floats, scratch: Record, work: Floats) -> None:
    """One Gauss-Newton step on the hop's phase, with every harmonic, and one on its amplitude."""
    n, slope = e.ahead_hops + 2, work[harmonics.WORK_ROWS, : e.hop]
    for k in range(1, fit.order + 1):
        scratch.slope[0, k], scratch.slope[1, k] = (
            -2 * math.pi * k * fit.coefficients[1, k],
            2 * math.pi * k * fit.coefficients[0, k],
        )
    _wave(e, track, scratch.slope[:], fit.order, e.ahead_hops, slope, work)
    noise = max(e.track_noise, 0.3 * dot(left, left) / e.hop, 1e-5 * fit.power, 1e-150)
    information = dot(slope, slope) / noise
    # The hop measures the phase at its middle: the newest phase less half a hop's turn.
    with_frequency = track.with_frequency[n - 1] - 0.5 * track.frequency_variance
    with_phase = track.with_phase[n - 1] - 0.5 * track.with_frequency[n - 1]
    spread = 1.0 + information * (with_phase - 0.5 * with_frequency)
    step, shrink = dot(slope, left) / noise / spread, information / spread
    for j in range(n):
        shared = track.with_phase[j] - 0.5 * track.with_frequency[j]
        track.phases[j] += shared * step
        track.with_phase[j] -= shared * with_phase * shrink
        track.with_frequency[j] -= shared * with_frequency * shrink
    low, high = e.profile.band_hz[0] * e.hop / e.fs, e.profile.band_hz[1] * e.hop / e.fs
    track.frequency = clip(track.frequency + with_frequency * step, 0.8 * low, 1.2 * high)
    track.frequency_variance -= with_frequency * with_frequency * shrink
    size, variance = track.amplitudes[n - 1], track.with_amplitude[n - 1]
    information = dot(wave, wave) / (size * size * noise)
    step = dot(wave, left) / (size * noise) / (1.0 + information * variance)
    for j in range(n):
        track.amplitudes[j] = max(track.amplitudes[j] + track.with_amplitude[j] * step, 0.01)
        track.with_amplitude[j] /= 1.0 + information * variance


@kernel
def _test_lock(e: Record, track: Record, own: Floats, wave: Floats) -> None:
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
    least = 0.3 if e.tracks[e.components - 1].locked or e.components == 1 else -0.5
    going = track.fast[0] > least * track.fast[1] and track.amplitudes[e.ahead_hops + 1] > 0.15
    needed = max(LOCK_SHARE, 8.0 * slow / e.hop)
    if not going or share < 0.5 * needed:
        track.locked, track.steady = False, 0.0
    elif share > needed:
        track.steady += 1
        # Everything in the look-ahead, and so the hop to be published, must have been seen to cycle.
        track.locked |= track.steady > max(e.ahead_hops, 2.0 / track.frequency)
        e.warming &= not track.locked


@kernel
def _supervise(e: Record, k: int) -> None:
    """Start a track on the ridge, and start it again if it does not lock or the ridge stays elsewhere."""
    track, ridge = e.tracks[k], e.spectra[k].ridge_hz * e.hop / e.fs
    settle = SETTLE_WINDOWS * e.profile.spectrum_s * e.fs / e.hop
    if condition.interrupted(e) or (k > 0 and not (track.locked or e.tracks[k - 1].locked)):
        track.active, track.locked, track.age = False, False, 0.0
        return
    if track.active:
        track.mean_frequency += (track.frequency - track.mean_frequency) * min(
            2 * e.hop / (e.profile.rate_s * e.fs), 1.0
        )
        ratio = max(ridge / track.frequency, track.frequency / ridge)
        # A shape that predicts well is left alone, unless it is a harmonic or a multiple of the ridge's cycle.
        elsewhere = ratio > 1.2 and (not track.steady or abs(ratio - round(ratio)) < 0.04 * ratio)
        track.astray = track.astray + 1 + (elsewhere and not track.steady) if elsewhere or not track.steady else 0.0
        if track.astray < e.ahead_hops + RETRY_CYCLES / min(track.frequency, ridge) * (1 + track.locked):
            return
    elif track.age < settle:
        return
    n, now = e.ahead_hops + 2, track.phases[0]
    track.active, track.locked, track.age, track.astray, track.steady = True, False, 0.0, 0.0, 0.0
    track.frequency = track.mean_frequency = ridge
    track.frequency_variance = (RIDGE_ERROR * ridge) ** 2
    for j in range(n):
        track.phases[j], track.amplitudes[j] = now + j * ridge, 1.0
        track.with_phase[j] = track.with_frequency[j] = track.with_amplitude[j] = 0.0
    fill(track.slow[:], 0.0)
    fill(track.fast[:], 0.0)
    fitting.restart(e, e.fits[k], e.hop / ridge)


@kernel
def draw_components(e: Record, tape: Floats, out: Floats, work: Floats) -> None:
    """Write MODEL and TRUST from the published hop on, and each component's rows of the output."""
    model = tape[MODEL, e.out :]
    fill(model, 0.0)
    e.shown, strongest = -1, 0.0
    for k in range(e.components):
        track, fit, wave = e.tracks[k], e.fits[k], work[WAVE_ROW + k, : len(model)]
        _wave(e, track, fit.coefficients[:], fit.order, 0, wave, work)
        if track.locked:
            for i in range(len(model)):
                model[i] += wave[i]
            if fit.power * track.amplitudes[0] ** 2 > strongest:
                e.shown, strongest = k, fit.power * track.amplitudes[0] ** 2
        if e.components > 1:
            _describe(e, k, out[COMPONENT_ROWS * (1 + _rank(e, k)) :], work)
        if k == max(e.shown, 0):
            _describe(e, k, out, work)
    fill(tape[TRUST, e.out :], 1.0 if e.shown >= 0 else 0.0)


@kernel
def _rank(e: Record, k: int) -> int:
    """The component's place by rising fundamental. Those not locked come last."""
    own, rank = e.tracks[k].mean_frequency if e.tracks[k].locked else math.inf, 0
    for j in range(e.components):
        other = e.tracks[j].mean_frequency if e.tracks[j].locked else math.inf
        rank += other < own or (other == own and j < k)
    return rank


@kernel
def _describe(e: Record, k: int, out: Floats, work: Floats) -> None:
    track = e.tracks[k]
    for i in range(e.hop):
        out[OUT_MODEL, i] = work[WAVE_ROW + k, i] if track.locked else 0.0
        out[OUT_PHASE, i] = work[PHASE_ROW, i]
        out[OUT_AMPLITUDE, i] = work[PHASE_ROW + 1, i] if track.locked else 0.0
        out[OUT_RATE, i] = 60.0 * e.fs / e.hop * track.mean_frequency if track.locked else math.nan
        out[OUT_ORDER, i] = e.fits[k].order if track.locked else 0.0


@kernel
def teach_components(e: Record, tape: Floats, scratch: Record, work: Floats) -> None:
    """Add the published hop, less the other components, to each one's sums, and refit it."""
    if not condition.all_sound(tape[FAULT, e.out : e.out + e.hop]):
        return
    x = work[PHASE_ROW + 2, : e.hop]
    for k in range(e.components):
        track, fit, wave = e.tracks[k], e.fits[k], work[WAVE_ROW + k, : e.hop]
        if not track.active:
            continue
        _wave(e, track, fit.coefficients[:], fit.order, 0, wave, work)
        for i in range(e.hop):
            x[i] = tape[CLEAN, e.out + i] - tape[BASELINE, e.out + i] - tape[MODEL, e.out + i] + track.locked * wave[i]
        fitting.learn(e, fit, work[PHASE_ROW, : e.hop], work[PHASE_ROW + 1, : e.hop], x, wave, work)
        fitting.refit(e, fit, scratch, work)
        # Only the product of amplitude and shape is seen. Slowly hand size to the shape, so that A stays near 1.
        growth = 1.0 + (min(track.amplitudes[0], 3.0) - 1.0) * e.hop / (e.profile.window_s * e.fs)
        fitting.rescale(fit, growth)
        for j in range(e.ahead_hops + 2):
            track.amplitudes[j] /= growth
        if abs(e.hop / track.mean_frequency - fit.cycle) >= 0.1 * fit.cycle and fit.order:
            fitting.recut(e, fit, e.hop / track.mean_frequency, scratch, work)
