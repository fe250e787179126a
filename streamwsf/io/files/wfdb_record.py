"""PhysioNet's WFDB records."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout, Recording

_PIECE_SAMPLES = 16_384


def read_wfdb(path: Path, fs: float | None) -> Recording:
    """A single-segment record in physical units, from its header's path."""
    try:
        import wfdb
    except ImportError:
        raise InputError("WFDB records need the extra `wfdb`. In the checkout, run: pip install '.[wfdb]'") from None

    def parse(reader: Callable[..., Any], **options: int | None) -> Any:
        try:
            return reader(str(path.absolute().with_suffix("")), **options)
        except OSError:
            raise
        except Exception as error:  # wfdb reports damage with whatever its parser trips over.
            raise InputError(f"{path} is damaged or cut short ({error}). Copy the record again.") from None

    header = parse(wfdb.rdheader)
    if isinstance(header, wfdb.MultiRecord):
        raise InputError(f"{path} has several segments. Name the header of one of them.")
    labels = [label or "" for label in header.sig_name or ()]
    layout = Layout.checked(fs or header.fs, labels, header.units or ())
    # A header need not state the length, and then wfdb can only read the whole record.
    length = header.sig_len
    for start in range(0, 1 if length is None else length, _PIECE_SAMPLES):
        stop = None if length is None else min(start + _PIECE_SAMPLES, length)
        samples = parse(wfdb.rdrecord, sampfrom=start, sampto=stop).p_signal
        yield Chunk(layout, samples, (start + np.arange(len(samples))) / layout.fs)
