"""The figure of an analysis: spectrogram with the ridges, criteria, wave shapes, and the reconstruction."""

from pathlib import Path
from typing import Any

import numpy as np

from streamwsf.dsp import gabor
from streamwsf.io.writers.figures import new_figure
from streamwsf.offline.results import Analysis
from streamwsf.recordings.analysis.excerpt import Excerpt
from streamwsf.recordings.analysis.report import usual_rate

_COLUMNS = 800
_SHOWN_HARMONICS = 4.5
_SHOWN_CYCLES = 10
_RANGE_DB = 50
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
_DASHES = ("-", "--", ":", "-.")


def draw(path: Path, signal: Excerpt, result: Analysis) -> None:
    with new_figure(path, f"{signal.file.name}, {signal.label}: {result.method} method", (11, 8.5)) as figure:
        axes = figure.subplot_mosaic([["stft", "stft"], ["criteria", "shapes"], ["signal", "signal"]])
        times = signal.times[0] + np.arange(len(signal.samples)) / signal.fs
        _spectrogram(axes["stft"], times, signal, result)
        _criteria(axes["criteria"], result)
        _shapes(axes["shapes"], signal, result)
        _reconstruction(axes["signal"], times, signal, result)


def _spectrogram(axes: Any, times: np.ndarray, signal: Excerpt, result: Analysis) -> None:
    width = result.window_s * signal.fs
    size, at = gabor.fft_size(width), gabor.centres(len(times), max(len(times) / _COLUMNS, width / 4))
    bins = min(int(_SHOWN_HARMONICS * usual_rate(result.components[-1]) / 60 / signal.fs * size), size // 2) + 1
    level = np.nan_to_num(signal.samples - result.baseline)
    sizes = np.concatenate([np.abs(block[:, :bins]) for _, block in gabor.columns(level, width, at)])
    decibels = 20 * np.log10(np.maximum(sizes.T / sizes.max(), 1e-9))
    extent = times[0], times[-1], -0.5 * signal.fs / size, (bins - 0.5) * signal.fs / size
    axes.imshow(decibels, origin="lower", aspect="auto", extent=extent, cmap="Greys", vmin=-_RANGE_DB, vmax=0)
    for number, (part, colour) in enumerate(zip(result.components, _COLOURS, strict=False), 1):
        axes.plot(times[at], part.rate[at] / 60, color=colour, label=f"fundamental {number}")
    axes.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    _heading(axes, f"Spectrogram ({_RANGE_DB} dB)", 4)


def _criteria(axes: Any, result: Analysis) -> None:
    for at, part in enumerate(result.components):
        for (name, curve), colour in zip(part.curves.items(), _COLOURS, strict=True):
            excess = curve - curve.min()
            scaled = excess / (excess[np.isfinite(excess)].max() or 1)
            label = f"{name}: {', '.join(map(str, result.orders_by_criterion[name]))}" if at == 0 else None
            axes.plot(np.arange(len(curve)) + 1, scaled, _DASHES[at], color=colour, label=label)
            axes.plot(curve.argmin() + 1, 0, "o", color=colour, fillstyle="none", clip_on=False)
    axes.set_yscale("symlog", linthresh=1e-4)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="Order", ylabel="Excess over the least (share of range)", ylim=(0, 1.5))
    _heading(axes, "Criteria", 2)


def _shapes(axes: Any, signal: Excerpt, result: Analysis) -> None:
    for number, (part, colour) in enumerate(zip(result.components, _COLOURS, strict=False), 1):
        phases = np.linspace(-0.5, 0.5, len(part.cycle), endpoint=False)
        axes.plot(phases, part.cycle, color=colour, label=f"component {number}, order {part.order}")
    axes.set(xlabel="Phase (cycles)", ylabel=signal.unit)
    _heading(axes, "Wave shape", 1)


def _reconstruction(axes: Any, times: np.ndarray, signal: Excerpt, result: Analysis) -> None:
    known = np.flatnonzero(np.isfinite(signal.samples))
    middle, half = known[len(known) // 2], round(30 * _SHOWN_CYCLES * signal.fs / usual_rate(result.components[0]))
    shown = slice(max(middle - half, 0), middle + half)
    axes.plot(times[shown], (signal.samples - result.baseline)[shown], color="0.7", lw=0.8, label="signal − baseline")
    axes.plot(times[shown], result.denoised[shown], color="black", lw=1, label="reconstruction")
    axes.set(xlabel="Time (s)", ylabel=signal.unit)
    axes.margins(x=0)
    _heading(axes, "The middle of the recording", 2)


def _heading(axes: Any, title: str, columns: int) -> None:
    """The title and the legend share the space above the axes, where they cover no data."""
    axes.set_title(title, loc="left")
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, borderaxespad=0, fontsize="small"
    )
