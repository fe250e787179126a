"""Live denoising of ECG, PPG and respiration with a wave-shape function learned as the signal streams."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamwsf.engine.denoiser import Denoiser
    from streamwsf.engine.results import Block, Component, State, WaveShape
    from streamwsf.errors import InputError

__all__ = ["Block", "Component", "Denoiser", "InputError", "State", "WaveShape"]

# Imported on first use, so that the command line answers --help without loading Numba.
_HOMES = {
    "Block": "engine.results",
    "Component": "engine.results",
    "Denoiser": "engine.denoiser",
    "InputError": "errors",
    "State": "engine.results",
    "WaveShape": "engine.results",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamwsf' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"streamwsf.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
