"""When a candidate must be decided, and whether it can be a beat at all."""

from __future__ import annotations

from streamwsf.dsp.jit import Floats, kernel
from streamwsf.engine.beats.sequence import Beat, BeatSequence, beat_at
from streamwsf.engine.detection import detector
from streamwsf.engine.detection.detector import FIRST_LAG, LAGS, Detector
from streamwsf.engine.stream import VALID, Stream, time_at

DEADLINE_MARGIN = 0.35  # share of a matched stretch: a decision is due before the output comes this close to a beat


@kernel
def deadline(d: Detector, s: Stream) -> float:
    """The decision deadline. Up to this time the detector will revise nothing more, or the output needs a decision."""
    due = time_at(s, s.out + s.hop) + DEADLINE_MARGIN * s.profile.match_s * s.fs
    return max(detector.time_of(d, s.now, d.extractor.frames - FIRST_LAG - LAGS), due)


@kernel
def possible(beat: Beat, sequence: BeatSequence, s: Stream, faults: Floats) -> bool:
    """No beat lies in a gap, or sooner after the last than the band allows."""
    too_soon = beat.time - beat_at(sequence, sequence.count - 1).time < 0.75 * s.fs / s.profile.band_hz[1]
    return not (_in_gap(s, faults, beat.seen) or (sequence.count > 0 and too_soon))


@kernel
def _in_gap(s: Stream, faults: Floats, time: float) -> bool:
    """A few samples that are missing hide no beat."""
    place, half = int(time) - time_at(s, 0), int(0.1 * s.profile.match_s * s.fs)
    valid = 0
    for at in (place - half, place, place + half):
        valid += faults[min(max(at, 0), s.length - 1)] == VALID
    return valid == 0
