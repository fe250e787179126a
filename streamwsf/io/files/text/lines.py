"""From bytes in any common encoding to numbered lines."""

import codecs
import io
import re
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from streamwsf.errors import InputError
from streamwsf.io.files.packed import read_blocks

MAX_LINE_CHARACTERS = 65_536
CUT = "\ufffd"
"""Stands where text was lost, so that what is left of a number is not read as one."""
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # as in a terminal's log
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")


class Lines(NamedTuple):
    number: int
    """Of the first line, from 1."""
    lines: list[str]
    unfinished: bool = False
    """This is the last line, and it has no line end."""


class Decoder:
    """Bytes as text with `\\n` for every line end."""

    def __init__(self, encoding: str) -> None:
        self._decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)

    def decode(self, data: bytes, final: bool = False) -> str:
        text = self._decoder.decode(data, final)
        text = _COLOUR.sub("", text) if "\x1b" in text else text
        # Zeros pad a cell, or stand for what a power cut took.
        return re.sub(r"(?<=[\d.])\0+(?=[-\d.])", CUT, text).replace("\0", "") if "\0" in text else text


class Splitter:
    """Text, in whatever pieces it comes, as whole lines."""

    def __init__(self, name: str) -> None:
        self._name, self._number, self._rest = name, 1, ""

    def split(self, text: str) -> Lines:
        lines = (self._rest + text).split("\n")
        if len(lines[0]) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{self._name} has a line over {MAX_LINE_CHARACTERS} characters. Put each sample on a row."
            )
        self._rest = lines.pop()
        self._number += len(lines)
        return Lines(self._number - len(lines), lines)

    def finish(self) -> Lines:
        rest = self._rest.rstrip("\x1a")
        return Lines(self._number, [rest] if rest else [], unfinished=True)


def read_texts(path: Path, tell: Callable[[float], object]) -> Generator[str, None, None]:
    """A file's text, a bounded piece at a time. `tell` hears how much of the file has been read."""
    decoder = None
    with closing(read_blocks(path, tell)) as blocks:
        try:
            for block in blocks:
                if decoder is None:
                    if (encoding := find_encoding(block)) is None:
                        raise InputError(
                            f"{path} is not text. Export it as CSV or EDF; a WFDB signal file needs its .hea beside it."
                        )
                    decoder = Decoder(encoding)
                yield decoder.decode(block)
        except EOFError:
            yield CUT
        else:
            yield decoder.decode(b"", final=True) if decoder else ""


def find_encoding(start: bytes) -> str | None:
    """From the first bytes. None if they are not text."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in (filled := start.rstrip(b"\0")):
        for encoding, low, high in (("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2])):
            if high.count(0) > 0.8 * len(high) and b"\n" in low.replace(b"\r", b"\n") and 0 not in low:
                return encoding
        if len(_CONTROL.findall(filled)) > 0.002 * len(filled) or len(filled.splitlines()) < 2:
            return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Digits are the same in every code page, so only a label can come out wrong.
    return "utf-8-sig"
