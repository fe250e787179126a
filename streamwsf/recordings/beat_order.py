"""The beats of a recording's profiles, in one order of time."""

import logging
import math

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.beats import BEATS
from streamwsf.io.chunk import Chunk, join
from streamwsf.service.sinks import AnyOutput, HeartOutput

log = logging.getLogger(__name__)


class BeatOrder:
    """Profiles have different delays, so a beat waits until the slowest has come as far."""

    def __init__(self) -> None:
        self._waiting = [Chunk.empty(BEATS)]
        self._reached: dict[str, float] = {}
        self._without: list[str] = []

    def add(self, output: AnyOutput) -> None:
        rows = output.values if isinstance(output, HeartOutput) else output.raw
        if output.name not in self._reached:  # Its first output announces its streams.
            if output.beats is None:
                self._without += [label for label in rows.layout.channels if label not in self._without]
                return
            self._reached[output.name] = -math.inf
        if len(rows):
            self._reached[output.name] = float(rows.times[-1])
        if output.beats is not None:
            self._waiting.append(output.beats)

    def check(self) -> None:
        """Once the streams are announced: say which channels have no beats, and refuse if none has."""
        labels = ", ".join(map(repr, self._without))
        cause = "the generic profile has none, nor has a channel that is split into --components"
        if not self._reached:
            raise InputError(
                f"There are no beats to write for {labels}: {cause}. "
                "Use the profile ecg, ppg or resp with one component, or leave out --beats."
            )
        if labels:
            log.warning("No beats are written for %s: %s.", labels, cause)

    def pop(self, ended: bool) -> Chunk:
        """The beats that no later output can precede."""
        beats = join(self._waiting)
        ready = beats.times <= (math.inf if ended else min(self._reached.values()))
        self._waiting, beats = [beats[~ready]], beats[ready]
        order = np.lexsort((beats.samples[:, 0], beats.times))
        return Chunk(BEATS, beats.samples[order], beats.times[order])
