"""Draws the README's picture: a patient and a recording of electrode motion that the weights were not fitted to.

python tests/benchmarks/picture.py mitdb/223 nstdb
"""

import argparse
from pathlib import Path

import numpy as np
import recordings
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from streamwsf import denoise

SNR_DB = 6
SETTLE_S, BEFORE_S, AFTER_S = 30, 3.5, 3.5
INK, INPUT, OUTPUT, ACCENT, GRID = "#24292f", "#6e7781", "#0b5cad", "#c2410c", "#e3e7ec"


def typical_stretch(record, noisy, denoised):
    """Of the lone ventricular beats under at least the mean noise, the one around which the error is the median."""
    offsets = np.arange(-round(BEFORE_S * record.fs), round(AFTER_S * record.fs))
    ectopic = record.beats[record.labels == "V"]
    lone = ectopic[np.minimum(np.diff(ectopic, prepend=0), np.diff(ectopic, append=len(noisy))) > offsets[-1]]
    rows = lone[lone > SETTLE_S * record.fs][:, None] + offsets
    noise = (noisy - record.clean)[rows].std(axis=1)
    rows = rows[noise >= min((noisy - record.clean).std(), noise.max())]
    return rows[np.argsort((denoised - record.clean)[rows].std(axis=1))[len(rows) // 2]]


def draw(record_path: Path, noise: Path, path: Path) -> None:
    record = recordings.read_record(record_path, 0, None)
    noisy = recordings.noisy(record, "motion", SNR_DB, recordings.read_noises(noise))
    block = denoise(noisy, record.fs)
    denoised = block.denoised
    rows = typical_stretch(record, noisy, denoised)
    times = (rows - rows[0]) / record.fs

    figure = Figure(figsize=(10, 6.2), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.1)
    above, middle, below = figure.subplots(3, sharex=True, sharey=True)
    panels = (
        (
            above,
            noisy,
            INPUT,
            0.8,
            "Input",
            f"MIT-BIH {record.name}, plus recorded electrode motion at {SNR_DB} dB",
        ),
        (middle, denoised, OUTPUT, 1.3, "streamwsf", "live, at most 0.6 s behind, with its error band"),
        (below, record.clean, INK, 0.8, "Truth", "the record without the motion"),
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
    low, high = ((denoised + side * block.uncertainty)[rows] for side in (-1, 1))
    middle.fill_between(times, low, high, color=OUTPUT, alpha=0.18, linewidth=0)
    below.xaxis.set_major_formatter("{x:g} s")
    below.set_xlim(0, BEFORE_S + AFTER_S)
    middle.text(
        BEFORE_S + 0.17, 1.03, "ectopic beat", transform=middle.get_xaxis_transform(), color=ACCENT, ha="center"
    )
    figure.savefig(path, dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path, help="a WFDB record with ventricular beats among its .atr annotations")
    parser.add_argument("noise", type=Path, help="the folder of the Noise Stress Test Database")
    parser.add_argument("png", nargs="?", type=Path, default=Path(__file__).parents[2] / "docs/images/ectopic.png")
    options = parser.parse_args()
    draw(options.record, options.noise, options.png)
