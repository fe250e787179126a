"""A bank of real artefact, cut from recordings: what is left of a noisy lead once its heart is taken out."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, signal

from streamwsf.dsp.jit import Floats
from streamwsf.training.corpus import Recording
from streamwsf.training.scene import FS, Scene, centred_band, placed

UNDER_COMPLEX_HZ = 6.0  # only what is slower is kept around a complex, so that none of it stays in the noise
LOUD = 0.6  # the least RMS of what is kept, over that of the lead's median beat
ALIKE = 0.85  # the correlation with their median that all of a lead's beats need, if they are to time the other leads
OVERLAP = round(0.25 * FS)


def joined(pieces: list[Floats]) -> Floats:
    """One recording, in which each piece has unit size and fades into the next."""
    x, at = np.zeros(sum(len(piece) - OVERLAP for piece in pieces) + OVERLAP), 0
    for piece in pieces:
        fade = np.sqrt(signal.windows.tukey(len(piece), 2 * OVERLAP / len(piece)))
        x[at : at + len(piece)] += fade * piece / (piece.std() + 1e-12)
        at += len(piece) - OVERLAP
    return x


def _without_heart(lead: Floats, beats: Floats) -> tuple[Floats, float]:
    """The lead less its median beat, and that beat's RMS."""
    x, at = centred_band(lead, 0.4, 115), np.round(beats).astype(int)
    before, after = (round(share * min(np.median(np.diff(at)), FS)) for share in (0.35, 0.65))
    whole = np.pad(x, (before, after), "constant", constant_values=np.nan)[at[:, None] + np.arange(before + after)]
    shape = np.nanmedian(whole, axis=0) * signal.windows.tukey(before + after, 0.1)
    left = x - placed(shape, before, beats, np.ones(len(at)), len(x))
    near = np.minimum(placed(signal.windows.tukey(61, 0.4), 30, beats, np.ones(len(at)), len(x)), 1.0)
    slow = signal.sosfiltfilt(signal.butter(3, UNDER_COMPLEX_HZ, fs=FS, output="sos"), left)
    return left + near * (slow - left), float(shape.std())


def _regular(beats: Floats, length: int) -> bool:
    """Whether no beat can have been missed, or be an early one of another shape."""
    intervals = np.diff(beats)
    ends = max(beats[0], length - beats[-1]) if len(beats) else np.inf
    return len(beats) > 3 and intervals.max() < 1.45 * intervals.min() and ends < 1.3 * intervals.max()


def _timing(leads: Floats) -> Floats | None:
    """The beats of the lead in which they are most alike, by the peaks of the QRS band's energy."""
    best, found = ALIKE, None
    for lead in centred_band(leads, 5, 25).T:
        energy = ndimage.gaussian_filter1d(lead**2, 0.02 * FS)
        beats = signal.find_peaks(energy, height=0.3 * np.quantile(energy, 0.98), distance=0.3 * FS)[0]
        if len(beats) > 5 and _regular(beats, len(lead)):
            shapes = np.pad(lead, 40)[beats[1:-1, None] + np.arange(81)]
            alike = np.corrcoef(np.median(shapes, axis=0), shapes)[0].min()
            best, found = (alike, beats.astype(float)) if alike > best else (best, found)
    return found


def from_twelve_leads(recording: Recording) -> list[Floats]:
    """The noisy leads of a short record, timed by a clean one. Those that are flat or clipped are left out."""
    leads = recording.resampled(FS, list(range(len(recording.channels))))
    beats = _timing(leads)
    if beats is None:
        return []
    moving = (np.diff(recording.x, axis=0) == 0).mean(axis=0) < 0.5
    pieces = (_without_heart(lead, beats) for lead in leads.T[moving])
    return [left for left, size in pieces if left.std() > LOUD * size]


def from_labelled(scene: Scene) -> list[Floats]:
    """The noisy stretches of each lead, in which the beats are known and regular."""
    found = []
    for lead in scene.x.T if len(scene.beats) > 5 else ():
        left, size = _without_heart(lead, scene.beats)
        loud = ndimage.uniform_filter1d(left**2, round(3 * FS)) > (LOUD * size) ** 2
        for (run,) in ndimage.find_objects(ndimage.label(loud & (scene.known > 0))[0]):
            for piece in np.array_split(
                np.arange(run.start, run.stop), max((run.stop - run.start) // round(6 * FS), 1)
            ):
                beats = scene.beats[(scene.beats >= piece[0]) & (scene.beats <= piece[-1])] - piece[0]
                if len(piece) > 3 * FS and _regular(beats, len(piece)):
                    found.append(left[piece])
    return found


def from_muscles(recording: Recording) -> list[Floats]:
    """Each channel of a surface EMG."""
    channels = recording.resampled(FS, list(range(len(recording.channels))))
    return [x for x in centred_band(channels, 0.4, 115).T if len(x) > 3 * FS and x.std() > 0]
