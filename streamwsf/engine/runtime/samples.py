"""A caller's samples, as the kernels need them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from streamwsf.dsp.jit import Floats
from streamwsf.errors import InputError


def as_samples(samples: ArrayLike) -> Floats:
    """One contiguous, writable row of float64: the only kind of array that the kernels are compiled for."""
    if type(samples) is np.ndarray and samples.dtype == np.float64 and samples.ndim == 1 and samples.flags.carray:
        return samples
    values = as_numbers(samples)
    if sum(size != 1 for size in values.shape) > 1:
        raise InputError(
            f"Samples must be of one channel, and these have the shape {values.shape}. Pass each channel by itself."
        )
    return np.array(values.ravel())


def as_numbers(samples: ArrayLike) -> Floats:
    """Of any shape, with NaN for what is masked."""
    if type(samples) is np.ndarray and samples.dtype == np.float64:
        return samples
    try:
        values = np.asanyarray(samples)
    except ValueError:
        raise InputError("Samples must be an array of real numbers, not rows of several lengths.") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"Samples must be real numbers, with NaN for a gap, not values of type {values.dtype}.")
    return np.asarray(np.ma.filled(values.astype(np.float64, copy=False), np.nan))
