"""Where compiled code is kept."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import tempfile
from pathlib import Path

import platformdirs

_IMPORT = re.compile(r"^ *from (streamwsf[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _sources(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    """Add the source of `module`, and of every module of ours that it imports, to `found`."""
    path = Path(__file__).parents[3].joinpath(*module.split(".")).with_suffix(".py")
    if module not in found and path.is_file():
        found[module] = path.read_bytes()
        for parent, names in _IMPORT.findall(found[module].decode()):
            for imported in (parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))):
                _sources(imported, found)
    return found


@functools.cache
def cache_folder(module: str) -> Path | None:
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
