"""Draws the README's picture from the simulator: python tests/benchmarks/picture.py [PNG]"""

import argparse
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from streamwsf import Denoiser
from streamwsf.io import simulator

SEED = 0
SETTLE_S, BEFORE_S, AFTER_S = 30, 3.5, 3.5
INK, INPUT, OUTPUT, ACCENT, GRID = "#24292f", "#6e7781", "#0b5cad", "#c2410c", "#e3e7ec"


def first_ectopic_s() -> float:
    rhythm, _ = np.random.default_rng(SEED).spawn(2)  # as the simulator does
    return next(beat.time_s for beat in simulator.beats(rhythm) if beat.ectopic and beat.time_s > SETTLE_S)


def draw(path: Path) -> None:
    ectopic_s, fs = first_ectopic_s(), simulator.LAYOUT.fs
    seconds = list(islice(simulator.simulate(SEED), int(ectopic_s + AFTER_S) + 3))
    noisy = np.concatenate([chunk.samples[:, 0] for _, chunk in seconds])
    denoiser = Denoiser(fs, profile="ecg")
    denoised = denoiser.process(noisy).denoised
    rows = np.arange(round((ectopic_s - BEFORE_S) * fs), round((ectopic_s + AFTER_S) * fs))
    times = (rows - rows[0]) / fs

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.1)
    above, below = figure.subplots(2, sharex=True, sharey=True)
    delay_s = denoiser.delay_samples / fs
    panels = (
        (above, noisy, INPUT, 0.7, "Input", "a simulated ECG with hiss, hum, wander and muscle noise"),
        (below, denoised, OUTPUT, 1.3, "streamwsf", f"live, at most {delay_s:.1f} s behind"),
    )
    for axes, trace, colour, width, name, remark in panels:
        axes.axvspan(BEFORE_S - 0.14, BEFORE_S + 0.48, color=ACCENT, alpha=0.08, linewidth=0)
        axes.plot(times, trace[rows], color=colour, linewidth=width, solid_joinstyle="round")
        title = axes.annotate(name, (0, 1.03), xycoords="axes fraction", color=colour, size=12, weight="bold")
        axes.annotate(remark, (1, 0), (8, 0), xycoords=title, textcoords="offset points", va="bottom", color=INK)
        axes.yaxis.set_major_locator(MultipleLocator(1))
        axes.yaxis.set_major_formatter("{x:g} mV")
        axes.yaxis.set_minor_locator(MultipleLocator(0.5))
        axes.xaxis.set_minor_locator(MultipleLocator(0.2))
        axes.grid(which="both", color=GRID, linewidth=0.5)
        axes.tick_params(which="both", length=0, labelcolor=INPUT, labelsize=9)
        axes.spines[:].set_visible(False)
        axes.set_axisbelow(True)
    below.xaxis.set_major_formatter("{x:g} s")
    below.set_xlim(0, BEFORE_S + AFTER_S)
    below.text(BEFORE_S + 0.17, 1.03, "ectopic beat", transform=below.get_xaxis_transform(), color=ACCENT, ha="center")
    figure.savefig(path, dpi=160, metadata={"Software": None})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("png", nargs="?", type=Path, default=Path(__file__).parents[2] / "docs/images/ectopic.png")
    draw(parser.parse_args().png)
