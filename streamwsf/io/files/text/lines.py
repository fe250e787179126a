"""From bytes in any common encoding to numbered lines."""

import codecs
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

from streamwsf.errors import InputError

MAX_LINE_CHARACTERS = 65_536
_BLOCK_CHARACTERS = 65_536  # Few enough that parsing does not hold up the other sources.


class Lines(NamedTuple):
    number: int
    """Of the first line, from 1."""
    lines: list[str]
    unfinished: bool = False
    """This is the file's last line, and it has no line end."""


def read_lines(path: Path) -> Generator[Lines, None, None]:
    with path.open(encoding=_encoding(path), errors="replace") as file:
        number, rest = 1, ""
        while text := file.read(_BLOCK_CHARACTERS):
            lines = (rest + text).split("\n")
            if len(lines[0]) > MAX_LINE_CHARACTERS:
                raise InputError(f"{path} has a line over {MAX_LINE_CHARACTERS} characters. Put each sample on a row.")
            rest = lines.pop().rstrip("\0")  # A power cut can leave zeros at the end.
            if lines:
                yield Lines(number, lines)
            number += len(lines)
        if rest := rest.rstrip("\x1a"):
            yield Lines(number, [rest], unfinished=True)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(_BLOCK_CHARACTERS)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start.rstrip(b"\0"):
        for encoding, low, high in (("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2])):
            if high.count(0) > 0.8 * len(high) and b"\n" in low.replace(b"\r", b"\n") and 0 not in low:
                return encoding
        raise InputError(f"{path} is not text. Export it as CSV or EDF; a WFDB signal file needs its .hea beside it.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Digits are the same in every code page, so only a label can come out wrong.
    return "utf-8-sig"
