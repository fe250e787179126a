"""The engines for one source's channels of one profile."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamwsf import Denoiser
from streamwsf.engine.results import Block, State, WaveShape
from streamwsf.io.chunk import Chunk, ChunkQueue, Layout
from streamwsf.service.sinks import MODEL_FIELDS, Output

_CONTENT = {"ecg": "ECG", "ppg": "PPG", "resp": "Respiration"}
_UNITS = {"order": "harmonics", "rate": "1/min", "quality": "", "state": ""}
_NO_SIGNAL = {"order": 0.0, "rate": math.nan, "quality": 0.0, "state": float(State.NO_SIGNAL)}


class Group:
    """Channels that share their settings, hence their delay and hop, and are published together."""

    def __init__(
        self, name: str, layout: Layout, columns: list[int], profile: str, overrides: Mapping[str, Any]
    ) -> None:
        self._name = name
        self._columns = columns
        self._new_denoiser = lambda: Denoiser(layout.fs, profile=profile, **overrides)
        self._denoisers = [self._new_denoiser() for _ in columns]
        self._hop = self._denoisers[0].hop_samples
        labels = tuple(layout.channels[column] for column in columns)
        units = tuple(layout.units[column] for column in columns)
        self._layout = Layout(layout.fs, labels, units, _CONTENT.get(profile, layout.content))
        self._model_layout = Layout(
            layout.fs / self._hop,
            tuple(f"{label}.{field}" for label in labels for field in MODEL_FIELDS),
            tuple(_UNITS[field] for field in MODEL_FIELDS) * len(labels),
            "Misc",
        )
        self._held = ChunkQueue(self._layout)  # The input that is still inside the engines.
        self._last_input: float | None = None
        self._silent_rows = 0
        self._silent_until = -math.inf

    def announce(self) -> Output:
        return self._model_only(Chunk.empty(self._model_layout))

    def process(self, chunk: Chunk) -> Output | None:
        """Take one or more samples of all the source's channels."""
        samples = chunk.samples[:, self._columns]
        self._held.push(Chunk(self._layout, samples, chunk.times))
        self._last_input, self._silent_rows = float(chunk.times[-1]), 0
        blocks = [denoiser.process(x) for denoiser, x in zip(self._denoisers, samples.T, strict=True)]
        return self._output(blocks, current=True)

    def flush(self) -> Output | None:
        """Give out the samples still held, and be ready for a new run."""
        output = self._output([denoiser.flush() for denoiser in self._denoisers], current=False)
        self._denoisers = [self._new_denoiser() for _ in self._columns]
        return output

    def forget_clock(self) -> None:
        """The source's clock has jumped, so earlier stamps say nothing about the coming ones."""
        self._silent_until = -math.inf

    def silence(self, seconds: float) -> Output | None:
        """The NO_SIGNAL rows that are due `seconds` after the last input. The first is due at once."""
        due = int(seconds * self._model_layout.fs) + 1
        if self._last_input is None or due <= self._silent_rows:
            return None
        times = self._last_input + (1 + self._hop * np.arange(self._silent_rows, due)) / self._layout.fs
        times = times[times > self._silent_until]
        self._silent_rows = due
        if not len(times):
            return None
        self._silent_until = float(times[-1])
        rows = np.tile([_NO_SIGNAL[field] for field in MODEL_FIELDS], (len(times), len(self._columns)))
        return self._model_only(Chunk(self._model_layout, rows, times))

    def _model_only(self, model: Chunk) -> Output:
        nothing = Chunk.empty(self._layout)
        return Output(self._name, nothing, nothing, model)

    def _output(self, blocks: list[Block], current: bool) -> Output | None:
        if not len(blocks[0]):
            return None
        raw = self._held.pop(len(blocks[0]))
        denoised = Chunk(self._layout, np.column_stack([block.denoised for block in blocks]), raw.times)
        hop_ends = slice(self._hop - 1, None, self._hop)  # A block always starts on a hop.
        columns = [getattr(block, field)[hop_ends] for block in blocks for field in MODEL_FIELDS]
        model = Chunk(self._model_layout, np.array(columns, dtype=np.float64).T, raw.times[hop_ends])
        if len(model) and model.times[0] <= self._silent_until:
            # These moments were already reported as silent, and a stream's time must not run backwards.
            model = model[model.times > self._silent_until]
        return Output(self._name, raw, denoised, model, tuple(blocks), self._wave_shapes if current else None)

    def _wave_shapes(self) -> dict[str, WaveShape]:
        pairs = zip(self._layout.channels, self._denoisers, strict=True)
        return {label: denoiser.wave_shape() for label, denoiser in pairs}
