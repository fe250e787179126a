import numpy as np
import pytest

from streamwsf.dsp import network, records
from streamwsf.dsp.jit import compiled, kernel


@kernel
def _run(networks, weights, past, frames, count, out):
    network.run(networks[0], weights, past, frames, count, out)


def streamed(weights, frames, counts):
    """The kernel's outputs, with the frames taken so many at a time."""
    networks, past = records.blank(network.Network), np.zeros((network.MAX_PAST, network.MAX_WIDTH), np.float32)
    network.prepare(records.opened(network.Network, networks), weights, 16)
    row, found = np.r_[np.ones(16, np.float32), weights.values], []
    for part in np.split(frames, np.cumsum(counts)[:-1]):
        found.append(np.zeros((len(part), weights.outputs)))
        compiled(_run)(networks, row, past, part, len(part), found[-1])
    return np.concatenate(found)


@pytest.mark.parametrize(("inputs", "width", "outputs"), [(38, 48, 24), (158, 32, 9)])
def test_the_kernel_is_the_stated_network_however_the_frames_are_grouped(inputs, width, outputs, tmp_path):
    rng, dilations = np.random.default_rng(0), (1, 4, 32, 2)
    shapes = {"in": (inputs, width), "out": (width, outputs)} | {f"layer{k}": (3 * width, width) for k in range(4)}
    saved = {name: rng.normal(0, 0.1, shape) for name, shape in shapes.items()}
    saved |= {f"{name}_bias": rng.normal(0, 0.1, shape[1]) for name, shape in shapes.items()}
    np.savez(tmp_path / "net.npz", dilations=dilations, **saved)
    counts = rng.integers(1, 4, 100)
    frames = rng.standard_normal((counts.sum(), inputs))
    state = frames @ saved["in"] + saved["in_bias"]
    for k, dilation in enumerate(dilations):
        past = np.pad(np.maximum(state, 0), ((2 * dilation, 0), (0, 0)))
        taps = np.hstack([past[tap * dilation :][: len(frames)] for tap in range(3)])
        state = state + taps @ saved[f"layer{k}"] + saved[f"layer{k}_bias"]
    got = streamed(network.load(tmp_path / "net.npz"), frames, counts)[:, :outputs]
    np.testing.assert_allclose(got, np.maximum(state, 0) @ saved["out"] + saved["out_bias"], atol=1e-5)
