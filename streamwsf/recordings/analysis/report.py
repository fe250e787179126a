"""An analysis as text, JSON and CSV."""

import json
import math
from pathlib import Path

import numpy as np

from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.writers import table
from streamwsf.offline.results import Analysis, FittedComponent
from streamwsf.recordings.analysis.excerpt import Excerpt

JSON_VERSION = 1


def usual_rate(component: FittedComponent) -> float:
    return float(np.nanmedian(component.rate))


def summary(signal: Excerpt, result: Analysis) -> list[str]:
    low, high = result.band_hz
    lines = [
        f"{signal.file.name}, channel {signal.label}: {len(signal.samples) / signal.fs:.1f} s at {signal.fs:g} Hz",
        f"Method {result.method}, profile {signal.profile}, fundamental {low:g} to {high:g} Hz, "
        f"window {result.window_s:.3g} s",
    ]
    for at, part in enumerate(result.components):
        picks = ", ".join(f"{name} {orders[at]}" for name, orders in result.orders_by_criterion.items())
        lines.append(
            f"Component {at + 1}: {usual_rate(part):.1f} per minute, "
            f"order {part.order} of {len(part.curves[result.criterion])} ({picks})"
        )
    removed = np.nanstd(signal.samples - result.baseline - result.denoised)
    lines.append(f"RMS kept {np.nanstd(result.denoised):.3g}, removed {removed:.3g} {signal.unit}".rstrip())
    return lines


def write_json(path: Path, signal: Excerpt, result: Analysis) -> None:
    components = [
        {
            "order": part.order,
            "rate": usual_rate(part),
            "offset": part.offset,
            "coefficients": np.column_stack([part.coefficients.real, part.coefficients.imag]).tolist(),
            "cycle": part.cycle.tolist(),
            "curves": {name: [v if math.isfinite(v) else None for v in curve] for name, curve in part.curves.items()},
        }
        for part in result.components
    ]
    settings = ("fs", "method", "criterion", "band_hz", "window_s", "noise_variance", "orders", "orders_by_criterion")
    document = {
        "version": JSON_VERSION,
        "file": signal.file.name,
        "channel": signal.label,
        "unit": signal.unit,
        "profile": signal.profile,
        "start_s": signal.times[0],
        "clock": signal.start and str(signal.start.after(signal.times[0])),
        "samples": len(signal.samples),
        **{name: getattr(result, name) for name in settings},
        "components": components,
    }
    path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def write_csv(path: Path, signal: Excerpt, result: Analysis) -> None:
    columns = {"raw": signal.samples, "denoised": result.denoised, "baseline": result.baseline}
    for number, part in enumerate(result.components, 1):
        columns |= {f"{number}.{name}": getattr(part, name) for name in ("model", "amplitude", "phase", "rate")}
    labels = tuple(f"{signal.label}.{name}" for name in columns)
    rows = Chunk(Layout(signal.fs, labels, ("",) * len(labels)), np.column_stack(list(columns.values())), signal.times)
    table.write_csv(path, [rows[np.isfinite(signal.times)]])
