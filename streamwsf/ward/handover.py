"""Keeping a beat from being published twice when its bed moves."""

import math

import numpy as np

from streamwsf.io.beats import HEART_CHANNEL
from streamwsf.io.chunk import Chunk
from streamwsf.service.clock.timeline import MAX_GAP_S

_SAME_BEAT_S = 0.1  # Two engines time one beat closer than this, and no two beats are as close.
_SAME_HEARTBEAT_S = 0.17  # The same for a pooled heart, of which one engine may have only the pulse to go by.


class Handover:
    """For one stream of beats. A new worker may be given samples that the last one had too."""

    def __init__(self) -> None:
        self._run = ""
        self._last: dict[float, float] = {}  # The time of each channel's last beat,
        self._taken_until: dict[float, float] = {}  # and up to when the workers before this one have spoken for it.
        self._floor = -math.inf

    def new_beats(self, run: str, beats: Chunk) -> Chunk:
        """Those of a worker's beats that follow all that earlier workers gave."""
        if run != self._run:
            self._run, self._floor = run, max(self._last.values(), default=-math.inf)
            self._taken_until = {channel: time + _same_beat_s(channel) for channel, time in self._last.items()}
        if self._floor - beats.times[0] >= MAX_GAP_S:  # Further back than this, the source's clock was set.
            self._last, self._taken_until, self._floor = {}, {}, -math.inf
        taken_until = [self._taken_until.get(channel, -math.inf) for channel in beats.samples[:, 0].tolist()]
        beats = beats[beats.times > np.maximum(taken_until, self._floor)]
        self._last.update(zip(beats.samples[:, 0].tolist(), beats.times.tolist(), strict=True))
        if len(beats) and beats.times[-1] > self._floor + _same_beat_s(beats.samples[-1, 0]):
            self._taken_until, self._floor = {}, -math.inf
        return beats


def _same_beat_s(channel: float) -> float:
    return _SAME_HEARTBEAT_S if channel == HEART_CHANNEL else _SAME_BEAT_S
