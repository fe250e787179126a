"""A small causal network, run a few frames at a time.

    state = frame·W + b;   then for each layer:  state += [r(t − 2d), r(t − d), r(t)]·W + b,  where r = max(state, 0)

and the output is max(state, 0)·W + b. `training/network.py` states the same in JAX.
"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from streamwsf.dsp.basics import copy
from streamwsf.dsp.jit import Floats, kernel
from streamwsf.dsp.lanes import LANES, larger, peek, poke
from streamwsf.dsp.records import Record

GROUP = 3
"""Frames that are run together, so that a weight is fetched once for all of them."""
BLOCK = 2 * LANES
MAX_WIDTH = 48
MAX_LAYERS = 8
MAX_PAST = 156


class Network(Record):
    inputs: int
    width: int
    outputs: int  # rounded up to whole blocks
    layers: int
    dilations: Annotated[list[int], MAX_LAYERS]
    length: int  # of its weights
    seen: int
    past: Annotated[Floats, MAX_PAST, MAX_WIDTH]  # for each layer, a ring of its last inputs
    state: Annotated[Floats, GROUP, MAX_WIDTH]


class Weights(NamedTuple):
    values: Floats
    """In the order in which `run` reads them."""
    inputs: int
    width: int
    outputs: int
    dilations: tuple[int, ...]


def load(path: Path) -> Weights:
    with np.load(path, allow_pickle=False) as saved:
        dilations, (inputs, width) = tuple(saved["dilations"].tolist()), saved["in"].shape
        parts = []
        for name, taps in (("in", 1), *((f"layer{k}", 3) for k in range(len(dilations))), ("out", 1)):
            spare = (0, -len(saved[f"{name}_bias"]) % BLOCK)
            bias, matrix = np.pad(saved[f"{name}_bias"], spare), np.pad(saved[name], ((0, 0), spare))
            parts += [bias, matrix.reshape(taps, -1, len(bias) // BLOCK, BLOCK).transpose(0, 2, 1, 3).ravel()]
    return Weights(np.concatenate(parts, dtype=np.float64), inputs, width, len(bias), dilations)


def prepare(network: Network, weights: Weights) -> None:
    if max(weights.width, weights.outputs) > MAX_WIDTH or sum(2 * d + GROUP for d in weights.dilations) > MAX_PAST:
        raise ValueError("The network is larger than its record.")
    network.inputs, network.width, network.outputs = weights.inputs, weights.width, weights.outputs
    network.layers, network.length = len(weights.dilations), len(weights.values)
    network.dilations[: network.layers] = weights.dilations


@kernel
def run(network: Network, weights: Floats, frames: Floats, count: int) -> None:
    """Take the first `count` of `GROUP` rows of `frames`, spoiling them. The outputs are left in `network.state`."""
    state, width = network.state[:], network.width
    at = _start(weights, 0, state, width)
    at = _add_products(weights, at, frames, (0, 1, 2), network.inputs, state, width)
    first = 0
    for layer in range(network.layers):
        dilation = network.dilations[layer]
        size = 2 * dilation + GROUP
        ring, now = network.past[first : first + size], network.seen % size
        for f in range(GROUP):
            for i in range(0, width, LANES):
                poke(ring[_wrapped(now + f, size)], i, larger(peek(state[f], i), 0.0))
                poke(state[f], i, peek(state[f], i) + peek(weights, at + i))
        at += width
        for tap in range(3):
            row = _wrapped(now + GROUP + tap * dilation, size)
            at = _add_products(
                weights, at, ring, (row, _wrapped(row + 1, size), _wrapped(row + 2, size)), width, state, width
            )
        first += size
    for f in range(GROUP):
        for i in range(0, width, LANES):
            poke(frames[f], i, larger(peek(state[f], i), 0.0))
    _add_products(
        weights, _start(weights, at, state, network.outputs), frames, (0, 1, 2), width, state, network.outputs
    )
    network.seen += count


@kernel
def _wrapped(row: int, size: int) -> int:
    return row - size if row >= size else row


@kernel
def _start(weights: Floats, at: int, state: Floats, width: int) -> int:
    for f in range(GROUP):
        copy(state[f], weights[at : at + width])
    return at + width


@kernel
def _add_products(
    weights: Floats, at: int, source: Floats, rows: tuple[int, int, int], inputs: int, state: Floats, width: int
) -> int:
    """Add three rows of `source`, times the matrix that begins at `at`, to `state`. Returns where the matrix ends."""
    a, b, c = source[rows[0], :inputs], source[rows[1], :inputs], source[rows[2], :inputs]
    for low in range(0, width, BLOCK):
        high = low + LANES
        a0, a1, b0, b1 = peek(state[0], low), peek(state[0], high), peek(state[1], low), peek(state[1], high)
        c0, c1 = peek(state[2], low), peek(state[2], high)
        for i in range(inputs):
            w0, w1 = peek(weights, at + BLOCK * i), peek(weights, at + BLOCK * i + LANES)
            a0, a1, b0, b1 = a0 + a[i] * w0, a1 + a[i] * w1, b0 + b[i] * w0, b1 + b[i] * w1
            c0, c1 = c0 + c[i] * w0, c1 + c[i] * w1
        for f, (left, right) in enumerate(((a0, a1), (b0, b1), (c0, c1))):
            poke(state[f], low, left)
            poke(state[f], high, right)
        at += BLOCK * inputs
    return at
