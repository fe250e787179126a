"""Lines as a microcontroller prints them, such as `red=512, ir=498`, rewritten as the rows of a table."""

import re
from collections import Counter

from streamwsf.io.events import Events
from streamwsf.io.files.lines import Lines
from streamwsf.io.files.text import cells

_NAME = r"[^\W\d]\w*(?:[ .-][^\W\d]\w*)*?(?: \d+(?==|: ))?(?: ?\([^()]*\))?"
_VALUE = r"""\d+:\d\d[\d:.]*|\d{4}-\d\d-\d\d[T ][\d:.+Z-]+|[^\s,;|"'\]}]+(?:,\d+\b)?"""
_UNIT = "(?:[muµμ]?V|ms|us|bpm|%)"
_PAIR = re.compile(rf"""(?<![\w.])["']?({_NAME})["']?\s*(?:[=:]\s*|\[)["']?({_VALUE})(?: ?{_UNIT}(?![\w=:]))?""")
_UNIT_BEHIND = re.compile(rf"(?<=\d){_UNIT}$")
_BETWEEN = re.compile(r"""[^\d]*""")
_MONITOR_STAMP = re.compile(r"(\d\d:\d\d:\d\d[.:]\d+) -> ")  # Arduino's serial monitor puts this before each line.
_LEAST_LINES = 3  # A name that comes less often is a setting.
_LONGEST = 2048
_SAMPLED_LINES = 200
_STAMP = "time"


class Named:
    """A row ends when it has every name or one comes again, so a row's values may be on lines of their own."""

    def __init__(self, names: list[str], events: Events) -> None:
        self.names, self._events = names, events
        self._spellings = {name.lower(): name for name in names} | {name: name for name in names}
        self._row: dict[str, str] = {}
        self._begun = False

    @classmethod
    def find(cls, lines: list[str], events: Events) -> "Named | None":
        """If most of the last of these lines that have digits are names and values."""
        numeric = [line for line in lines if re.search(r"\d", line) and not cells.is_comment(line)]
        sample = numeric[len(numeric) // 2 :][-_SAMPLED_LINES:]
        if 2 * sum(bool(_pairs(line)) for line in sample) <= len(sample):
            return None
        counts = Counter(name for line in numeric for name in _pairs(line))
        last = _pairs(numeric[-1])
        names = [name for name, count in counts.items() if count >= _LEAST_LINES]
        # The first line may be cut, so a later one gives the order where it can.
        return cls(list(last) if set(last) == set(names) else names, events) if names else None

    def rewrite(self, block: Lines) -> Lines:
        """A line for each line, so that their numbers hold."""
        return block._replace(lines=[self._rewritten(line) for line in block.lines])

    def _rewritten(self, line: str) -> str:
        pairs, found = {}, _pairs(line)
        for name, value in found.items():
            if known := self._spellings.get(name) or self._spellings.get(name.lower()):
                pairs[known] = value
            elif self._begun:
                self._events.note("unnamed", f"left out {name!r}, and any other name that the first lines lack.")
        if self._begun and (not line.strip(" \t,;") or (found and pairs.keys() <= {_STAMP})):
            return "#"  # A reading of something else is no missing sample.
        if not pairs:
            return line if self._begun else f"# {line}"
        self._begun = True
        ended = bool((self._row.keys() - {_STAMP}) & pairs.keys())
        row = self._row if ended else pairs | self._row
        if not ended and len(row) < len(self.names):
            self._row = row
            return "#"
        self._row = pairs if ended else {}
        return "".join(f"{row.get(name, 'NaN')}\t" for name in self.names)

    def finish(self) -> list[str]:
        row, self._row = self._row, {}
        return ["".join(f"{row.get(name, 'NaN')}\t" for name in self.names)] if row else []


def _pairs(line: str) -> dict[str, str]:
    stamp = _MONITOR_STAMP.match(line)
    line = line[stamp.end() if stamp else 0 :]
    if len(line) > _LONGEST or not re.search(r"[=:\[]", line) or not _BETWEEN.fullmatch(_PAIR.sub("", line)):
        return {}
    pairs = {name: _UNIT_BEHIND.sub("", value) for name, value in _PAIR.findall(line)}
    return {_STAMP: stamp[1], **pairs} if stamp and pairs else pairs


def has_monitor_stamps(lines: list[str]) -> bool:
    return 2 * sum(bool(_MONITOR_STAMP.match(line)) for line in lines) > len(lines)


def with_stamp_cells(block: Lines) -> Lines:
    """With the serial monitor's stamp as a first cell, and tabs between the others."""
    lines = [re.sub(r"\s*[,;]\s*|\s+", "\t", line.replace(" -> ", " ", 1).strip()) for line in block.lines]
    return block._replace(lines=lines)
