"""BIDS recordings, whose rate and labels are in a JSON file."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import msgspec

from streamwsf.io.chunk import NOT_A_SIGNAL
from streamwsf.io.files.packed import inner_name

_HINTS = {"cardiac": "ppg", "respiratory": "resp", "trigger": NOT_A_SIGNAL}  # As the standard defines these columns.
_FOLDERS = 4  # The file's own, its session's, its subject's and the data set's.
_MOST_BYTES = 2**20
_log = logging.getLogger(__name__)


class _Keys(msgspec.Struct, rename="pascal"):
    sampling_frequency: Annotated[float, msgspec.Meta(gt=0, le=1e9)] | None = None
    columns: list[str] = []


@dataclass(frozen=True)
class Described:
    table: Path
    fs: float | None
    columns: tuple[list[str], list[str]] | None
    """The labels and the units."""

    def fitting(self, width: int) -> "Described | None":
        """Itself, unless it describes a table of another width."""
        if self.columns is None or (listed := len(self.columns[0])) == width:
            return self
        _log.warning("%s has %d columns, but its JSON lists %d, and is ignored.", self.table, width, listed)
        return None


def hint(label: str) -> str:
    return _HINTS.get(label, "")


def describe(path: Path) -> Described | None:
    """What the JSON of the same name says of a TSV file, over what any more general ones say."""
    name = inner_name(path)
    keys: dict[str, Any] = {}
    files = _descriptions(name.absolute()) if name.suffix.lower() == ".tsv" else []
    for file in files:
        try:
            keys |= _keys(file)
        except (OSError, ValueError, RecursionError) as error:
            _log.warning("%s is ignored, as it is no BIDS description of %s: %s.", file, path.name, error)
            files = []
    fs, labels = keys.get("SamplingFrequency"), keys.get("Columns")
    if fs is None and not labels:
        if files:
            _log.warning("%s is ignored, as it has neither `SamplingFrequency` nor `Columns`.", files[-1])
        return None
    fields = [keys.get(label) for label in labels or ()]
    units = [str(field.get("Units", "")).replace("n/a", "") if isinstance(field, dict) else "" for field in fields]
    return Described(path, fs and float(fs), (labels, units) if labels else None)


def _keys(file: Path) -> dict[str, Any]:
    if file.stat().st_size > _MOST_BYTES:
        raise ValueError(f"it is over {_MOST_BYTES >> 20} MiB")
    keys = json.loads(file.read_bytes())
    msgspec.convert(keys, _Keys, strict=False)
    return keys


def _descriptions(path: Path) -> list[Path]:
    """From the most general on. One applies if all the parts of its name are parts of the recording's."""
    parts = path.stem.split("_")
    if not path.stem.startswith("sub-") or not parts[-1].isalnum():
        return [file for file in [path.with_suffix(".json")] if file.is_file()]
    return [
        file
        for folder in reversed(path.parents[:_FOLDERS])
        for file in sorted(folder.glob(f"*{parts[-1]}.json"), key=lambda file: len(file.name))
        if set(file.stem.split("_")) <= set(parts)
    ]
