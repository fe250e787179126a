"""What an XDF file holds. pyxdf reads the whole file at once."""

import io
import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamwsf.io.clock_time import ClockTime
from streamwsf.io.files.damage import logged_errors, parsing
from streamwsf.io.files.packed import unpacked
from streamwsf.io.files.rates import Signal

_MAGIC = b"XDF:"
_LENGTH_SIZES = bytes([1, 4, 8])  # A chunk starts with how many bytes its length takes.
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")  # The format marks a place to resume with this.
_BOUNDARY_WITHIN_BYTES = 2**25
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stream:
    name: str
    content: str
    labels: list[str]
    units: list[str]
    nominal_fs: float
    times: Signal
    samples: Any


def load(path: Path) -> tuple[list[Stream], list[tuple[float, str]], ClockTime | None]:
    """The streams of numbers, the stamp and text of each marker, and when the recorder was started."""
    import pyxdf

    streams: list[Stream] = []
    markers: list[tuple[float, str]] = []
    with (
        parsing(path, "XDF"),
        unpacked(path, _check_start) as content,
        _WholeChunks(content) as file,
        logged_errors("pyxdf.pyxdf") as damage,  # Its warnings are about smoothing that is turned off here.
    ):
        found, header = pyxdf.load_xdf(io.BufferedReader(file), dejitter_timestamps=False)
        if damage or file.cut:
            _log.warning("%s is cut short or damaged; reading what is whole.", path)
        for loaded in found:
            info, times, samples = loaded["info"], loaded["time_stamps"], loaded["time_series"]
            name = _text(info, "name")
            if not len(times):
                _log.info("%s: the stream %r is empty, and is left out.", path, name)
            elif _text(info, "channel_format") == "string":
                _log.info("%s: the stream %r carries text, which is read as annotations.", path, name)
                markers += [(float(stamp), " ".join(row)) for stamp, row in zip(times, samples, strict=True)]
            else:
                if any(stream.name == name for stream in streams):
                    name += f"_{info['stream_id']}"
                streams.append(_stream(name, info, times, samples))
    begun = None
    with suppress(ValueError):
        begun = ClockTime.parse(_text((header or {}).get("info"), "datetime"))
    return streams, sorted(markers), begun


def _stream(name: str, info: Any, times: Signal, samples: Any) -> Stream:
    described = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    if len(described) != samples.shape[1]:
        described = [None] * samples.shape[1]
    labels = [_text(channel, "label") or f"ch{index}" for index, channel in enumerate(described)]
    if _text(info, "name").endswith("-uncertainty"):  # streamwsf's own, which has the labels of the leads.
        labels = [f"{label}.uncertainty" for label in labels]
    units = [_text(channel, "unit") for channel in described]
    return Stream(name, _text(info, "type"), labels, units, float(_text(info, "nominal_srate")), times, samples)


def _child(node: Any, name: str) -> Any:
    return node[name][0] if isinstance(node, dict) and node.get(name) else None


def _text(node: Any, name: str) -> str:
    return str(_child(node, name) or "").strip()


def _check_start(start: bytes) -> None:
    if not start.startswith(_MAGIC) or start[len(_MAGIC) :][:1] not in _LENGTH_SIZES:
        raise ValueError("it does not start with an XDF header")


class _WholeChunks(io.FileIO):
    """A file that ends before a last chunk that is cut short, on some kinds of which pyxdf would give up."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        size = self._end = path.stat().st_size
        at = len(_MAGIC)
        while at < size:
            self.seek(at)
            head = self.read(9)
            stop = at + 1 + head[0] + int.from_bytes(head[1 : 1 + head[0]], "little")
            if head[0] not in _LENGTH_SIZES:  # Damage, past which pyxdf can find its way.
                break
            if stop > size and not self._has_boundary(at):
                self._end = at
            at = stop
        self.cut = self._end < size
        self.seek(0)

    def _has_boundary(self, at: int) -> bool:
        """Whether the file goes on with whole chunks, so that only the length at `at` is wrong."""
        self.seek(at)
        return _BOUNDARY in self.read(_BOUNDARY_WITHIN_BYTES)

    def readinto(self, buffer: Any) -> int | None:
        return super().readinto(memoryview(buffer)[: max(self._end - self.tell(), 0)])
