"""The last line of defence: start again any step whose state is not finite or has run away."""

from __future__ import annotations

import logging
import math

import numpy as np
from numpy.typing import NDArray

from streamwsf.dsp import records
from streamwsf.dsp.jit import Floats
from streamwsf.engine import hum
from streamwsf.engine.hop import RUNAWAY
from streamwsf.engine.state import Engine
from streamwsf.engine.stream import BASELINE, CLEAN, MODEL, NOISY, SUSPECTED, TRUST

log = logging.getLogger(__name__)

# The records that start again together, because each refers to the others.
STEPS = {
    "hum canceller": ("hum",),
    "STFT": ("spectra",),
    "witness": ("witness",),
    "phase lock": ("matcher", "templates", "train", "rhythm", "peaks", "pen", "tracks", "fits", "shown"),
    "baseline": ("trend",),
    "filter bank": ("bank", "gate"),
}
SHAPING = ("phase lock", "baseline", "filter bank")  # the steps that can make the output run away


def restart_broken(engines: NDArray[np.void], fresh: NDArray[np.void], tape: Floats) -> int:
    """Returns how many steps were started again."""
    e = records.opened(Engine, engines)
    broken = {
        step
        for step, names in STEPS.items()
        if not all(np.isfinite(values).all() for name in names for _, values in records.named_arrays(engines[name]))
    }
    with np.errstate(all="ignore"):
        if not hum.size(e.hum) <= RUNAWAY * e.input.swing:
            broken.add("hum canceller")
    broken, turns = broken or set(SHAPING), e.pen.turns
    for step in broken:
        for name in STEPS[step]:
            engines[name] = fresh[name]
    if "phase lock" in broken and math.isfinite(turns):
        e.pen.turns = e.pen.earlier_turns = math.ceil(turns)
    if broken & set(SHAPING):
        tape[[MODEL, TRUST]], tape[BASELINE] = 0.0, tape[CLEAN].mean()
    if "witness" in broken:
        tape[[SUSPECTED, NOISY]] = 0.0
    if "baseline" in broken:
        e.trend.values[:] = e.trend.smooth[:] = e.trend.last = tape[CLEAN].mean()
    log.debug("Started again: %s.", ", ".join(sorted(broken)))
    return len(broken)
