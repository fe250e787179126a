"""The weights that ship with the package. `streamwsf.training` remakes them."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from streamwsf.dsp import network
from streamwsf.dsp.jit import Floats
from streamwsf.dsp.records import aligned_rows

GATE = "gate"  # a detector has the name of its profile


def path(name: str) -> Path:
    return Path(__file__).with_name("weights") / f"{name}.npz"


@functools.cache
def weights(name: str) -> network.Weights:
    return network.load(path(name))


@functools.cache
def joined(detector: str, gated: bool) -> Floats:
    """A profile's weights in one row that starts on a cache line: the detector's, and then the gate's."""
    flat = np.concatenate([weights(name).values for name in (detector, GATE)[: 1 + gated]])
    row: Floats = aligned_rows(1, len(flat))[0]
    row[: len(flat)] = flat
    return row
