"""`analyze`: from a recording to its components."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamwsf.dsp import gabor
from streamwsf.dsp.criteria import WANG_C
from streamwsf.dsp.jit import Complexes, Floats
from streamwsf.engine.runtime.samples import as_samples
from streamwsf.engine.settings import CRITERIA, PROFILES, checked_components, choice, positive
from streamwsf.errors import InputError
from streamwsf.offline import anchored, request, ridges, smooth
from streamwsf.offline.model import Mask, Progress, Track, part_of
from streamwsf.offline.regression import Fit, JointFit, SingleFit, draw, wave
from streamwsf.offline.results import Analysis, FittedComponent
from streamwsf.offline.selection import Selector

MOST_ORDER, MOST_JOINT_ORDER = 150, 60
"""Bounds on r_max for one component and for each of several. They keep time in proportion at high sample rates."""
CYCLE_POINTS = 512


def analyze(
    x: ArrayLike,
    fs: float,
    *,
    profile: str | None = None,
    band_hz: tuple[float, float] | None = None,
    method: str = "refined",
    components: int = 1,
    criterion: str = "gcv",
    order: int | Sequence[int] | None = None,
    wang_c: float = WANG_C,
    window_s: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Analysis:
    """Model one channel of a recording as a sum of components A(t)·s(2πφ(t)), and choose the order of each s.

    Args:
        x: The samples, with NaN for a gap.
        fs: Samples per second.
        profile: "ecg", "ppg", "resp" or "generic". It supplies the band, and how "refined" finds the phase.
        band_hz: Bounds of every fundamental. Needed without a profile.
        method: "paper" is Algorithm 1 of Ruiz and Colominas (2022). "refined" locks the phase to every harmonic.
        components: How many oscillations to separate.
        criterion: The one that sets the order: "gcv", "risk", "wang" or "kavalieris". All four are reported.
        order: A fixed order instead, or one for each component by rising fundamental.
        wang_c: The constant in Wang's penalty.
        window_s: The standard deviation of the STFT's window. By default, the one with the least Rényi entropy.
        progress: Called now and then with the share of the work that is done.

    Raises:
        InputError: For settings that cannot work, and for a signal that is flat, too short or without a rhythm.
    """
    fs, wang_c = positive("The sample rate", fs), positive("wang_c", wang_c)
    band_hz, components = request.band_of(profile, band_hz, fs), checked_components(components)
    refine, criterion = choice("method", method, request.METHODS) == "refined", choice("criterion", criterion, CRITERIA)
    fixed = None if order is None else request.checked_orders(order, components)
    window_s = None if window_s is None else request.checked_window(window_s, band_hz)
    report = _rising(progress)

    samples = as_samples(x)
    known = request.known_samples(samples, fs, band_hz)
    mean, scale = samples[known].mean(), samples[known].std()
    centred = np.where(known, samples - mean, 0.0)
    band = band_hz[0] / fs, band_hz[1] / fs
    width = ridges.sharpest_width(centred / scale, known, band, components) if window_s is None else window_s * fs
    noise_variance = gabor.noise_variance(centred, known, width)

    tracked = part_of(report, 0.02, 0.5)
    if refine and profile is not None and _has_anchors(profile, components):
        found = anchored.track(centred / scale, known, fs, profile, band_hz, components, tracked)
    else:
        found = smooth.track(centred / scale, known, band, width, components, refine, tracked)
    tracks = sorted(found.tracks, key=lambda track: float(np.nanmedian(track.frequency[known])))

    level = centred - scale * found.baseline
    fit = _fit(level, known, found.usable, tracks)
    if fixed is not None and any(r > top for r, top in zip(fixed, fit.tops, strict=True)):
        raise InputError(f"The order can be at most {', '.join(map(str, fit.tops))} for this signal. Give a lower one.")
    choices = Selector(fit, level, found.usable, tracks, noise_variance, wang_c).choices(part_of(report, 0.5, 1))
    fitted = tuple(
        _component(shape, tracks[i], {name: chosen.curves[i] for name, chosen in choices.items()}, known, fs)
        for i, shape in enumerate(fit.shapes(fixed or choices[criterion].orders))
    )
    denoised = np.sum([part.model for part in fitted], axis=0) if found.denoised is None else scale * found.denoised
    report(1.0)
    return Analysis(
        fs=fs,
        method=method,
        criterion=criterion,
        band_hz=band_hz,
        window_s=width / fs,
        noise_variance=noise_variance,
        components=fitted,
        orders_by_criterion={name: chosen.orders for name, chosen in choices.items()},
        denoised=np.where(known, denoised, np.nan),
        baseline=np.where(known, mean + scale * found.baseline, np.nan),
    )


def _has_anchors(profile: str, components: int) -> bool:
    """Complexes with quiet between can be picked out of each other. Waves that always overlap cannot."""
    return PROFILES[profile].anchored and (components == 1 or PROFILES[profile].has_qrs)


def _rising(progress: Progress | None) -> Progress:
    """A search may go over its ground again; what the caller sees never falls."""
    most = 0.0

    def report(done: float) -> None:
        nonlocal most
        if progress is not None and done > most:
            most = done
            progress(done)

    return report


def _fit(x: Floats, known: Mask, usable: Mask, tracks: list[Track]) -> Fit:
    most = min(MOST_ORDER if len(tracks) == 1 else MOST_JOINT_ORDER, int(usable.sum()) // (4 * len(tracks)))
    tops = tuple(track.highest_order(known, max(most, 1)) for track in tracks)
    return SingleFit(x, usable, tracks[0], tops[0]) if len(tracks) == 1 else JointFit(x, usable, tracks, tops)


def _component(shape: Complexes, track: Track, curves: dict[str, Floats], known: Mask, fs: float) -> FittedComponent:
    return FittedComponent(
        order=len(shape) - 1,
        coefficients=shape[1:],
        offset=float(shape[0].real),
        cycle=wave(shape, np.arange(CYCLE_POINTS) / CYCLE_POINTS - 0.5),
        curves=curves,
        model=np.where(known, draw(shape, track), np.nan),
        amplitude=np.where(known, track.amplitude, np.nan),
        phase=np.where(known, track.phase, np.nan),
        rate=np.where(known, 60 * fs * track.frequency, np.nan),
    )
