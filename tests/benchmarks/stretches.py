"""Finds and draws the stretches where the output is furthest from the clean record."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scores
from matplotlib.figure import Figure
from recordings import Record

STRETCH_S = 6
SHOWN = 8


@dataclass(frozen=True)
class Stretch:
    error: float
    """Root mean square, as a share of the whole record's."""
    title: str
    times: np.ndarray
    traces: np.ndarray
    """The input, the clean record and the output."""
    marks: list[tuple[float, str]]


def worst_stretch(record: Record, kind: str, snr_db: float, noisy, denoised) -> Stretch:
    part, n = scores.scored(record), round(STRETCH_S * record.fs)
    energy = np.r_[0, np.cumsum(scores.error(record, denoised, kind)[part] ** 2)]
    powers = (energy[n:] - energy[:-n]) / n
    rows = part.start + powers.argmax() + np.arange(n)
    near = (record.beats >= rows[0]) & (record.beats <= rows[-1])
    return Stretch(
        np.sqrt(powers.max()) / record.clean.std(),
        f"{record.name}, {kind} noise at {snr_db} dB",
        record.start_s + rows / record.fs,
        np.array([noisy[rows], record.clean[rows], denoised[rows]]),
        list(zip(record.start_s + record.beats[near] / record.fs, record.labels[near], strict=True)),
    )


def draw(stretches: list[Stretch], path: Path) -> None:
    stretches = sorted(stretches, key=lambda stretch: -stretch.error)[:SHOWN]
    figure = Figure(figsize=(13, 0.6 + 2 * len(stretches)), layout="constrained")
    styles = ("input", "0.78", 0.6), ("clean", "black", 0.9), ("streamwsf", "tab:red", 0.9)
    for axes, stretch in zip(figure.subplots(len(stretches), squeeze=False).flat, stretches, strict=True):
        for trace, (label, colour, width) in zip(stretch.traces, styles, strict=True):
            axes.plot(stretch.times, trace, color=colour, linewidth=width, label=label)
        for time_s, label in stretch.marks:
            axes.text(time_s, 0.97, label, transform=axes.get_xaxis_transform(), ha="center", va="top", color="C0")
        axes.set_title(f"{stretch.title}: error {stretch.error:.2f} of the record's RMS", loc="left", fontsize=10)
        axes.margins(x=0, y=0.15)
    figure.axes[-1].set_xlabel("seconds into the record")
    figure.legend(handles=figure.axes[0].lines, loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)
