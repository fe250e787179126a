"""Which of a patient's streams are on one clock.

Streams on one clock share a `ClockMap`, so that their stamps align them. Streams on different clocks have a map each,
and are aligned by when they arrive. Only arrivals tell the two cases apart, so the choice is reviewed while they run.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamwsf.io.events import Events
from streamwsf.service.clock.clock_map import BACKLOG_S, REVIEW_S, SAME_CLOCK_S, ClockMap, Lateness

_CHOICE_REVIEW_S = REVIEW_S / 2  # A stream on the wrong clock is lost meanwhile, so this is reviewed more often.
_SYNC_ERROR_S = 0.1  # Stamps that are further in the future than this are not on the clock that they are read by.
_SLEWED_S = 0.15  # A clock that has drifted out of tolerance is only this far out, and is brought back gradually.


class Clocks:
    """One patient's."""

    def __init__(self) -> None:
        self.ours = ClockMap(Events.unheard())
        """Of the streams on this machine's clock. It is never steered, and moves nothing."""
        self.streams: list[StreamClock] = []


class StreamClock:
    """Moves one stream's stamps onto this machine's clock."""

    def __init__(self, clocks: Clocks, events: Events) -> None:
        self._clocks, self._events = clocks, events
        self._map = clocks.ours
        self._lateness = Lateness(_CHOICE_REVIEW_S)
        self._backlog_s = BACKLOG_S
        self.placed = False
        self._reviewed = False  # Until then, its map rests on one packet.
        self._stamp = self._late_s = self._tolerance_s = 0.0
        self._heard_at = -math.inf
        clocks.streams.append(self)

    def forget(self) -> None:
        """The stream's clock has jumped."""
        self._lateness, self._backlog_s, self._heard_at = Lateness(_CHOICE_REVIEW_S), 0.0, -math.inf
        self.placed = self._reviewed = False

    def observe(self, stamp: float, now: float, tolerance_s: float) -> None:
        """The sample with this stamp is here by `now`. On one clock, links differ by less than `tolerance_s`."""
        self._stamp, self._heard_at, self._tolerance_s = stamp, now, tolerance_s
        live = [stream for stream in self._clocks.streams if now - stream._heard_at < REVIEW_S]
        if not self.placed:
            self._late_s = now - stamp
            self._place(live, now)
        if (least_s := self._lateness.observe(now - stamp, now)) is not None:
            self._late_s, before = least_s, self._map
            self._review(live)
            if self._map is not before:  # Those that shared its clock may have to come along.
                for stream in live:
                    if stream._map is before and stream._reviewed and stream._fits(self._map, live):
                        stream._review(live)
        # Of the streams that share a map the first steers it, as a lone source does.
        if self._map is not self._clocks.ours and self is next(s for s in live if s._map is self._map):
            self._map.observe(stamp, stamp, now)

    def move(self, stamps: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._map.move(stamps)

    def _place(self, live: list["StreamClock"], now: float) -> None:
        """A first packet that is old may be a backlog on our clock, which the first review will tell."""
        self.placed, found = True, self._fitting(live)
        if found is None and 0 < self._late_s < SAME_CLOCK_S + self._backlog_s:
            found = self._clocks.ours
        self._map = found or ClockMap(self._events, same_clock_s=0.0, backlog_s=0.0)
        if found is None:
            self._map.observe(self._stamp, self._stamp, now)

    def _review(self, live: list["StreamClock"]) -> None:
        first, self._reviewed, before = not self._reviewed, True, self._map
        fits = self._fits(before, live)
        if fits and not first:
            return
        if (found := self._fitting(live)) is not None:
            self._map = found
        elif not fits:
            self._map = before.branch(self._stamp, self._late_s, self._tolerance_s + _SLEWED_S, self._events)
        if not fits:
            self._events.note(
                "realigned",
                f"its timestamps had come to be {self._late_s - before.offset_s:+.3f} s from when its samples arrive, "
                "as after a pause, a drift or on another clock. They are moved, to keep it in line with the others.",
            )

    def _fitting(self, live: list["StreamClock"]) -> ClockMap | None:
        maps = [self._clocks.ours, *(stream._map for stream in live if stream is not self)]
        return next((clock_map for clock_map in maps if self._fits(clock_map, live)), None)

    def _fits(self, clock_map: ClockMap, live: list["StreamClock"]) -> bool:
        """Whether this map would put its samples in line with the other streams'."""
        if clock_map is not self._clocks.ours:
            return abs(self._late_s - clock_map.offset_s) < self._tolerance_s
        # A moved stream has no delay left. Streams on our clock may have any, if it is much the same for all.
        delays_s = [s._late_s if s is self or s._map is clock_map else 0.0 for s in live]
        delays_s = [delay_s for delay_s in delays_s if abs(delay_s) < SAME_CLOCK_S]
        if abs(self._late_s) >= SAME_CLOCK_S:
            return False
        least_s = min((delay_s for delay_s in delays_s if delay_s > -_SYNC_ERROR_S), default=max(delays_s))
        return abs(self._late_s - least_s) < self._tolerance_s
