"""From lines, as they come from a file or a pipe, to tables of numbers."""

import re
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamwsf.errors import InputError
from streamwsf.io.events import Events
from streamwsf.io.files.lines import Lines
from streamwsf.io.files.text.bids import Described
from streamwsf.io.files.text.named import Named, has_monitor_stamps, with_stamp_cells
from streamwsf.io.files.text.rows import Rows
from streamwsf.io.files.text.structure import Structure, find_structure

_SURVEYED_ROWS = 1500
_SURVEYED_CHARACTERS = 2**20
_DIGIT = re.compile(r"\d")

_Tables = Iterator[NDArray[np.float64]]


class Parser:
    """Holds the first lines until they show the table's structure. A table is the channels, after times if `timed`."""

    def __init__(self, events: Events, use_times: bool, described: Described | None = None) -> None:
        self.structure: Structure | None = None
        self.timed = False
        self.surveyed = 0
        """How many of the lines that are held have a digit."""
        self._events, self._use_times, self._described = events, use_times, described
        self._held: list[Lines] = []
        self._head: list[str] = []
        self._characters = 0
        self._named: Named | None = None
        self._rewrite: Callable[[Lines], Lines] = lambda block: block
        self._rows: Rows | None = None
        self._next_line = 1

    def feed(self, block: Lines) -> _Tables:
        self._next_line = block.number + len(block.lines)
        if self._rows is not None:
            yield from self._rows.parse(self._rewrite(block))
            return
        self._held.append(block)
        for line in block.lines:
            self._head.append(line)
            self._characters += len(line) + 1
            self.surveyed += _DIGIT.search(line) is not None
            if self.surveyed >= _SURVEYED_ROWS or self._characters >= _SURVEYED_CHARACTERS:
                yield from self.decide()
                if self._rows is None and self._characters >= _SURVEYED_CHARACTERS:
                    raise InputError(f"{self._events.name} has no row of samples in its first MiB. Export a table.")
                return

    def decide(self) -> _Tables:
        """Go by the lines so far, if they hold a table."""
        lines, names = self._head, None
        if named := Named.find(lines, self._events):
            lines, names = Named(named.names, Events.unheard()).rewrite(Lines(1, lines)).lines, named.names
            self._named, self._rewrite = named, named.rewrite
        elif has_monitor_stamps(lines):
            lines, self._rewrite = with_stamp_cells(Lines(1, lines)).lines, with_stamp_cells
        self.structure = find_structure(lines, self._events, names, self._described)
        if self.structure is None:
            return
        self.timed = self._use_times and self.structure.time is not None
        self._rows = Rows(self.structure, self.timed, self._events)
        held, self._held, self._head = self._held, [], []
        for block in held:
            yield from self._rows.parse(self._rewrite(block))

    def finish(self) -> _Tables:
        if self._rows is None:
            yield from self.decide()
        if self._rows is not None and self._named is not None:
            yield from self._rows.parse(Lines(self._next_line, self._named.finish()))
