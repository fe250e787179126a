"""What became of each channel of a recording, counted in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamwsf.engine.results import State
from streamwsf.io.chunk import Layout
from streamwsf.recordings.batch import Piece
from streamwsf.service.clock.timeline import MAX_GAP_S

_RATE_STEP = 0.1  # A minute. Rates are counted in steps of this, to find their median.
_HEADINGS = ("Channel", "Locked", "Median rate", "Beats", "Gaps")


@dataclass
class _Tally:
    beats: int | None
    locked: int = 0
    rates: Counter[int] = field(default_factory=Counter)
    gaps: int = 0
    missing: int = 0
    in_gap: bool = False

    def add_gaps(self, missing: NDArray[np.bool_], skipped: NDArray[np.int64]) -> None:
        """`skipped` is how many samples the stamps jump over before each row."""
        before = np.append(self.in_gap, missing[:-1])
        self.gaps += int(np.count_nonzero((missing | (skipped > 0)) & ~before))
        self.missing += int(missing.sum() + skipped.sum())
        self.in_gap = bool(missing[-1])

    def median_rate(self) -> float | None:
        if not self.rates:
            return None
        steps = sorted(self.rates)
        counts = np.cumsum([self.rates[step] for step in steps])
        low, high = (steps[at] for at in counts.searchsorted([(counts[-1] + 1) // 2, counts[-1] // 2 + 1]))
        return _RATE_STEP * (low + high) / 2


class Summary:
    def __init__(self) -> None:
        self.layout = Layout(1.0, (), ())
        """That of the rows."""
        self._tallies: dict[str, _Tally] = {}
        self._rows = self._skipped = 0
        self._last: float | None = None

    @property
    def seconds(self) -> float:
        """Of the rows that were written."""
        return self._rows / self.layout.fs

    def add(self, piece: Piece) -> None:
        rows, self.layout = piece.rows, piece.rows.layout
        if not self._tallies:
            self._tallies = {label: _Tally(None if label in piece.beatless else 0) for label in piece.subjects}
        for label, tally in self._tallies.items():
            if tally.beats is not None:
                tally.beats += len(piece.beats_of(label))
        if not len(rows):
            return
        steps_s = np.diff(rows.times, prepend=rows.times[0] if self._last is None else self._last)
        skipped = np.where(steps_s > MAX_GAP_S, np.rint(steps_s * rows.layout.fs) - 1, 0).astype(np.int64)
        self._rows, self._skipped, self._last = self._rows + len(rows), self._skipped + skipped.sum(), rows.times[-1]
        missing = {label: ~np.isfinite(rows.column(f"{label}.raw")) for label in piece.channels}
        for label, tally in self._tallies.items():
            locked, rates = rows.column(f"{label}.state") == State.LOCKED, rows.column(f"{label}.rate")
            tally.locked += int(locked.sum())
            steps, counts = np.unique(np.rint(rates[np.isfinite(rates)] / _RATE_STEP).astype(int), return_counts=True)
            tally.rates.update(dict(zip(steps.tolist(), counts.tolist(), strict=True)))
            tally.add_gaps(missing[label] if label in missing else np.all(list(missing.values()), axis=0), skipped)

    def table(self) -> list[tuple[str, ...]]:
        """Headings, and a row for each channel. The pooled heart has a gap where every channel has."""
        cells: list[tuple[str, ...]] = [_HEADINGS]
        for label, tally in self._tallies.items():
            share, rate = tally.locked / max(self._rows + self._skipped, 1), tally.median_rate()
            cells.append(
                (
                    label,
                    f"{int(1000 * share) / 10:.1f} %",  # Rounded down, so that only all of it is 100.
                    "--" if rate is None else f"{rate:.1f}/min",
                    "--" if tally.beats is None else str(tally.beats),
                    f"{tally.gaps} ({_seconds(tally.missing / self.layout.fs)} s)" if tally.gaps else "0",
                )
            )
        return cells


def _seconds(value: float) -> str:
    return f"{value:.2g}" if value < 1 else f"{value:.1f}"
