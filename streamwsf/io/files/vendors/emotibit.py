"""The files that EmotiBit's DataParser writes, one for each kind of data. Packet fields stand before the value."""

import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from streamwsf.io.chunk import NOT_A_SIGNAL, Layout, Recording
from streamwsf.io.events import Events
from streamwsf.io.files.lines import TextFile
from streamwsf.io.files.tables import on_grid
from streamwsf.io.files.text import cells
from streamwsf.io.files.time_column import TimeColumn, unix_time
from streamwsf.io.files.vendors.rows import filled_cells, first_lines, number, parse_rows

_FIELDS = ("EmotiBitTimestamp", "PacketNumber", "DataLength", "TypeTag", "ProtocolVersion", "DataReliability")
SIGNATURE = re.compile(r"\A(?:\w+[,;\t])*" + "[,;\t]".join(_FIELDS) + r"[,;\t]\w")
_PULSES = ("PG", "PI", "PR")  # The green, infrared and red light.
_DEVICE_CLOCK = TimeColumn(1e-3)


def read(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """The device's own clock gives the times, and the computer's the start. The packet fields keep their numbers."""
    events, file = Events.of_file(path), TextFile(path)
    with closing(file.lines()) as all_blocks:
        lines, blocks = first_lines(all_blocks, 2)
        separator = lines[0].partition(_FIELDS[0])[2][0]
        header = filled_cells(lines[0], separator)
        time = header.index(_FIELDS[0])
        columns = [at for at in range(time + 1, len(header)) if header[at] != "TypeTag"]
        labels = [header[at] for at in columns]
        hints = tuple("ppg" if label in _PULSES else NOT_A_SIGNAL if label in _FIELDS else "" for label in labels)
        start = next(filter(None, (unix_time(number(cell)) for cell in cells.split(lines[-1], separator)[:time])), None)
        layout = replace(Layout.checked(1, labels, [""] * len(labels)), hints=hints, start=start)
        tables = parse_rows(blocks, 2, separator, columns, None if fs else time, events)
        for chunk in on_grid(tables, layout, fs, None if fs else _DEVICE_CLOCK, None, events):
            yield replace(chunk, share_read=file.share_read)
