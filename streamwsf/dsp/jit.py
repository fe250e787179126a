"""How kernels are compiled."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from streamwsf.dsp.compiling import folder, progress

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Complexes: TypeAlias = NDArray[np.complex128]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, but not "nnan" or "ninf": NaN marks a gap.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
# Without Numba's runtime a kernel can neither allocate nor spend time counting references.
_OPTIONS: dict[str, Any] = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# The versions of Numba whose internals are known. Any other is used through its public interface alone, which gives
# the same results, compiles several times as slowly, and does not notice a damaged cache.
KNOWN = ((0, 62), (0, 68))
_known = KNOWN[0] <= numba.version_info.short <= KNOWN[1]
if _known:
    from streamwsf.dsp.compiling import checked, shortcuts


def kernel(function: _Function) -> _Function:
    """Let compiled code call `function`. Called from Python it stays plain Python: use `compiled(function)`."""
    options = {**_OPTIONS, "forceinline": function.__module__.startswith("streamwsf.dsp")}
    if _known:
        options["pipeline_class"] = shortcuts.KernelCompiler
    overload(function, jit_options=options, strict=False, prefer_literal=False)(lambda *arguments: function)
    progress.kernels.add(function)
    return function


@functools.cache
def compiled(function: _Function) -> _Function:
    """A kernel as machine code that Python can call. It is built on the first call, or loaded from the cache."""
    options = {"pipeline_class": shortcuts.EntryCompiler} if _known else {}
    entry = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if place := folder.cache_folder(function.__module__):
        # Numba picks a function's cache folder here, from its global setting; other users of Numba keep theirs.
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(place)
        try:
            if _known:
                entry._cache = checked.CheckedCache(function)
            else:
                entry.enable_caching()
        finally:
            config.CACHE_DIR = theirs
    return cast(_Function, entry)
