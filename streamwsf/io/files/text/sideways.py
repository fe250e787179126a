"""Text with a line for each channel, turned so that it has a line for each sample."""

import logging
import re
import tempfile
from collections.abc import Generator, Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import IO

from streamwsf.errors import InputError
from streamwsf.io.chunk import MAX_CHANNELS
from streamwsf.io.events import Events
from streamwsf.io.files.lines import Lines, Splitter
from streamwsf.io.files.text import cells

_HEAD_CHARACTERS = 2**20
_EXCESS = 16  # The longer side is time, once it is longer by this much.
_BLOCK_CELLS = 2**14
_READ_BYTES = 4096
_WRAPPING = " \t[](){}"
_log = logging.getLogger(__name__)


def upright_lines(texts: Iterator[str], events: Events) -> Generator[Lines, None, None]:
    """A text's lines, or its columns as lines if it has far more columns than rows and no header."""
    head = ""
    for text in texts:
        head += text
        if len(head) >= _HEAD_CHARACTERS or head.count("\n") > 2 * MAX_CHANNELS:
            break
    if found := _find_rows(head):
        first, separator = found
        _log.info("%s: taking each line as a channel.", events.name)
        *above, rest = head.split("\n", first)
        yield Lines(1, above)
        yield from _turned(chain([rest], texts), separator, first + 1, events.name)
        return
    splitter = Splitter(events.name)
    yield from map(splitter.split, chain((head[at : at + 2**16] for at in range(0, len(head), 2**16)), texts))
    yield splitter.finish()


def _find_rows(head: str) -> tuple[int, str] | None:
    """The index of the first line that holds a channel, and its separator."""
    lines = head.split("\n")
    longest = max(lines, key=len)
    if len(longest) < len(lines) / 2 or cells.is_comment(longest):
        return None
    separator = _separator(longest[:_READ_BYTES])
    width = len(re.split(separator, longest.strip(_WRAPPING)))
    wide = [at for at, line in enumerate(lines) if len(re.findall(separator, line.strip())) >= min(width // 2, _EXCESS)]
    wide = [at for at in wide if not cells.is_comment(lines[at])]
    count = sum(map(bool, lines[wide[0] :])) if wide else width
    if width < count + _EXCESS or (len(head) >= _HEAD_CHARACTERS and width <= MAX_CHANNELS + 2):
        return None
    first = [_plain(cell) for cell in re.split(separator, lines[wide[0]].strip(_WRAPPING), maxsplit=_EXCESS)[1:-1]]
    values = [cells.is_number(cell) or cells.is_clock(cell) or cells.is_missing(cell) for cell in first]
    return (wide[0], separator) if 2 * sum(values) > len(values) else None


def _separator(line: str) -> str:
    """As a regular expression. In `1,5 2,5` the comma marks decimals."""
    if '","' in line:
        return r'(?<="),'
    if marked := next((mark for mark in "\t;|" if line.count(mark) > 2), None):
        return re.escape(marked)
    return "," if len(re.findall(r"\d +[-+\d]", line)) <= 2 < line.count(",") else " +"


def _plain(cell: str) -> str:
    return cell.strip(" \t[]{}").strip("\"'")


def _turned(texts: Iterable[str], separator: str, number: int, name: str) -> Iterator[Lines]:
    """The cells wait in a temporary file, one to a line, so that no line has to fit in memory."""
    with tempfile.TemporaryFile() as spool:
        ends = _spool(texts, separator, spool, name)
        rows = zip_longest(*(_read(spool, *span) for span in zip([0, *ends], ends, strict=False)), fillvalue="")
        while block := list(islice(rows, _BLOCK_CELLS // max(len(ends), 1))):
            # The closing tab makes even one cell a row of a table, where `1,5` is one number.
            yield Lines(number, ["".join(f"{cell or 'NaN'}\t" for cell in row) for row in block])
            number += len(block)


def _spool(texts: Iterable[str], separator: str, spool: IO[bytes], name: str) -> list[int]:
    """Returns where each channel ends."""
    ends, rest = [0], ""
    for text in chain(texts, ["\n"]):
        lines = (rest + text).split("\n")
        for at, line in enumerate(lines, 1):
            row = re.split(separator, line.lstrip(" ["))
            rest = row.pop()
            if at < len(lines) and _plain(rest):
                row.append(rest)
            spool.write("".join(f"{_plain(cell)}\n" for cell in row).encode())
            if at < len(lines) and spool.tell() > ends[-1]:
                ends.append(spool.tell())
        if len(ends) > MAX_CHANNELS + 2 or len(rest) > _READ_BYTES:
            raise InputError(f"{name} is no table of at most {MAX_CHANNELS} channels. Put each sample on a row.")
    return ends[1:]


def _read(spool: IO[bytes], start: int, stop: int) -> Iterator[str]:
    rest = b""
    for at in range(start, stop, _READ_BYTES):
        spool.seek(at)
        whole, end, rest = (rest + spool.read(min(_READ_BYTES, stop - at))).rpartition(b"\n")
        yield from whole.decode().split("\n") if end else ()
