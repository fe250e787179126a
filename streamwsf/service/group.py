"""The engines for one source's channels of one profile."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamwsf import Denoiser
from streamwsf.engine.profiles import PROFILES
from streamwsf.engine.results import Block, Component, State, WaveShape
from streamwsf.errors import InputError
from streamwsf.io.beats import BEATS
from streamwsf.io.chunk import Chunk, ChunkQueue, Layout
from streamwsf.service.beats import BeatRows
from streamwsf.service.checkpoint import SavedGroup
from streamwsf.service.sinks import MODEL_FIELDS, Output

_CONTENT = {"ecg": "ECG", "ppg": "PPG", "resp": "Respiration"}
_UNITS = {"order": "harmonics", "rate": "1/min", "quality": "", "state": ""}
_NO_SIGNAL = {"order": 0.0, "rate": math.nan, "quality": 0.0, "state": float(State.NO_SIGNAL)}


def model_layout(rows_per_s: float, labels: tuple[str, ...]) -> Layout:
    channels = tuple(f"{label}.{field}" for label in labels for field in MODEL_FIELDS)
    return Layout(rows_per_s, channels, tuple(_UNITS[field] for field in MODEL_FIELDS) * len(labels), "Misc")


def no_signal(layout: Layout, times: NDArray[np.float64]) -> Chunk:
    """Rows of a model stream that say NO_SIGNAL."""
    row = [_NO_SIGNAL[field] for field in MODEL_FIELDS]
    return Chunk(layout, np.tile(row, (len(times), len(layout.channels) // len(row))), times)


class Group:
    """Channels that share their settings, hence their delay and hop, and are published together."""

    def __init__(
        self, name: str, layout: Layout, columns: list[int], profile: str, overrides: Mapping[str, Any]
    ) -> None:
        self.pace = 1.0
        """The true sample rate over the stated one, which the engines work with."""
        self._name = name
        self._columns = columns
        self._new_denoiser = lambda: Denoiser(layout.fs, profile=profile, **overrides)
        self._denoisers = [self._new_denoiser() for _ in columns]
        self._hop = self._denoisers[0].hop_samples
        labels = tuple(layout.channels[column] for column in columns)
        units = tuple(layout.units[column] for column in columns)
        self._layout = Layout(layout.fs, labels, units, _CONTENT.get(profile, layout.content))
        self._parts = parts if (parts := overrides.get("components") or 1) > 1 else 0
        units += tuple(unit for unit in units for _ in range(self._parts))
        labels += tuple(f"{label}.{part + 1}" for label in labels for part in range(self._parts))
        self._denoised_layout = Layout.checked(layout.fs, labels, units, self._layout.content)
        self._model_layout = model_layout(layout.fs / self._hop, self._denoised_layout.channels)
        self._settings = repr((layout.fs, labels, units, profile, sorted(overrides.items())))
        self._held = ChunkQueue(self._layout)  # The input that is still inside the engines.
        self._has_beats = PROFILES[profile].anchored and not self._parts
        self._beats = BeatRows(columns, layout.fs)
        self._restarts = 0  # Those of the present engines that an output has told of.
        self._last_input: float | None = None
        self._silent_rows = 0
        self._silent_until = -math.inf

    def announce(self) -> Output:
        output = self._model_only(Chunk.empty(self._model_layout))
        return replace(output, beats=Chunk.empty(BEATS)) if self._has_beats else output

    def process(self, chunk: Chunk) -> Output | None:
        """Take one or more samples of all the source's channels."""
        samples = chunk.samples[:, self._columns]
        self._held.push(Chunk(self._layout, samples, chunk.times))
        self._last_input, self._silent_rows = float(chunk.times[-1]), 0
        started = time.perf_counter()
        blocks = [denoiser.process(x) for denoiser, x in zip(self._denoisers, samples.T, strict=True)]
        return self._output(blocks, self._wave_shapes, time.perf_counter() - started)

    def flush(self) -> Output | None:
        """Give out the samples still held, and be ready for a new run."""
        output = self._output([denoiser.flush() for denoiser in self._denoisers], None, 0.0)
        self._denoisers = [self._new_denoiser() for _ in self._columns]
        self._beats, self._restarts = BeatRows(self._columns, self._layout.fs), 0
        return output

    def save(self) -> SavedGroup:
        return SavedGroup(self._settings, len(self._held), [denoiser.to_bytes() for denoiser in self._denoisers])

    def load(self, saved: SavedGroup) -> list[Denoiser]:
        """The saved engines, for `resume`. Raises InputError if they are not this group's."""
        if saved.settings != self._settings or len(saved.engines) != len(self._denoisers):
            raise InputError("It is from other channels or settings.")
        return [Denoiser.from_bytes(engine) for engine in saved.engines]

    def resume(self, denoisers: list[Denoiser], held: int, lost_s: float, first_stamp: float) -> None:
        """Before the first sample, take over engines that held `held` samples and have had none for `lost_s`."""
        # Enough of a gap to push out all that they held, whose stamps are gone, and to end on a hop.
        missing = max(round(lost_s * self._layout.fs), denoisers[0].delay_samples)
        missing += -(held + missing) % self._hop
        given, *_ = [denoiser.process(np.full(missing, np.nan)) for denoiser in denoisers]
        inside = held + missing - len(given)
        self._beats = BeatRows(self._columns, self._layout.fs, first_sample=given.start + held + missing)
        stamps = first_stamp - np.arange(inside, 0, -1) / self._layout.fs
        self._held.push(Chunk(self._layout, np.full((inside, len(denoisers)), np.nan), stamps))
        self._denoisers = denoisers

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
        return self._model_only(no_signal(self._model_layout, times))

    def _model_only(self, model: Chunk) -> Output:
        return Output(self._name, Chunk.empty(self._layout), Chunk.empty(self._denoised_layout), model)

    def _output(
        self, blocks: list[Block], shapes: Callable[[], dict[str, WaveShape]] | None, engine_s: float
    ) -> Output | None:
        if not len(blocks[0]):
            return None
        raw = self._held.pop(len(blocks[0]))
        for block in blocks if self.pace != 1 else ():
            for part in (block, *(block.components if self._parts else ())):
                part.rate[:] *= self.pace
        traces = [block.denoised for block in blocks]
        hop_ends = slice(self._hop - 1, None, self._hop)  # A block always starts on a hop.
        columns = [getattr(block, field)[hop_ends] for block in blocks for field in MODEL_FIELDS]
        for block in blocks if self._parts else ():
            traces += [part.model for part in block.components]
            columns += [values[hop_ends] for part in block.components for values in _component_fields(block, part)]
        denoised = Chunk(self._denoised_layout, np.column_stack(traces), raw.times)
        model = Chunk(self._model_layout, np.array(columns, dtype=np.float64).T, raw.times[hop_ends])
        if len(model) and model.times[0] <= self._silent_until:
            # These moments were already reported as silent, and a stream's time must not run backwards.
            model = model[model.times > self._silent_until]
        beats = self._beats.of(blocks, raw.times, self._held.next_stamp, self.pace) if self._has_beats else None
        restarts = sum(denoiser.restarts for denoiser in self._denoisers) - self._restarts
        self._restarts += restarts
        hops = len(raw) // self._hop
        return Output(
            self._name, raw, denoised, model, tuple(blocks), shapes, engine_s, hops, beats=beats, restarts=restarts
        )

    def _wave_shapes(self) -> dict[str, WaveShape]:
        pairs = zip(self._layout.channels, self._denoisers, strict=True)
        shapes = {label: denoiser.wave_shape() for label, denoiser in pairs}
        return {
            label: replace(shape, ridge_hz=shape.ridge_hz * self.pace, frequencies_hz=shape.frequencies_hz * self.pace)
            for label, shape in shapes.items()
        }


def _component_fields(block: Block, part: Component) -> list[NDArray[Any]]:
    """A component's columns of the model stream. It is locked only while it has an order of its own."""
    lost = (part.order == 0) & (block.state == State.LOCKED)
    fields = {
        "order": part.order,
        "rate": part.rate,
        "quality": np.where(lost, 0.0, block.quality),
        "state": np.where(lost, State.NO_RHYTHM, block.state),
    }
    return [fields[field] for field in MODEL_FIELDS]
