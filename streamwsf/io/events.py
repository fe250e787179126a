"""Counting and logging what happens to a source."""

import logging
import math
import time
from collections import Counter

log = logging.getLogger(__name__)

_REPEAT_S = 10.0  # A fault that recurs with every packet must not flood the log.


class Events:
    """The events of one source. Each is counted; each kind is logged at most once in ten seconds."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.counts: Counter[str] = Counter()
        self._logged_at: dict[str, float] = {}

    def note(self, kind: str, message: str, level: int = logging.WARNING) -> None:
        self.counts[kind] += 1
        now = time.monotonic()
        if now - self._logged_at.get(kind, -math.inf) >= _REPEAT_S:
            self._logged_at[kind] = now
            log.log(level, "%s: %s", self.name, message)
