"""Tables as devices and spreadsheets write them, in no format that `vendors` knows.

Lines of other shapes become rows (`sideways`, `named`). The first rows show the table's structure (`structure`), with
which all rows become numbers (`rows`).
"""

from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

from msgspec.structs import replace

from streamwsf.io.chunk import Recording
from streamwsf.io.events import Events
from streamwsf.io.files.lines import TextFile
from streamwsf.io.files.tables import on_grid
from streamwsf.io.files.text import bids
from streamwsf.io.files.text.parser import Parser
from streamwsf.io.files.text.sideways import upright_lines
from streamwsf.io.files.text.start import find_start


def read_text(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """An empty cell is a gap. With `fs`, rows are evenly spaced and a time column is ignored."""
    events, file = Events.of_file(path), TextFile(path)
    parser = Parser(events, use_times=fs is None, described=bids.describe(path))
    with closing(file.texts()) as texts, closing(upright_lines(texts, events)) as blocks:
        tables = chain(chain.from_iterable(map(parser.feed, blocks)), parser.finish())
        if (first := next(tables, None)) is None:
            return
        structure, layout = parser.structure, None
        assert structure is not None
        fs, time = fs or structure.stated_fs(events), structure.time_column if parser.timed else None
        wanted = None if structure.ours else channels
        for chunk in on_grid(chain([first], tables), structure.layout(1), fs, time, wanted, events):
            layout = layout or replace(chunk.layout, start=find_start(structure, chunk.layout.fs, path, events))
            yield replace(chunk, layout=layout, share_read=file.share_read)
