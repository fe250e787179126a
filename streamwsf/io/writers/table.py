"""Samples as CSV: a header, `time` in seconds, and an empty cell for NaN."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from streamwsf.io.chunk import Chunk

_ROWS = 8192
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def text_cells(labels: Sequence[str]) -> str:
    """A spreadsheet would run a cell that starts like a formula, so an apostrophe goes before such a label."""
    cells = [f"'{label}" if label.startswith(_FORMULA_STARTS) else label for label in labels]
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow([" ".join(cell.splitlines()) for cell in cells])
    return text.getvalue()


def header(labels: Sequence[str]) -> bytes:
    return f"{text_cells(['time', *labels])}\n".encode(errors="replace")


def rows(chunk: Chunk) -> bytes:
    line = "%.6f" + ",%.10g" * chunk.samples.shape[1] + "\n"
    values = np.column_stack([chunk.times, chunk.samples])
    return ((line * len(values)) % tuple(values.ravel().tolist())).replace("nan", "").encode()


def write_csv(path: Path, chunks: Iterable[Chunk]) -> None:
    with path.open("wb") as out:
        for chunk in chunks:
            if not out.tell():
                out.write(header(chunk.layout.channels))
            for start in range(0, len(chunk), _ROWS):
                out.write(rows(chunk[start : start + _ROWS]))
