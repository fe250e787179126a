"""An analysis as text, JSON and CSV."""

import csv
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from streamwsf.errors import InputError
from streamwsf.offline.results import Analysis, FittedComponent
from streamwsf.service.analysis.excerpt import Excerpt

JSON_VERSION = 1
_ROWS = 8192
_RECORD_SUFFIXES = (".hea", ".dat", ".mat", ".atr")


def check_outputs(file: Path, outputs: Sequence[Path]) -> None:
    """Refuse, before the work is done, a path that cannot be written or would replace the recording."""
    stems = {file.parent / file.stem, file}
    inputs = [file, *(Path(f"{stem}{suffix}") for stem in stems for suffix in _RECORD_SUFFIXES)]
    for at, path in enumerate(outputs):
        with writing(path):
            if any(_same(path, other) for other in inputs):
                raise InputError(f"{path} is the recording, or a part of it. Write to another file.")
            if any(_same(path, other) for other in outputs[:at]):
                raise InputError(f"{path} is given for two outputs. Give each a file of its own.")
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"Cannot write {path}. Name a file in a folder that exists.")


def _same(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None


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
        "samples": len(signal.samples),
        **{name: getattr(result, name) for name in settings},
        "components": components,
    }
    path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def write_csv(path: Path, signal: Excerpt, result: Analysis) -> None:
    columns = {"raw": signal.samples, "denoised": result.denoised, "baseline": result.baseline}
    for number, part in enumerate(result.components, 1):
        columns |= {f"{number}.{name}": getattr(part, name) for name in ("model", "amplitude", "phase", "rate")}
    # A spreadsheet would run a cell that starts like a formula.
    label = f"'{signal.label}" if signal.label.startswith(tuple("=+-@")) else signal.label
    stamped = np.flatnonzero(np.isfinite(signal.times))
    with path.open("w", newline="", encoding="utf-8") as out:
        csv.writer(out, lineterminator="\n").writerow(["time", *(f"{label}.{name}" for name in columns)])
        line = "%.6f" + ",%.10g" * len(columns) + "\n"
        for at in range(0, len(stamped), _ROWS):
            rows = np.column_stack([values[stamped[at : at + _ROWS]] for values in (signal.times, *columns.values())])
            out.write("".join(line % tuple(row) for row in rows.tolist()).replace("nan", ""))
