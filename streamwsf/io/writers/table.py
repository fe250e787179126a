"""Samples as CSV: a header, `time` in seconds, and an empty cell for NaN."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from streamwsf.io.chunk import Chunk

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def header(labels: Sequence[str]) -> bytes:
    """A spreadsheet would run a cell that starts like a formula, so an apostrophe goes before such a label."""
    cells = [f"'{label}" if label.startswith(_FORMULA_STARTS) else label for label in labels]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["time", *(" ".join(cell.splitlines()) for cell in cells)])
    return text.getvalue().encode(errors="replace")


def rows(chunk: Chunk) -> bytes:
    line = "%.6f" + ",%.10g" * chunk.samples.shape[1] + "\n"
    values = np.column_stack([chunk.times, chunk.samples])
    return ((line * len(values)) % tuple(values.ravel().tolist())).replace("nan", "").encode()
