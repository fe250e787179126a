"""Knowing when kernels are really being compiled, and not loaded from the cache."""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Any

from numba.core import event

watchers: list[Callable[[int | None], None]] = []
"""Each is told how many kernels are done so far, from 0 as an entry point begins to compile, and `None` at its end."""


class _Listener(event.Listener):
    def __init__(self) -> None:
        self._depth = self._done = 0
        self._collecting = False

    def on_start(self, compile_: Any) -> None:
        if _is_ours(compile_):
            self._depth += 1
            if self._depth == 1:
                # The compiler makes millions of objects and frees few, so looking for garbage only costs time.
                self._done, self._collecting = 0, gc.isenabled()
                gc.disable()
                _tell(0)

    def on_end(self, compile_: Any) -> None:
        if _is_ours(compile_):
            self._depth, self._done = self._depth - 1, self._done + 1
            if not self._depth and self._collecting:
                gc.enable()
            _tell(self._done if self._depth else None)


def _is_ours(compile_: Any) -> bool:
    return str(compile_.data["dispatcher"].py_func.__module__).startswith("streamwsf.")


def _tell(done: int | None) -> None:
    for watcher in watchers:
        watcher(done)


event.register("numba:compile", _Listener())
