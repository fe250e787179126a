"""A CSV file that is complete after every write, though its last rows may be filled in later."""

import contextlib
import os
from itertools import count
from pathlib import Path

from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.writers import table


class Journal:
    """Made at `path`, or at `STEM-2.csv` and so on if that is taken: a file that exists is never opened."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.layout = layout
        for number in count(1):
            self.path = path.with_stem(f"{path.stem}-{number}") if number > 1 else path
            with contextlib.suppress(FileExistsError):
                self._file = self.path.open("xb", buffering=0)  # Unbuffered, so that a killed process holds nothing.
                break
        self._settled = 0
        self._ready = [table.header(layout.channels)]

    def add(self, rows: Chunk) -> None:
        """Rows that will not change. They reach the file with the next `write`."""
        self._ready.append(table.rows(rows))

    def write(self, draft: Chunk) -> None:
        """Replace the last draft with the rows added since, and end the file with a new one."""
        settled, self._ready = b"".join(self._ready), []
        text, written = settled + table.rows(draft), 0
        self._file.seek(self._settled)
        try:
            while written < len(text):
                written += self._file.write(text[written:])
        finally:
            # On a full disk too, the file ends with a whole row: half a number would read as another number.
            self._file.truncate(self._settled + text.rfind(b"\n", 0, written) + 1)
        self._settled += len(settled)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
