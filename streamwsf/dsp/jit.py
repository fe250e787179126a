"""How kernels are compiled, and where the result is cached."""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import pickle
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload
from numpy.typing import NDArray

log = logging.getLogger(__name__)

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Record: TypeAlias = Any
"""One element of a structured array. Inside a kernel its fields are attributes, passed by reference."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, but not "nnan" or "ninf": NaN marks a gap.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
# Without Numba's runtime a kernel can neither allocate nor spend time counting references.
_OPTIONS: dict[str, Any] = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

_IMPORT = re.compile(r"^from (streamwsf[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class _Unbuilt(JITCodeLibrary):
    """A kernel's LLVM code, left as it is until an entry point links it.

    Numba optimises and builds every function together with all that it calls, so the innermost loops would be built
    once for each level of calls above them. That makes the first start several times as long.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, env: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _LinkOnly(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unbuilt(target.codegen(), "kernel"), *rest)


class _CheckedFiles(IndexDataCacheFile):
    """A function's cache files. One that cannot be read is a miss, and the compile that follows replaces it.

    A power cut leaves files empty, short or with holes. Numba would run the machine code in one, so it has a checksum.
    """

    def save(self, key: Any, data: Any) -> None:
        body = self._dump((key, data))
        try:
            super().save(key, (hashlib.sha256(body).digest(), body))
        except OSError as error:
            log.warning("Cannot keep compiled code in %s: %s. The next start compiles it too.", self._cache_path, error)

    def load(self, key: Any) -> Any:
        try:
            if (entry := super().load(key)) is None:
                return None
            checksum, body = entry
            if hashlib.sha256(body).digest() == checksum:
                saved_key, data = pickle.loads(body)
                return data if saved_key == key else None  # A new index reuses the names of the old one's files.
        except Exception:  # Unpickling damaged bytes can raise anything.
            pass
        log.warning("The compiled code in %s is damaged. Compiling it again.", self._cache_path)
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


class _CheckedCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)


def kernel(function: _Function) -> _Function:
    """Let compiled code call `function`. Called from Python it stays plain Python: use `compiled(function)`."""
    options = {**_OPTIONS, "forceinline": function.__module__.startswith("streamwsf.dsp"), "pipeline_class": _LinkOnly}
    overload(function, jit_options=options, strict=False, prefer_literal=False)(lambda *arguments: function)
    return function


@functools.cache
def compiled(function: _Function) -> _Function:
    """A kernel as machine code that Python can call. It is built on the first call, or loaded from the cache."""
    entry = numba.njit(nogil=True, **_OPTIONS)(function)
    if folder := _cache_folder(function.__module__):
        # Numba picks a function's cache folder here, from its global setting; other users of Numba keep theirs.
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            entry._cache = _CheckedCache(function)
        finally:
            config.CACHE_DIR = theirs
    return cast(_Function, entry)


def _sources(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    """Add the source of `module`, and of every module of ours that it imports, to `found`."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    if module not in found and path.is_file():
        found[module] = path.read_bytes()
        for parent, names in _IMPORT.findall(found[module].decode()):
            for imported in (parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))):
                _sources(imported, found)
    return found


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """A writable folder named after all the source that a kernel is built from.

    Numba itself does not notice when a callee or a constant in another file changes.
    """
    digest = hashlib.sha256(b"".join(_sources(module, {}).values()))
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
