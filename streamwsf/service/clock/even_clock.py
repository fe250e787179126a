"""Timestamps without their jitter, so that one stream can be read at another's moments."""

import numpy as np
from numpy.typing import NDArray

from streamwsf.service.clock.cadence import Cadence

_MOST_SLEW = 0.05  # Of the spacing. The line moves as it is learned, and the samples must follow it without a step.


class EvenClock:
    """For one unbroken run of samples. Stamps that are even already stay as they are."""

    def __init__(self, fs: float) -> None:
        self._cadence = Cadence(fs)
        self._last: float | None = None

    @property
    def period_s(self) -> float:
        return self._cadence.period_s

    def times(self, stamps: NDArray[np.float64]) -> NDArray[np.float64]:
        """When the next samples were taken, on the line through the earliest stamps."""
        self._cadence.add(stamps)
        steps_s = self.period_s * np.arange(1, len(stamps) + 1)
        if self._last is None:
            self._last = float((stamps - steps_s).min())
        if (following := self._cadence.next_stamp()) is not None:
            steps_s *= np.clip((following - self.period_s - self._last) / steps_s[-1], 1 - _MOST_SLEW, 1 + _MOST_SLEW)
        times = self._last + steps_s
        self._last = float(times[-1])
        return times
