"""The live denoiser."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamwsf.dsp.jit import Record, compiled
from streamwsf.engine import build, checkpoint, fitting, hop, workspace
from streamwsf.engine.results import Block, WaveShape
from streamwsf.engine.samples import as_samples
from streamwsf.engine.settings import Settings
from streamwsf.errors import InputError

CYCLE_POINTS = 256

_run = compiled(hop.run)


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
        self._engines, self._tape = build.fresh_state(plan)
        self._inbox = np.zeros(plan.hop)
        e: Record = self._engines[0]
        self._cosines = build.cepstrum_kernels(int(e["stft"]["bins"]), tuple(e["stft"]["places"]))
        self._sizes = workspace.sizes_of(e)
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

    def process(self, samples: ArrayLike) -> Block:
        """Take any number of samples, with NaN for a gap, and return those that are ready."""
        if self._finished:
            raise InputError("This Denoiser has been flushed. Make a new one for more samples.")
        values = as_samples(samples)
        start, due = self._given, self._due(self._taken + len(values))
        out = np.empty((self._rows, due - start))
        scratch, work, bands, hop_out = workspace.this_thread.workspace(self._sizes)
        self._taken, self._given = self._taken + len(values), due
        _run(self._engines, scratch, self._tape, self._inbox, self._cosines, work, bands, hop_out, values, out)
        return Block(start, out)

    def flush(self) -> Block:
        """End the signal and return the rest, so that as many samples have come out as went in."""
        start, owed = self._given, self._taken - self._given
        if self._finished or not owed:
            self._finished = True
            return Block(start, np.empty((self._rows, 0)))
        self._engines["ended"] = True
        block = self.process(np.full(self._ahead + -self._taken % self._hop, np.nan))
        self._taken = self._given = start + owed
        self._finished = True
        return Block(start, block._rows[:, :owed])

    def to_bytes(self) -> bytes:
        """The whole state, settings and samples still held included."""
        header = checkpoint.Header(self._settings.plain(), self._taken, self._finished)
        return checkpoint.pack(header, self._state())

    @classmethod
    def from_bytes(cls, data: bytes) -> Denoiser:
        """The engine that `to_bytes` saved, which continues bit for bit. Damaged data raises `InputError`."""
        header, arrays = checkpoint.unpack(data)
        denoiser = cls(**vars(header.settings))
        checkpoint.restore(denoiser._state(), arrays)
        denoiser._taken, denoiser._finished = header.taken, header.finished
        denoiser._given = header.taken if header.finished else denoiser._due(header.taken)
        return denoiser

    def _state(self) -> dict[str, NDArray[Any]]:
        return {"tape": self._tape, "inbox": self._inbox, **dict(checkpoint.named_arrays(self._engines))}

    def _due(self, taken: int) -> int:
        return max(taken - taken % self._hop - self._ahead, 0)

    def wave_shape(self) -> WaveShape:
        """The wave shape of the usual cycle (of the strongest component), as the latest hop fitted it."""
        e: Record = self._engines[0]
        locked = e["shown"] >= 0
        fit = e["fits"][e["shown"]]
        spectrum = e["spectra"][0 if self._plan.profile.anchored else max(e["shown"], 0)]
        order = int(fit["order"]) if locked else 0
        coefficients = fit["coefficients"][0, 1 : order + 1] + 1j * fit["coefficients"][1, 1 : order + 1]
        cycle = np.zeros(0)
        if locked:
            lead = min(self._plan.profile.lead_s * self.fs / fit["cycle"], fitting.MOST_LEAD)
            shifted = np.concatenate([[0], coefficients * np.exp(-2j * np.pi * lead * np.arange(1, order + 1))])
            cycle = np.fft.irfft(shifted, CYCLE_POINTS) * (CYCLE_POINTS / 2)
        return WaveShape(
            order=order,
            coefficients=coefficients,
            cycle=cycle,
            criterion=self._plan.criterion,
            curve=fit["curve"][1 : fit["reached"] + 1 if locked else 0].copy(),
            frequencies_hz=e["stft"]["candidates_hz"].copy(),
            spectrum=spectrum["column"].copy(),
            ridge_hz=float(spectrum["ridge_hz"]) if locked else math.nan,
        )
