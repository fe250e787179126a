"""RMSSD and SDNN of one channel's beats, brought up to date with each beat."""

import math
from collections import deque
from typing import NamedTuple

WINDOW_S = 300.0  # The usual length of a short-term measurement.
SURE = 0.9  # The least confidence of a beat that counts.
FEWEST = 30  # differences between successive intervals
LEAST_SHARE = 0.5  # of the window's intervals must count, or those that do are no fair sample
_MOST_BEATS = 2000  # More than any heart has in the window.
_TICKS_PER_S = 10**7  # Sums of whole numbers do not drift, however long they run.


class Spread(NamedTuple):
    """The figures as of one beat. They are NaN while they are withheld."""

    counts: bool = False
    """Whether the interval that ends in this beat is among `intervals`."""
    intervals: int = 0
    rmssd_ms: float = math.nan
    sdnn_ms: float = math.nan


class Variability:
    """Over the intervals of the last WINDOW_S that lie between two usual, sure beats.

    A difference is taken only between two such intervals that share a beat.
    """

    def __init__(self) -> None:
        self.latest = Spread()
        self.at = -math.inf
        """The time of the latest beat."""
        self._beats: deque[tuple[float, int, int | None]] = deque()
        """A time, the interval or else 0, and the square of its difference from the one before."""
        self._sound = False
        self._count = self._sum = self._squares = self._steps = self._step_squares = 0

    def add(self, time: float, interval_s: float, usual: bool, confidence: float) -> Spread:
        sound = usual and confidence >= SURE
        before_at, before, _ = self._beats[-1] if self._beats else (math.nan, 0, None)
        # The stamps must agree with the interval, or a beat was lost on its way here.
        counts = sound and self._sound and abs(time - before_at - interval_s) < 0.25 * interval_s < WINDOW_S
        ticks = round(interval_s * _TICKS_PER_S) if counts else 0
        self._sound, self.at = sound, time
        self._beats.append((time, ticks, (ticks - before) ** 2 if ticks and before else None))
        self._tally(self._beats[-1], 1)
        while self._beats[0][0] <= time - WINDOW_S or len(self._beats) > _MOST_BEATS:
            self._tally(self._beats.popleft(), -1)
            first_at, first, step = self._beats[0]
            self._tally((first_at, 0, step), -1)  # Its partner has left the window.
            self._beats[0] = first_at, first, None

        n = self._count
        if self._steps < FEWEST or n < LEAST_SHARE * len(self._beats):
            self.latest = Spread(counts, n)
        else:
            rmssd = math.sqrt(self._step_squares / self._steps)
            sdnn = math.sqrt((n * self._squares - self._sum**2) / (n * (n - 1)))
            self.latest = Spread(counts, n, 1000 * rmssd / _TICKS_PER_S, 1000 * sdnn / _TICKS_PER_S)
        return self.latest

    def _tally(self, beat: tuple[float, int, int | None], sign: int) -> None:
        _, ticks, step = beat
        if ticks:
            self._count += sign
            self._sum += sign * ticks
            self._squares += sign * ticks * ticks
        if step is not None:
            self._steps += sign
            self._step_squares += sign * step
