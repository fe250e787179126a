"""Step 4 for smooth signals: a fixed-lag Kalman smoother locks one component's phase and amplitude to its shape."""

from __future__ import annotations

import math

from streamwsf.dsp import harmonics
from streamwsf.dsp.basics import clip, dot, fill, follow, slide
from streamwsf.dsp.jit import Floats, Record, kernel

# Relative change of the frequency in one cycle: at first, and the bounds within which it is learned.
FIRST_WALK, LEAST_WALK, MOST_WALK = 0.025, 0.008, 0.06
AMPLITUDE_WALK = 0.015
RIDGE_ERROR = 0.03

PHASE_ROW, AMPLITUDE_ROW = harmonics.WORK_ROWS + 2, harmonics.WORK_ROWS + 3


@kernel
def start(e: Record, track: Record, frequency: float) -> None:
    """Run freely at `frequency`, in cycles a hop, until there is a shape to lock to."""
    now = track.phases[0]
    track.active, track.age, track.walk, track.noise, track.lean = True, 0.0, FIRST_WALK, 0.0, 0.0
    track.frequency = track.mean_frequency = frequency
    track.frequency_variance = (RIDGE_ERROR * frequency) ** 2
    for j in range(e.ahead_hops + 2):
        track.phases[j], track.amplitudes[j] = now + j * frequency, 1.0
        track.with_phase[j] = track.with_frequency[j] = track.with_amplitude[j] = track.present[j] = 0.0
    fill(track.slow[:], 0.0)
    fill(track.fast[:], 0.0)


@kernel
def predict(e: Record, track: Record) -> None:
    """Move on by one hop."""
    n = e.ahead_hops + 2
    for row in (
        track.phases,
        track.with_phase,
        track.with_frequency,
        track.amplitudes,
        track.with_amplitude,
        track.present,
    ):
        slide(row[:n], 1)
    track.age += 1
    if not track.active:
        return
    walk = track.walk**2 * track.frequency**3
    for j in range(n):
        track.with_phase[j] += track.with_frequency[j]
    track.with_frequency[n - 1] += track.frequency_variance
    track.with_phase[n - 1] += track.with_frequency[n - 1] + walk / 3
    track.with_frequency[n - 1] += walk / 2
    track.frequency_variance += walk
    track.phases[n - 1] += track.frequency
    track.with_amplitude[n - 1] += (AMPLITUDE_WALK * track.amplitudes[n - 1]) ** 2 * track.frequency
    track.mean_frequency += (track.frequency - track.mean_frequency) * min(2 * e.hop / (e.profile.rate_s * e.fs), 1.0)


@kernel
def between_hops(e: Record, ends: Floats, out: Floats) -> None:
    """One value a sample, from values at the hops' ends."""
    for hop in range(len(out) // e.hop):
        piece, first, step = out[hop * e.hop :], ends[hop], (ends[hop + 1] - ends[hop]) / e.hop
        for i in range(e.hop):
            piece[i] = first + i * step


@kernel
def render(e: Record, track: Record, coefficients: Floats, order: int, first: int, wave: Floats, work: Floats) -> None:
    """A·s(φ) from the start of hop `first` after the published one. Leaves φ and A in their rows of `work`."""
    phase, amplitude = work[PHASE_ROW, : len(wave)], work[AMPLITUDE_ROW, : len(wave)]
    between_hops(e, track.phases[first:], phase)
    between_hops(e, track.amplitudes[first:], amplitude)
    harmonics.synthesize(coefficients, order if track.active else 0, phase, wave)
    for i in range(len(wave)):
        wave[i] *= amplitude[i]


@kernel
def correct(e: Record, track: Record, fit: Record, left: Floats, wave: Floats, scratch: Record, work: Floats) -> None:
    """Explain some of what the predicted `wave` has `left` of the newest hop."""
    slope, power = work[harmonics.WORK_ROWS, : e.hop], dot(left, left) / e.hop
    for k in range(1, fit.order + 1):
        scratch.slope[0, k] = -2 * math.pi * k * fit.coefficients[1, k]
        scratch.slope[1, k] = 2 * math.pi * k * fit.coefficients[0, k]
    render(e, track, scratch.slope[:], fit.order, e.ahead_hops, slope, work)
    track.noise = follow(track.noise, power, min(0.4 * track.frequency, 0.1))
    noise = max(track.noise, 0.3 * power, 1e-5 * fit.power, 1e-150)
    _correct_phase(e, track, dot(slope, left) / noise, dot(slope, slope) / noise)
    n = e.ahead_hops + 2
    size, variance = track.amplitudes[n - 1], track.with_amplitude[n - 1]
    spread = 1.0 + variance * dot(wave, wave) / (size * size * noise)
    step = dot(wave, left) / (size * noise) / spread
    for j in range(n):
        track.amplitudes[j] = max(track.amplitudes[j] + track.with_amplitude[j] * step, 0.01)
        track.with_amplitude[j] /= spread


@kernel
def _correct_phase(e: Record, track: Record, score: float, information: float) -> None:
    """One Gauss-Newton step, with every harmonic. The hop measures the phase at its middle."""
    n = e.ahead_hops + 2
    with_frequency = track.with_frequency[n - 1] - 0.5 * track.frequency_variance
    with_phase = track.with_phase[n - 1] - 0.5 * track.with_frequency[n - 1]
    spread = 1.0 + information * (with_phase - 0.5 * with_frequency)
    step, shrink = score / spread, information / spread
    for j in range(n):
        shared = track.with_phase[j] - 0.5 * track.with_frequency[j]
        track.phases[j] += shared * step
        track.with_phase[j] -= shared * with_phase * shrink
        track.with_frequency[j] -= shared * with_frequency * shrink
    low, high = e.profile.band_hz[0] * e.hop / e.fs, e.profile.band_hz[1] * e.hop / e.fs
    track.frequency = clip(track.frequency + with_frequency * step, 0.8 * low, 1.2 * high)
    track.frequency_variance -= with_frequency * with_frequency * shrink
    # Corrections that keep leaning one way mean that the frequency moves faster than assumed; the reverse, slower.
    surprise, pace = clip(score / math.sqrt(information * spread + 1e-150), -3.0, 3.0), min(track.frequency, 0.5)
    agreement = surprise * track.lean / math.sqrt(pace)
    track.walk = clip(track.walk * math.exp(0.3 * pace * (agreement - 0.1)), LEAST_WALK, MOST_WALK)
    track.lean += pace * (surprise - track.lean)
