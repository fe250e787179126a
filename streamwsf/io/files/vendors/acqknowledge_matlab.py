"""A MATLAB file that BIOPAC AcqKnowledge saved: `data` has a column for each channel, and `isi` is the interval."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Recording
from streamwsf.io.files.time_column import unit_s
from streamwsf.io.files.vendors.matlab import texts

VARIABLES = {"data", "isi", "isi_units", "labels"}
_PIECE_VALUES = 2**16


def read(variables: Mapping[str, Any], path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    labels, data = texts(variables["labels"]), np.asarray(variables["data"])
    table = data if data.ndim == 2 else data.reshape(-1, len(labels))
    if table.shape[1] != len(labels):
        raise ValueError(f"it has {len(labels)} labels and {table.shape[1]} columns")
    if fs is None:
        interval, unit = float(variables["isi"]), " ".join(texts(variables["isi_units"]))
        if (seconds := unit_s("", unit)) is None or not interval > 0:
            raise InputError(f"{path} gives its sample interval as {interval:g} {unit!r}. Give the rate with --fs.")
        fs = float(f"{1 / (interval * seconds):.9g}")
    units = texts(variables.get("units", []))
    layout = Layout.checked(fs, labels, units if len(units) == len(labels) else [""] * len(labels))
    for start in range(0, len(table), step := _PIECE_VALUES // len(labels)):
        rows = table[start : start + step].astype(float)
        yield Chunk(layout, rows, (start + np.arange(len(rows))) / fs, share_read=(start + len(rows)) / len(table))
