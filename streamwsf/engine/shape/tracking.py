"""A fixed-lag Kalman smoother that locks one component's phase and amplitude to its shape."""

from __future__ import annotations

import math
from typing import Annotated

from streamwsf.dsp import harmonics
from streamwsf.dsp.basics import clip, dot, fill, follow, slide
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.records import Record
from streamwsf.engine.settings import MAX_AHEAD_HOPS
from streamwsf.engine.shape.fitting import Fit, Scratch
from streamwsf.engine.stream import Stream

ENDS = MAX_AHEAD_HOPS + 2
# Relative change of the frequency in one cycle: at first, and the bounds within which it is learned.
FIRST_WALK, LEAST_WALK, MOST_WALK = 0.025, 0.008, 0.06
AMPLITUDE_WALK = 0.015
RIDGE_ERROR = 0.03


class Track(Record):
    active: bool
    locked: bool
    age: float  # hops since it was started or stopped
    hops_off_ridge: float  # hops for which the ridge has been elsewhere, or the lock lost
    steady: float  # hops for which the test for a lock has been passed
    frequency: float  # cycles a hop
    mean_frequency: float
    frequency_variance: float
    phases: Annotated[Floats, ENDS]  # at the hops' ends, from the published hop's start to now
    with_phase: Annotated[Floats, ENDS]  # their covariance with the newest phase
    with_frequency: Annotated[Floats, ENDS]
    amplitudes: Annotated[Floats, ENDS]
    with_amplitude: Annotated[Floats, ENDS]
    present: Annotated[Floats, ENDS]  # 1 where it was locked
    shown_turn: float  # mean cycles a hop, up to the published hop
    walk: float  # relative change of the frequency in one cycle
    bias: float  # recent mean of the phase corrections, in standard deviations
    noise: float
    drift: float
    drift_slope: float
    slow: Annotated[Floats, 3]  # running means of x·model, model² and x²
    fast: Annotated[Floats, 2]


@kernel
def start(track: Track, s: Stream, frequency: float) -> None:
    """Run freely at `frequency`, in cycles a hop, until there is a shape to lock to."""
    now = track.phases[0]
    track.active, track.age, track.walk, track.noise, track.bias = True, 0.0, FIRST_WALK, 0.0, 0.0
    track.frequency = track.mean_frequency = frequency
    track.frequency_variance = (RIDGE_ERROR * frequency) ** 2
    for j in range(s.ahead_hops + 2):
        track.phases[j], track.amplitudes[j] = now + j * frequency, 1.0
        track.with_phase[j] = track.with_frequency[j] = track.with_amplitude[j] = track.present[j] = 0.0
    fill(track.slow[:], 0.0)
    fill(track.fast[:], 0.0)


@kernel
def predict(track: Track, s: Stream) -> None:
    """Move on by one hop."""
    n = s.ahead_hops + 2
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
    track.mean_frequency += (track.frequency - track.mean_frequency) * min(2 * s.hop / (s.profile.rate_s * s.fs), 1.0)


@kernel
def between_hops(s: Stream, ends: Floats, out: Floats) -> None:
    """One value a sample, from values at the hops' ends."""
    for hop in range(len(out) // s.hop):
        piece, first, step = out[hop * s.hop :], ends[hop], (ends[hop + 1] - ends[hop]) / s.hop
        for i in range(s.hop):
            piece[i] = first + i * step


@kernel
def render(
    track: Track, s: Stream, coefficients: Floats, order: int, first: int, wave: Floats, work: Floats
) -> tuple[Floats, Floats]:
    """Write A·s(φ) to `wave`, from the start of hop `first` after the published one. Returns φ and A, in `work`."""
    phase, amplitude = work[0, : len(wave)], work[1, : len(wave)]
    between_hops(s, track.phases[first:], phase)
    between_hops(s, track.amplitudes[first:], amplitude)
    harmonics.synthesize(coefficients, order if track.active else 0, phase, wave)
    for i in range(len(wave)):
        wave[i] *= amplitude[i]
    return phase, amplitude


@kernel
def correct(track: Track, s: Stream, fit: Fit, left: Floats, wave: Floats, scratch: Scratch, work: Floats) -> None:
    """Explain some of what the predicted `wave` has `left` of the newest hop."""
    slope, power = work[0, : s.hop], dot(left, left) / s.hop
    for k in range(1, fit.order + 1):
        scratch.slope[0, k] = -2 * math.pi * k * fit.coefficients[1, k]
        scratch.slope[1, k] = 2 * math.pi * k * fit.coefficients[0, k]
    render(track, s, scratch.slope[:], fit.order, s.ahead_hops, slope, work[1:])
    track.noise = follow(track.noise, power, min(0.4 * track.frequency, 0.1))
    noise = max(track.noise, 0.3 * power, 1e-5 * fit.power, 1e-150)
    _correct_phase(track, s, dot(slope, left) / noise, dot(slope, slope) / noise)
    n = s.ahead_hops + 2
    size, variance = track.amplitudes[n - 1], track.with_amplitude[n - 1]
    spread = 1.0 + variance * dot(wave, wave) / (size * size * noise)
    step = dot(wave, left) / (size * noise) / spread
    for j in range(n):
        track.amplitudes[j] = max(track.amplitudes[j] + track.with_amplitude[j] * step, 0.01)
        track.with_amplitude[j] /= spread


@kernel
def _correct_phase(track: Track, s: Stream, score: float, information: float) -> None:
    """One Gauss-Newton step, with every harmonic. The hop measures the phase at its middle."""
    n = s.ahead_hops + 2
    with_frequency = track.with_frequency[n - 1] - 0.5 * track.frequency_variance
    with_phase = track.with_phase[n - 1] - 0.5 * track.with_frequency[n - 1]
    spread = 1.0 + information * (with_phase - 0.5 * with_frequency)
    step, shrink = score / spread, information / spread
    for j in range(n):
        shared = track.with_phase[j] - 0.5 * track.with_frequency[j]
        track.phases[j] += shared * step
        track.with_phase[j] -= shared * with_phase * shrink
        track.with_frequency[j] -= shared * with_frequency * shrink
    low, high = s.profile.band_hz[0] * s.hop / s.fs, s.profile.band_hz[1] * s.hop / s.fs
    track.frequency = clip(track.frequency + with_frequency * step, 0.8 * low, 1.2 * high)
    track.frequency_variance -= with_frequency * with_frequency * shrink
    # Corrections that keep leaning one way mean that the frequency moves faster than assumed; the reverse, slower.
    innovation, alpha = clip(score / math.sqrt(information * spread + 1e-150), -3.0, 3.0), min(track.frequency, 0.5)
    agreement = innovation * track.bias / math.sqrt(alpha)
    track.walk = clip(track.walk * math.exp(0.3 * alpha * (agreement - 0.1)), LEAST_WALK, MOST_WALK)
    track.bias += alpha * (innovation - track.bias)
