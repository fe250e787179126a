"""`--record`: the live output as CSV files that survive a killed process and a full disk."""

import contextlib
import logging
import os
import queue
import threading
import time
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.writers import table
from streamwsf.service.columns import as_columns
from streamwsf.service.pipeline import Pipeline
from streamwsf.service.sinks import Output, Sink

log = logging.getLogger(__name__)

_MAX_WAITING = 20_000  # Outputs: 20 s of a hundred beds. A disk that is further behind has stalled.
_SYNC_EVERY_S = 5.0
_CLOSE_S = 3.0


class Recorder(Sink):
    """One file for each published name. The disk is written by a thread of its own, so it cannot delay the monitoring.

    A lone stream goes to `path`. Several go to `STEM-NAME.csv`, and a stream whose channels or rate change goes on in a
    file with the next free number. No file that exists is ever opened.
    """

    def __init__(self, path: Path, pipelines: Sequence[Pipeline]) -> None:
        if path.suffix.lower() != ".csv":
            raise InputError(f"A live recording is CSV. End the name {path} with .csv.")
        try:
            path.open("xb").close()
            path.unlink()
        except FileExistsError:
            raise InputError(f"{path} exists, and a recording never replaces a file. Give another name.") from None
        except OSError as error:
            raise InputError(f"Cannot record to {path}: {error.strerror}. Choose another place.") from None
        self._path = path
        self._lone = pipelines[0].name if len(pipelines) == 1 else None
        self._events: list[Events] = [pipeline.events for pipeline in pipelines]
        self._files: dict[str, tuple[Layout, BinaryIO]] = {}
        self._waiting: queue.SimpleQueue[Output | None] = queue.SimpleQueue()
        self._stopped = False
        self._thread = threading.Thread(target=self._drain, name="recorder", daemon=True)
        self._thread.start()

    def write(self, output: Output) -> None:
        if self._stopped or not len(output.raw):
            return
        if self._waiting.qsize() > _MAX_WAITING:
            self._stop("the disk cannot keep up")
        else:
            self._waiting.put(output)

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(_CLOSE_S)
        if self._thread.is_alive():
            log.error("The disk is not answering, so the end of the recording %s is lost.", self._path)

    def _stop(self, reason: str) -> None:
        self._stopped = True
        log.error("The recording has stopped, because %s. What was written is kept, and monitoring goes on.", reason)
        for events in self._events:
            events.counts["recording_stopped"] += 1

    def _drain(self) -> None:
        synced_at = time.monotonic()
        try:
            while (output := self._waiting.get()) is not None:
                self._append(output.name, as_columns(output))
                if time.monotonic() - synced_at > _SYNC_EVERY_S:
                    for _, file in self._files.values():
                        os.fsync(file.fileno())
                    synced_at = time.monotonic()
        except OSError as error:
            self._stop(f"{self._path} cannot be written ({error.strerror})")
        finally:
            for _, file in self._files.values():
                with contextlib.suppress(OSError):
                    file.close()

    def _append(self, name: str, chunk: Chunk) -> None:
        text = table.rows(chunk)
        if name not in self._files or self._files[name][0] != chunk.layout:
            if name in self._files:
                self._files.pop(name)[1].close()
            self._files[name] = chunk.layout, self._create(name)
            text = table.header(chunk.layout.channels) + text
        file = self._files[name][1]
        whole = file.tell()
        try:
            while text:
                text = text[file.write(text) :]
        except OSError:
            file.truncate(whole)  # Half a number would read as another number.
            raise

    def _create(self, name: str) -> BinaryIO:
        """Unbuffered, so that the system has every row as soon as it is written."""
        stem = self._path.stem if name == self._lone else f"{self._path.stem}-{quote(name, safe='')[:150]}"
        for number in count(1):
            path = self._path.with_name(f"{stem}{f'-{number}' if number > 1 else ''}{self._path.suffix}")
            with contextlib.suppress(FileExistsError):
                file = path.open("xb", buffering=0)
                break
        log.info("%s: recording to %s.", name, path)
        return file
