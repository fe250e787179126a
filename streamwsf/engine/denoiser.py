"""The live denoiser."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamwsf.dsp import records
from streamwsf.dsp.jit import Floats, compiled
from streamwsf.engine import checkpoint, fitting, hop, memory, recovery, state, workspace
from streamwsf.engine.results import Block, WaveShape
from streamwsf.engine.samples import as_samples
from streamwsf.engine.settings import Settings
from streamwsf.engine.state import Engine
from streamwsf.errors import InputError

CYCLE_POINTS = 256


class Denoiser:
    """Denoises one channel as it streams.

    Output sample i estimates input sample i, and does not depend on how the input was chunked.

    Args:
        fs: Samples per second.
        profile: "ecg", "ppg", "resp" or "generic". It supplies every setting that is left at None.
        criterion: How the order is chosen: "gcv" (the default), "risk", "wang" or "kavalieris".
        band_hz: Bounds of the fundamental frequency.
        delay_s: The most that output may trail input.
        hop_s: Time between refits. Output comes in whole hops.
        window_s: Memory of the fit.
        mains_hz: The mains frequency. None finds 50 or 60 Hz by itself, and 0 turns the canceller off.
        components: How many oscillations to separate.

    Raises:
        InputError: For settings that cannot work.
    """

    def __init__(
        self,
        fs: float,
        profile: str = "ecg",
        *,
        criterion: str | None = None,
        band_hz: tuple[float, float] | None = None,
        delay_s: float | None = None,
        hop_s: float | None = None,
        window_s: float | None = None,
        mains_hz: float | None = None,
        components: int | None = 1,
    ) -> None:
        self._settings = Settings(fs, profile, criterion, band_hz, delay_s, hop_s, window_s, mains_hz, components)
        self._plan = plan = self._settings.resolve()
        self._hop, self._ahead = plan.hop, plan.ahead_hops * plan.hop
        self._taken = self._given = 0
        self._finished = False
        self._restarts = 0
        self._blueprint = state.blueprint(plan)
        self._engines, self._tape = self._blueprint.started()
        self._inbox = np.zeros(plan.hop)
        self._engine = records.opened(Engine, self._engines)
        self._kernel = compiled(hop.run_anchored if plan.profile.anchored else hop.run_smooth)
        self._sizes = workspace.sizes_of(self._engine)
        self._rows = self._sizes[0]
        self.process(np.zeros(0))  # compiles or loads the kernels now, not when the first samples are waiting

    @property
    def fs(self) -> float:
        """Samples per second."""
        return self._plan.fs

    @property
    def hop_samples(self) -> int:
        """Output comes in multiples of this many samples, except from `flush`."""
        return self._hop

    @property
    def delay_samples(self) -> int:
        """The most that output ever trails input, hop included."""
        return self._ahead + self._hop - 1

    @property
    def restarts(self) -> int:
        """How often a step has been started again because its state ran away. It should stay 0."""
        return self._restarts

    def process(self, samples: ArrayLike) -> Block:
        """Take any number of samples, with NaN for a gap, and return those that are ready."""
        if self._finished:
            raise InputError("This Denoiser has been flushed. Make a new one for more samples.")
        values = as_samples(samples)
        start, due = self._given, self._due(self._taken + len(values))
        out = np.empty((self._rows, due - start))
        taken, self._taken, self._given = self._taken, self._taken + len(values), due
        if (stopped := self._run(values, out)) >= 0:
            self._ride_out(values, taken, stopped, out)
        return Block(start, out)

    def _run(self, values: Floats, out: Floats) -> int:
        scratch, work, bands, hop_out = workspace.this_thread.workspace(self._sizes)
        _, cosines, weights, _ = self._blueprint
        engines: Any = self._engines
        return self._kernel(
            engines, scratch, self._tape, self._inbox, cosines, weights, work, bands, hop_out, values, out
        )

    def _ride_out(self, values: Floats, taken: int, done: int, out: Floats) -> None:
        """Go on after a step has broken `done` samples into `values`, which began at the sample `taken`."""
        self._restarts += recovery.restart_broken(self._engines, self._blueprint.fresh, self._tape)
        one = np.empty((self._rows, self._hop))
        for at in range(done, len(values), self._hop):
            if self._run(values[at : at + self._hop], one) >= 0:
                self._restarts += recovery.restart_broken(self._engines, self._blueprint.fresh, self._tape)
            first, last = (self._due(taken + min(end, len(values))) - self._due(taken) for end in (at, at + self._hop))
            out[:, first:last] = one[:, : last - first]

    def flush(self) -> Block:
        """End the signal and return the rest, so that as many samples have come out as went in."""
        start, owed = self._given, self._taken - self._given
        if self._finished or not owed:
            self._finished = True
            return Block(start, np.empty((self._rows, 0)))
        self._engine.stream.ended = True
        block = self.process(np.full(self._ahead + -self._taken % self._hop, np.nan))
        self._taken = self._given = start + owed
        self._finished = True
        return Block(start, block._rows[:, :owed])

    def to_bytes(self) -> bytes:
        """The whole state, settings and samples still held included."""
        header = checkpoint.Header(self._settings.plain(), self._taken, self._finished, self._blueprint.layout)
        return checkpoint.pack(header, memory.of(self._engine, self._tape, self._inbox), self._state())

    @classmethod
    def from_bytes(cls, data: bytes) -> Denoiser:
        """The engine that `to_bytes` saved. Damaged data raises `InputError`.

        In the same release it continues bit for bit, and in a later one from the same samples, shapes and rhythm.
        """
        header, remembered, arrays = checkpoint.unpack(data)
        denoiser = cls(**vars(header.settings))
        if header.layout == denoiser._blueprint.layout:
            checkpoint.restore(denoiser._state(), arrays)
        elif not header.finished:
            denoiser._rehearse(remembered, header.taken)
        denoiser._taken, denoiser._finished = header.taken, header.finished
        denoiser._given = header.taken if header.finished else denoiser._due(header.taken)
        return denoiser

    def _state(self) -> dict[str, NDArray[Any]]:
        return {"tape": self._tape, "inbox": self._inbox, "engine": self._engines.view(np.uint8)}

    def _rehearse(self, remembered: memory.Memory, taken: int) -> None:
        e, past = self._engine, memory.rehearsal(remembered, self._plan, taken)
        e.stream.now = self._taken = taken - len(past)
        self._given = self._due(self._taken)
        phase = self.process(past).phase
        turns = round(remembered.levels[2] - phase[-1]) if len(phase) else 0
        e.pen.turns, e.pen.earlier_turns = e.pen.turns + turns, e.pen.earlier_turns + turns
        for track in e.tracks:
            track.phases[:] += turns

    def _due(self, taken: int) -> int:
        return max(taken - taken % self._hop - self._ahead, 0)

    def wave_shape(self) -> WaveShape:
        """The wave shape of the usual cycle (of the strongest component), as the latest hop fitted it."""
        e = self._engine
        locked = e.shown >= 0
        fit = e.fits[e.shown]
        spectrum = e.spectra[0 if self._plan.profile.anchored else max(e.shown, 0)]
        order = int(fit.order) if locked else 0
        coefficients = fit.coefficients[0, 1 : order + 1] + 1j * fit.coefficients[1, 1 : order + 1]
        cycle = np.zeros(0)
        if locked:
            lead = min(self._plan.profile.lead_s * self.fs / fit.cycle, fitting.MOST_LEAD)
            shifted = np.concatenate([[0], coefficients * np.exp(-2j * np.pi * lead * np.arange(1, order + 1))])
            cycle = np.fft.irfft(shifted, CYCLE_POINTS) * (CYCLE_POINTS / 2)
        return WaveShape(
            order=order,
            coefficients=coefficients,
            cycle=cycle,
            criterion=self._plan.criterion,
            curve=fit.curve[1 : fit.reached + 1 if locked else 0].copy(),
            frequencies_hz=e.grid.candidates_hz.copy(),
            spectrum=spectrum.column.copy(),
            ridge_hz=float(spectrum.ridge_hz) if locked else math.nan,
        )
