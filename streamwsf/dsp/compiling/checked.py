"""Numba's cache of machine code, with a checksum on each file."""

from __future__ import annotations

import hashlib
import logging
import pickle
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

log = logging.getLogger(__name__)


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


class CheckedCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)
