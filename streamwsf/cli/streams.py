"""`streamwsf streams`."""

from streamwsf.cli.flags import Lan
from streamwsf.cli.process import printable

_WAIT_S = 1.0


def streams(*, lan: Lan = False) -> None:
    """List the LSL streams in reach."""
    from streamwsf.io.lsl import library
    from streamwsf.io.lsl.discovery import Stream

    rows = []
    for info in library.load(lan).resolve_streams(_WAIT_S):
        rate = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "irregular"
        stream = Stream.of(info)
        cells = (stream.name, stream.type, str(info.channel_count()), rate, stream.host, stream.source_id)
        rows.append([printable(cell) for cell in cells])
    if not rows:
        print("No LSL streams are in reach." + ("" if lan else " Add --lan to look on other machines too."))
        return
    # Not a rich table, which would cut short the very names that the user needs to copy.
    rows = [["Name", "Type", "Channels", "Rate", "Host", "Source id"], *sorted(rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
