"""Tracks from cycles that are timed one by one: the live engine's anchors, found with a long delay."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from streamwsf.dsp.jit import Floats
from streamwsf.engine.denoiser import Denoiser
from streamwsf.engine.profiles import PROFILES, Profile
from streamwsf.offline.model import Mask, Progress, Track, Tracking, no_rhythm, part_of
from streamwsf.offline.regression import SingleFit, wave

DELAY_FACTOR = 3.0
"""Times the profile's live delay."""
REHEARSAL_WINDOWS = 1.0
"""The engine first sees this many of its memories of the opening, so that it meets the first cycle prepared."""
PIECE = 1 << 16
FEWEST_CYCLES = 4
RATE_CYCLES = 9
RIGID_BEFORE, RIGID_AFTER = 0.3, 0.5
"""The shares of a usual cycle around its anchor in which an ECG's phase runs at one speed."""
LIKENESS = 0.8
"""A cycle that correlates less than this with the usual shape is of another kind, and stays out of the fit."""
LIKENESS_ORDER = 40
FIELDS = ("denoised", "model", "baseline", "phase", "amplitude", "rate")


def track(
    x: Floats, known: Mask, fs: float, profile: str, band_hz: tuple[float, float], components: int, progress: Progress
) -> Tracking:
    """Each component is the rhythm that the engine finds in what the earlier ones leave."""
    tracks, usable, drawn = [], known.copy(), np.zeros(len(x))
    for i in range(components):
        share = part_of(progress, i / components, (i + 1) / components)
        live = _run(np.where(known, x - drawn, np.nan), fs, profile, band_hz, share)
        found, alike = _usual_cycles(live, known, fs, PROFILES[profile], i, components > 1)
        tracks.append(found)
        usable &= alike
        denoised, drawn = drawn + np.nan_to_num(live["denoised"]), drawn + np.nan_to_num(live["model"])
    if not usable.any():
        raise no_rhythm(components - 1)
    return Tracking(tracks, np.nan_to_num(live["baseline"]), usable, denoised)


def _run(x: Floats, fs: float, profile: str, band_hz: tuple[float, float], progress: Progress) -> dict[str, Floats]:
    usual = PROFILES[profile]
    denoiser = Denoiser(fs, profile, band_hz=band_hz, delay_s=DELAY_FACTOR * usual.delay_s)
    # The gap keeps the jump back to the start from being taken for part of the signal.
    rehearsal = np.r_[x[: round(REHEARSAL_WINDOWS * usual.window_s * fs)], np.full(round(usual.delay_s * fs), np.nan)]
    blocks = [denoiser.process(rehearsal)]
    for at in range(0, len(x), PIECE):
        blocks.append(denoiser.process(x[at : at + PIECE]))
        progress(at / len(x))
    blocks.append(denoiser.flush())
    return {name: np.concatenate([getattr(block, name) for block in blocks])[len(rehearsal) :] for name in FIELDS}


def _usual_cycles(
    live: dict[str, Floats], known: Mask, fs: float, profile: Profile, component: int, crowded: bool
) -> tuple[Track, Mask]:
    """The track, with no amplitude in cycles of another shape, and the samples where it has one."""
    phase, amplitude, model = (np.nan_to_num(live[name]) for name in ("phase", "amplitude", "model"))
    before = np.flatnonzero((np.diff(np.floor(phase)) == 1) & (amplitude[1:] > 0) & (amplitude[:-1] > 0))
    frequency = live["rate"] / (60 * fs)
    if len(before) < FEWEST_CYCLES or not np.isfinite(frequency[known]).any():
        raise no_rhythm(component)
    anchors = before + (np.floor(phase[before + 1]) - phase[before]) / (phase[before + 1] - phase[before])
    period = float(np.median(np.diff(anchors)))
    if crowded:
        # A beat under another component's complex is often lost, and one of that component's may be taken for its own.
        # That moves a mean rate, but not a median.
        intervals = ndimage.median_filter(np.diff(anchors), RATE_CYCLES, mode="mirror")
        frequency = np.where(np.isnan(frequency), np.nan, np.interp(np.arange(len(phase)), anchors[1:], 1 / intervals))
    if profile.has_qrs:
        phase = rigid_phase(anchors, period, len(phase))
    cycles = np.searchsorted(anchors[1:] - RIGID_BEFORE * np.minimum(np.diff(anchors), period), np.arange(len(phase)))
    alike = drawn = known & (amplitude > 0)
    for _ in range(2):
        fit = SingleFit(model, alike, Track(amplitude, phase, frequency), min(LIKENESS_ORDER, int(period / 2)))
        usual = amplitude * wave(fit.shapes(fit.tops)[0], phase)
        both, ours, theirs = (np.bincount(cycles, values) for values in (usual * model, usual**2, model**2))
        likeness = both / np.sqrt(ours * theirs + 1e-300)
        # Where two shapes take turns, neither is like their mean: the closer third of the cycles then sets the shape.
        alike = drawn & (likeness >= min(LIKENESS, np.quantile(likeness, 2 / 3)))[cycles]
    return Track(amplitude * alike, phase, frequency), alike


def rigid_phase(anchors: Floats, period: float, length: int) -> Floats:
    """A whole number at each anchor, one turn in `period` around it, and whatever speed is needed between.

    The engine's own phase will not do for one shape over a whole recording: its speed follows the rate.
    """
    room = np.minimum(np.diff(anchors), period)
    turns = np.arange(len(anchors))
    before, after = np.r_[period / 2, RIGID_BEFORE * room], np.r_[RIGID_AFTER * room, period / 2]
    times = np.column_stack([anchors - before, anchors + after]).ravel()
    return np.interp(
        np.arange(length), times, np.column_stack([turns - before / period, turns + after / period]).ravel()
    )
