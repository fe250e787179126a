"""How kernels are compiled, and where the result is cached."""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Record: TypeAlias = Any
"""One element of a structured array. Inside a kernel its fields are attributes, passed by reference."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, but not "nnan" or "ninf": NaN marks a gap.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile `function` without Numba's allocator, so that it can neither allocate nor count references."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy", "_nrt": False}
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    if folder := _cache_folder():
        # Numba picks a function's cache folder here, from its global setting; other users of Numba keep theirs.
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            config.CACHE_DIR = theirs
    return cast(_Function, compiled)


@functools.cache
def _cache_folder() -> Path | None:
    """A writable folder named after all kernel source: Numba does not notice when a callee in another file changes."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for source in sorted([*package.glob("dsp/*.py"), *package.glob("engine/**/*.py")]):
        if b"@kernel" in (text := source.read_bytes()):
            digest.update(text)
    for root in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir("streamwsf")):
        if root:
            folder = Path(root, f"kernels-{digest.hexdigest()[:16]}")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None
