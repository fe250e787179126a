"""All that an engine remembers: a record for each step, and a tape of recent samples. Nothing here grows."""

from __future__ import annotations

import functools
import hashlib
import sys
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamwsf.dsp import records
from streamwsf.dsp.jit import Floats
from streamwsf.dsp.records import Record
from streamwsf.engine import baseline, carrying, condition, gate, hum, learned, noise, spectrum, stream, witness
from streamwsf.engine.baseline import Trend
from streamwsf.engine.beats import matching, rhythm
from streamwsf.engine.beats.cycles import Pen
from streamwsf.engine.beats.matching import Matcher
from streamwsf.engine.beats.peaks import Peaks
from streamwsf.engine.beats.rhythm import Rhythm
from streamwsf.engine.beats.templates import MAX_SHAPES, Templates
from streamwsf.engine.beats.train import Train
from streamwsf.engine.carrying import Carry
from streamwsf.engine.condition import Input
from streamwsf.engine.fitting import Fit
from streamwsf.engine.gate import Gate
from streamwsf.engine.hum import Hum
from streamwsf.engine.noise import Bank
from streamwsf.engine.settings import MAX_COMPONENTS, Plan
from streamwsf.engine.spectrum import Grid, Spectrum
from streamwsf.engine.stream import Stream
from streamwsf.engine.tracking import Track
from streamwsf.engine.witness import Witness


class Engine(Record):
    stream: Stream
    input: Input
    hum: Hum
    grid: Grid
    spectra: Annotated[list[Spectrum], MAX_COMPONENTS]
    witness: Witness
    matcher: Matcher
    templates: Templates
    train: Train
    rhythm: Rhythm
    carry: Carry
    peaks: Peaks
    pen: Pen
    tracks: Annotated[list[Track], MAX_COMPONENTS]
    fits: Annotated[list[Fit], MAX_SHAPES]
    trend: Trend
    bank: Bank
    gate: Gate
    shown: int  # the fit that the output describes; −1 unless locked
    carried: bool  # no cycle is drawn, and the rate is the ridge's
    warming: bool
    unsound: bool  # some step must be started again


class Blueprint(NamedTuple):
    """What the engines of one plan share. Nothing writes to it."""

    fresh: NDArray[np.void]
    cosines: Floats
    weights: Floats
    """The witness's, and then the gate's."""
    layout: str
    """The same for two engines only if one can go on from a copy of the other's state."""

    def started(self, count: int) -> tuple[NDArray[np.void], Floats]:
        """The records of new engines, and their tapes."""
        engines = np.frombuffer(bytearray(self.fresh.data) * count, self.fresh.dtype)
        tapes = np.zeros((count, stream.TAPE_ROWS, engines["stream"]["length"][0]))
        tapes[:, stream.FAULT] = stream.MISSING
        return engines, tapes


@functools.lru_cache(maxsize=16)
def blueprint(plan: Plan) -> Blueprint:
    """Kept, because a service may have to start a hundred engines within one hop."""
    engines = records.blank(Engine)
    e = records.opened(Engine, engines)
    s, weights = e.stream, np.zeros(0)
    stream.prepare(s, plan)
    condition.prepare(e.input, s)
    hum.prepare(e.hum, s, plan.mains_hz)
    spectrum.prepare(e.spectra, e.grid, s)
    if plan.profile.anchored:
        weights = learned.joined(plan.name, plan.profile.gated)
        witness.prepare(e.witness, s, learned.weights(plan.name))
        matching.prepare(e.matcher, s)
        rhythm.prepare(e.rhythm, s)
        carrying.prepare(e.carry)
    if plan.profile.gated:
        gate.prepare(e.gate, s, learned.weights(learned.GATE))
    baseline.prepare(e.trend, s)
    noise.prepare(e.bank, s)
    e.templates.main, e.shown, e.warming = -1, -1, True
    layout = hashlib.sha256(
        f"{engines.dtype.descr} {stream.TAPE_ROWS} {sys.byteorder} {plan}".encode() + weights.tobytes()
    )
    return Blueprint(engines, spectrum.cepstrum_kernels(e.grid), weights, layout.hexdigest()[:16])
