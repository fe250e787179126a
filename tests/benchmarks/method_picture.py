"""Draws the picture of docs/method.md from the simulator: python tests/benchmarks/method_picture.py [PNG]"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamwsf import Denoiser
from streamwsf.io import simulator
from streamwsf.io.chunk import join

INPUT, MODEL, KEPT = "#6e7781", "#0b5cad", "#c2410c"
SECONDS, SHOWN_S = 50, 4


def draw(path: Path) -> None:
    fs, x = simulator.LAYOUT.fs, join(list(simulator.noisy_recording(0, SECONDS))).samples[:, 0]
    denoiser = Denoiser(fs)
    block, shape = denoiser.process(x), denoiser.wave_shape()
    odd = block.beats.sample[~block.beats.usual & (block.beats.sample > 10 * fs)][0]
    rows = round(odd - SHOWN_S * fs / 2) + np.arange(round(SHOWN_S * fs))

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    axes = figure.subplot_mosaic([["in", "shape"], ["parts", "shape"], ["out", "order"]], width_ratios=[2, 1])
    traces = {
        "in": ("The input", [(x - block.baseline.mean(), INPUT)]),
        "parts": (
            "The model (blue), and what is kept of the rest (orange)",
            [(block.model, MODEL), (block.denoised - block.model, KEPT)],
        ),
        "out": ("The output is their sum", [(block.denoised, "black")]),
    }
    for name, (title, lines) in traces.items():
        for values, colour in lines:
            axes[name].plot(rows / fs, values[rows], color=colour, linewidth=0.9)
        axes[name].set_title(title, loc="left", size=11)
        axes[name].set(ylabel="mV", ylim=(-1, 1.7))
    axes["out"].set_xlabel("seconds")
    phase = np.linspace(-0.35, 0.65, 400)
    for step, order in enumerate((4, 12, shape.order)):
        cycle = (np.exp(2j * np.pi * np.outer(phase, np.arange(1, order + 1))) @ shape.coefficients[:order]).real
        axes["shape"].plot(phase, cycle - 1.3 * step, color=MODEL)
        axes["shape"].text(0.65, 0.3 - 1.3 * step, f"order {order}", ha="right")
    axes["shape"].set_title("The wave shape", loc="left", size=11)
    axes["shape"].set(xlabel="phase, in cycles", yticks=[])
    axes["order"].semilogy(np.arange(1, len(shape.curve) + 1), shape.curve, color=INPUT)
    axes["order"].plot(shape.order, shape.curve[shape.order - 1], "o", color=MODEL)
    axes["order"].set_title("The criterion chooses the order", loc="left", size=11)
    axes["order"].set_xlabel("order")
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120, metadata={"Software": None})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("png", nargs="?", type=Path, default=Path(__file__).parents[2] / "docs/images/method.png")
    draw(parser.parse_args().png)
