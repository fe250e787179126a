"""From what the user calls a source to the source itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

from streamwsf.errors import InputError
from streamwsf.io.chunk import Source
from streamwsf.io.curve import ClientKeys
from streamwsf.io.events import Events
from streamwsf.io.files.packed import inner_name
from streamwsf.io.lsl import library
from streamwsf.io.lsl.source import LslSource
from streamwsf.io.piped import PipedSource
from streamwsf.io.zeromq import ZmqSource

_STDIN = 0


@dataclass(frozen=True)
class Address:
    kind: Literal["lsl", "zmq", "stdin", "file"]
    name: str
    location: str = ""
    """A ZeroMQ endpoint or a path."""

    @classmethod
    def parse(cls, text: str) -> "Address":
        """`lsl:NAME`, `zmq:ENDPOINT/NAME`, `-` for standard input, or else a path."""
        kind, colon, rest = text.partition(":")
        if "\0" in text or not text:
            raise InputError(f"{text!r} is not a source. Give lsl:NAME, zmq:ENDPOINT/NAME or a file.")
        if text == "-":
            return cls("stdin", "stdin")
        if colon and kind == "lsl":
            if not rest:
                raise InputError("An LSL source is lsl:NAME. `streamwsf streams` lists the names.")
            return cls("lsl", rest)
        if colon and kind == "zmq":
            endpoint, _, name = rest.rpartition("/")
            if not (name and endpoint.partition("://")[2]):
                raise InputError(f"{text!r} is not zmq:ENDPOINT/NAME, such as zmq:tcp://127.0.0.1:5555/bed1.")
            return cls("zmq", unquote(name), endpoint)
        return cls("file", inner_name(Path(text)).stem or text, text)


def open_live(address: Address, fs: float | None, events: Events, keys: ClientKeys | None = None) -> Source:
    """Any source but a file. `fs` replaces the rate that it states."""
    if address.kind == "lsl":
        return LslSource(address.name, fs, events)
    if address.kind == "zmq":
        return ZmqSource(address.location, address.name, fs, events, keys)
    return PipedSource(_STDIN, fs, events, library.clock())
