"""Figures, with Matplotlib loaded only when one is drawn."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from streamwsf.errors import InputError

_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def check_figure(path: Path) -> None:
    if path.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"Cannot draw {path}. End its name with one of {', '.join(_FIGURE_SUFFIXES)}.")
    if find_spec("matplotlib") is None:
        raise InputError("A figure needs the extra `plot`. In the checkout, run: pip install '.[plot]'")


def shown(text: str) -> str:
    """A name or a label from outside, as a figure can hold it."""
    return "".join(char if char.isprintable() else "?" for char in text)


@contextmanager
def new_figure(path: Path, title: str, inches: tuple[float, float]) -> Iterator[Any]:
    """A Matplotlib figure that is saved to `path` when the block ends."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # A label is the user's text: dollar signs in it are not mathematics, and the font may lack its letters.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=inches, layout="constrained")
        figure.suptitle(shown(title))
        yield figure
        figure.savefig(path, dpi=110)
