"""A MATLAB export's variables, as SciPy loads them."""

from typing import Any

import numpy as np


def texts(value: Any) -> list[str]:
    """The rows of a character matrix, which MATLAB pads to one length."""
    return [str(row).strip(" \0") for row in np.atleast_1d(value)]
