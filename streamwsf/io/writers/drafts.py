"""The hidden files that outputs are written to, and clearing those that a killed process left.

Beside a draft lies a lock file, which its process holds for as long as it lives. The draft is not locked itself, since
on an SMB share that would keep its own writer out.
"""

import os
import re
import secrets
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_LOCK = "-lock"
_NAME = re.compile(rf"(\.[0-9a-f]{{8}}\.part)(\.\w+|{_LOCK})?")


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A hidden name beside `path`, with its suffix. Whatever has that name when the block ends is removed."""
    while True:
        stem = f".{secrets.token_hex(4)}.part"
        draft, lock = path.with_name(stem + path.suffix), path.with_name(stem + _LOCK)
        file = lock.open("xb")
        try:
            with file:
                with suppress(OSError):  # Where nothing can be locked, nothing is cleared either.
                    _lock(file, wait=True)
                if lock.exists():  # Another process may have cleared it before it was locked.
                    yield draft
                    return
        finally:
            draft.unlink(missing_ok=True)
            lock.unlink(missing_ok=True)


def clear_abandoned(folder: Path) -> None:
    """Remove the drafts whose process has ended."""
    drafts = defaultdict(list)
    with suppress(OSError):
        for name in filter(None, map(_NAME.fullmatch, os.listdir(folder))):
            drafts[name[1]].append(folder / name[0])
    for stem, paths in drafts.items():
        lock = folder / (stem + _LOCK)
        with suppress(OSError):
            if sys.platform != "win32" and lock.exists():
                with lock.open("r+b") as file:
                    _lock(file, wait=False)
                    lock.unlink()
            for path in (lock, *paths):  # Windows refuses to remove a lock file that is open.
                path.unlink(missing_ok=True)


def _lock(file: BinaryIO, wait: bool) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
