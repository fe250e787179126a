"""A Siemens MR scanner's physiological log with a row for each value, as the CMRR sequences write it.

A row has the time in ticks of 2.5 ms since midnight, the channel, the value, and any triggers that the scanner found.
The channels of an ECG take turns, in runs of any length. An older form has one channel, which its heading names.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import date
from itertools import chain
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import Layout, Recording
from streamwsf.io.events import Events
from streamwsf.io.files.lines import Lines, TextFile, first_text
from streamwsf.io.files.rates import Signal
from streamwsf.io.files.tables import on_grid
from streamwsf.io.files.text.cells import DAY_S
from streamwsf.io.files.time_column import TimeColumn
from streamwsf.io.files.vendors.siemens import HINTS, since_midnight

SIGNATURE = re.compile(
    r"^[ \t]*(?:ACQ_TIME_TICS[ \t]+CHANNEL[ \t]+VALUE|Time_tics[ \t]+(\w+)[ \t]+Signal"
    r"|VOLUME[ \t]+SLICE[ \t]+ACQ_START_TICS)",
    re.MULTILINE,
)
_TICK_S = 0.0025
_DAY_TICKS = round(DAY_S / _TICK_S)
_EARLY_TICKS = _DAY_TICKS // 24  # A tick this far before the file's first is early, and not of the next day.
_MOST_CHANNELS = 16  # Each is a pass over the file. A scanner has eight.
_ROW = r"\n[ \t]*(\d{1,10})[ \t]+%s(-?\d{1,10})(?=\s)"
_CHANNEL = re.compile(r"\n[ \t]*\d+[ \t]+([A-Z]\w*)[ \t]+-?\d")
_DATE = re.compile(r"^ScanDate\s*=\s*(\d{8})", re.MULTILINE)


def read(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """The scanner's triggers are left out."""
    head = first_text(path)
    signature = SIGNATURE.search(head)
    if signature is None or "VOLUME" in signature[0]:
        raise InputError(f"{path} holds the timing of a scan. Name the _PULS, _RESP or _ECG log beside it.")
    labels = [signature[1]] if signature[1] else _channels(path)
    if not labels:
        return
    if len(labels) > _MOST_CHANNELS:
        raise InputError(f"{path} names {len(labels)} channels, which no scanner has. Copy it again.")
    files = [TextFile(path) for _ in labels]
    with ExitStack() as stack:
        rows = [re.compile(_ROW % ("" if signature[1] else rf"{label}[ \t]+")) for label in labels]
        columns = [_values(stack.enter_context(closing(f.lines())), row) for f, row in zip(files, rows, strict=True)]
        tables = _merged(columns)
        if (first := next(tables, None)) is None:
            return
        hints = tuple(HINTS.get(label, "") for label in labels)
        start = since_midnight(first[0, 0] % _DAY_TICKS * _TICK_S, _date(head))
        layout = replace(Layout.checked(1, labels, [""] * len(labels)), hints=hints, start=start)
        tables = (table[:, 1:] if fs else table for table in chain([first], tables))
        for chunk in on_grid(tables, layout, fs, None if fs else TimeColumn(_TICK_S), channels, Events.of_file(path)):
            yield replace(chunk, share_read=min(file.share_read for file in files))


def _channels(path: Path) -> list[str]:
    found: set[str] = set()
    with closing(TextFile(path).lines()) as blocks:
        for block in blocks:
            found.update(_CHANNEL.findall("\n" + "\n".join(block.lines)))
            if len(found) > _MOST_CHANNELS:
                break
    return sorted(found)


def _values(blocks: Iterator[Lines], row: re.Pattern[str]) -> Iterator[Signal]:
    """One channel's rows of a tick and a value. A last line without its end may have lost digits."""
    for block in blocks:
        if found := row.findall("\n" + "\n".join(block.lines) + ("" if block.unfinished else "\n")):
            yield np.array(list(chain.from_iterable(found)), float).reshape(-1, 2)


def _merged(columns: Sequence[Iterator[Signal]]) -> Iterator[Signal]:
    """Tables with a row for each tick that any channel has: the tick, counted on past midnight, and the values."""
    held, origin = [np.empty((0, 2)) for _ in columns], None
    while True:
        for at, column in enumerate(columns):
            if not len(held[at]) and (rows := next(column, None)) is not None:
                origin = rows[0, 0] - _EARLY_TICKS if origin is None else origin
                rows[:, 0] = origin + (rows[:, 0] - origin) % _DAY_TICKS
                held[at] = rows
        if not any(map(len, held)):
            return
        reached = min(rows[-1, 0] for rows in held if len(rows))
        counts = [
            len(r) if not len(r) or r[-1, 0] == reached else int(r[:, 0].searchsorted(reached, "right")) for r in held
        ]
        ticks = np.unique(np.concatenate([rows[:count, 0] for rows, count in zip(held, counts, strict=True)]))
        table = np.full((len(ticks), 1 + len(columns)), np.nan)
        table[:, 0] = ticks
        for at, (rows, count) in enumerate(zip(held, counts, strict=True)):
            table[ticks.searchsorted(rows[:count, 0]), 1 + at] = rows[:count, 1]
            held[at] = rows[count:]
        yield table


def _date(head: str) -> date | None:
    with suppress(ValueError):
        if stated := _DATE.search(head):
            return date.fromisoformat(stated[1])
    return None
