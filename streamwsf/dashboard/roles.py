"""Which channels a pooled heart rests on, and which show another."""

import math
from collections import deque
from collections.abc import Sequence

from streamwsf.engine.results import State

Labels = tuple[str, ...]

_STALE_S = 3.0  # A publisher repeats them every second.
_MOST_CHANGES = 600


class Roles:
    def __init__(self) -> None:
        self.changes: deque[tuple[float, Labels, Labels]] = deque(maxlen=_MOST_CHANGES)
        """A stamp, and the witnesses and the strangers from then on."""
        self._heard_at = -math.inf

    def note(self, stamp: float, witnesses: Sequence[str], strangers: Sequence[str], now: float) -> None:
        self._heard_at, roles = now, (tuple(witnesses), tuple(strangers))
        if not self.changes or self.changes[-1][1:] != roles:
            self.changes.append((stamp, *roles))

    def current(self, state: State, now: float) -> tuple[Labels, Labels]:
        """A heart without a rate has no witnesses, and one without a signal no strangers either."""
        if state == State.NO_SIGNAL or now - self._heard_at > _STALE_S:
            return (), ()
        _, witnesses, strangers = self.changes[-1]
        return witnesses if state == State.LOCKED else (), strangers
