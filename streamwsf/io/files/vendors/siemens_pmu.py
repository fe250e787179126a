"""The `.puls`, `.resp` and `.ecg` logs of a Siemens MR scanner's physiological monitoring unit (PMU).

One line has four or five settings and then the samples, with the channels interleaved. Codes stand between them: 5000
and 6000 mark a trigger, 5002 and 6002 enclose a message, and 5003 starts a footer with the times of start and stop.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io.chunk import NOT_A_SIGNAL, Chunk, Layout, Recording
from streamwsf.io.files.lines import TextFile, first_text
from streamwsf.io.files.packed import inner_name
from streamwsf.io.files.rates import Signal
from streamwsf.io.files.text.cells import DAY_S
from streamwsf.io.files.vendors.rows import number
from streamwsf.io.files.vendors.siemens import HINTS, since_midnight

SUFFIXES = (".puls", ".resp", ".ecg")
_START = re.compile(r"\s*(?:\d{1,2} +){2}(?:\d{1,4} +){3}")
_CODE = re.compile(r"\s(5002|6002|5003)(?=\s)")
_MESSAGE = re.compile(r" 5002 +[A-Za-z]")
_KIND = re.compile(r"(?:LOGVERSION_|Logging )(PULS|RESP|ECG|EXT)")
_VERSION = re.compile(r"LOGVERSION\w* +(\d+)")
_RATE = re.compile(r"_SAMPLES_PER_SECOND *= *([1-9]\d{0,5})")
_TIMES = re.compile(r"LogStartMDHTime: *(\d{1,9})\s+LogStopMDHTime: *(\d{1,9})\s")
_TRIGGERS = (5000, 5001, 6000, 6001)
_RATES_HZ = (50, 100, 200, 400)
_RATE_ERROR = 0.05  # Logging starts and stops a little off the times in the footer.
_FOOTER_CHARACTERS = 4096
_log = logging.getLogger(__name__)


def is_log(path: Path, head: str) -> bool:
    """Under any other suffix than its own, a log is known by a message or its footer."""
    if not _START.match(head):
        return False
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _FOOTER_CHARACTERS, 0))
        return bool(_MESSAGE.search(head) or _TIMES.search(head + file.read().decode("latin-1")))


def read(path: Path, fs: float | None, channels: Sequence[str]) -> Recording:
    """The file is read twice, since its rate follows from the number of samples. The triggers are left out."""
    head = first_text(path)
    if not _START.match(head):
        raise InputError(f"{path} is not a Siemens scanner's log. If it is a table, end its name with .txt.")
    labels, settings = _channels(path, head)
    survey = _Log(TextFile(path), settings)
    count = sum(map(len, survey.values())) // len(labels)
    if not count:
        return
    if not survey.footer:
        _log.warning("%s has no footer, and may be cut short.", path)
    times = _TIMES.search(survey.footer)
    seconds = (int(times[2]) - int(times[1])) / 1000 % DAY_S if times else 0.0
    layout = replace(
        Layout.checked(fs or _rate(head, count, seconds, path), labels, [""] * len(labels)),
        hints=tuple(NOT_A_SIGNAL if label.startswith("aux") else HINTS.get(label, "") for label in labels),
        start=since_midnight(int(times[1]) / 1000) if times else None,
    )
    done, rest = 0, np.empty(0)
    for values in _Log(TextFile(path), settings).values():
        values = np.concatenate([rest, values])
        rows = len(values) // len(labels)
        table, rest = values[: rows * len(labels)].reshape(rows, len(labels)), values[rows * len(labels) :]
        yield Chunk(layout, table, (done + np.arange(rows)) / layout.fs, share_read=(done + rows) / count)
        done += rows


def _channels(path: Path, head: str) -> tuple[list[str], int]:
    """The labels, and how many settings come before the samples. An ECG has one more than the others."""
    words, suffix = head.split(maxsplit=6)[:6], inner_name(path).suffix.lower()
    stated = _KIND.search(head)
    kind = stated[1] if stated else suffix[1:].upper() if suffix in SUFFIXES else ""
    settings = words.index("5002") if "5002" in words else 5 if kind == "ECG" or words[3:5] == ["40", "280"] else 4
    wide = (version := _VERSION.search(head)) is not None and version[1] == "3"
    if kind == "ECG" or (not kind and settings == 5):
        return [f"ECG{lead + 1}" for lead in range(4 if wide else 2)], settings
    return [kind, *(f"aux{at + 1}" for at in range(4 if wide and kind == "RESP" else 0))], settings


def _rate(head: str, count: int, seconds: float, path: Path) -> float:
    if stated := _RATE.search(head):
        return float(stated[1])
    if not seconds:
        raise InputError(f"{path} states neither its sample rate nor how long it lasts. Give the rate with --fs.")
    found = f"{count} samples in {seconds:g} s"
    if (fs := next((fs for fs in _RATES_HZ if abs(count / seconds / fs - 1) < _RATE_ERROR), None)) is None:
        raise InputError(f"{path} has {found}, which is none of a scanner's sample rates. Give the rate with --fs.")
    _log.info("%s has %s; taking its sample rate as %d Hz.", path, found, fs)
    return fs


@dataclass
class _Log:
    file: TextFile
    settings: int
    footer: str = ""
    """Known once the values have been read."""

    def values(self) -> Iterator[Signal]:
        """The samples of all channels, in the file's order. A word that is no number is a gap."""
        skipped = 0
        for text in self._outside_messages():
            words = text.split()
            try:
                values = np.array(words, float)
            except ValueError:
                values = np.array([number(word) for word in words if re.search(r"\d", word)])
            settings = min(self.settings - skipped, len(values))
            skipped += settings
            yield values[settings:][~np.isin(values[settings:], _TRIGGERS)]

    def _outside_messages(self) -> Iterator[str]:
        rest, in_message = " ", False
        with closing(self.file.texts()) as texts:
            for text in texts:
                # The last word may go on in the next piece. At the end of the file it may have lost digits.
                text = rest + text
                whole = max(text.rfind(" "), text.rfind("\n"), len(text) - _FOOTER_CHARACTERS)
                parts, rest = _CODE.split(text[: whole + 1]), text[whole:]
                for at in range(0, len(parts), 2):
                    if not in_message:
                        yield parts[at]
                    code = "".join(parts[at + 1 : at + 2])
                    if code == "5003" and not in_message:
                        footer = "".join(chain(parts[at + 1 :], rest[1:], next(texts, "")))
                        self.footer = footer[:_FOOTER_CHARACTERS]
                        return
                    in_message = code == "5002" or (in_message and code != "6002")
