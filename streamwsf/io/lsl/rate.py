"""The sample rate of a stream that states none."""

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, join

_SPAN_S = 3.0
_BREAK_S = 2.0
_LEAST_SAMPLES = 8
_MOST_SAMPLES = 100_000
_SAME_RATE = 0.02


class RateProbe:
    """Keeps a stream's first seconds until their timestamps tell the rate."""

    def __init__(self, previous_fs: float | None) -> None:
        """A rate close to `previous_fs` is taken to be the same, so that a reconnection keeps the outputs."""
        self._previous_fs = previous_fs
        self._chunks: list[Chunk] = []

    def add(self, chunk: Chunk) -> Chunk | None:
        """Every sample so far under the measured rate, or None if it is too soon."""
        kept = join([*self._chunks, chunk])
        self._chunks = [kept]
        breaks = np.flatnonzero(abs(np.diff(kept.times)) > _BREAK_S)
        times = kept.times[breaks[-1] + 1 if len(breaks) else 0 :]
        if len(times) < _LEAST_SAMPLES or times[-1] - times[0] < _SPAN_S:
            if len(kept) > _MOST_SAMPLES:
                raise InputError("The stream states no sample rate, and its timestamps show none. Give it with --fs.")
            return None
        steps = np.diff(times)
        usual = abs(steps - np.median(steps)) < 0.01 * np.median(steps)
        # Even stamps give the rate whatever was lost among them. Stamps that come in bursts need a line.
        even = usual.mean() > 0.9 and steps[usual].sum() > 0.7 * steps.sum() and steps.min() > 0
        period_s = steps[usual].mean() if even else np.polyfit(np.arange(len(times)), times - times[0], 1)[0]
        fs = float(f"{1 / period_s:.4g}")
        if self._previous_fs and abs(fs / self._previous_fs - 1) < _SAME_RATE:
            fs = self._previous_fs
        return replace(kept, layout=replace(kept.layout, fs=fs), after_loss=True)
