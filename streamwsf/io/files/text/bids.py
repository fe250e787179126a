"""BIDS recordings, whose rate and labels are in a JSON file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamwsf.errors import InputError
from streamwsf.io.chunk import NOT_A_SIGNAL
from streamwsf.io.files.packed import inner_name

_HINTS = {"cardiac": "ppg", "respiratory": "resp", "trigger": NOT_A_SIGNAL}  # As the standard defines these columns.
_FOLDERS = 4  # The file's own, its session's, its subject's and the data set's.
_MOST_BYTES = 2**20


@dataclass(frozen=True)
class Described:
    fs: float | None
    labels: list[str]
    units: list[str]


def hint(label: str) -> str:
    return _HINTS.get(label, "")


def describe(path: Path) -> Described | None:
    """What the JSON of the same name says of a TSV file, over what any more general ones say."""
    name = inner_name(path)
    if name.suffix.lower() != ".tsv":
        return None
    keys: dict[str, Any] = {}
    for file in _descriptions(name.absolute()):
        try:
            with file.open("rb") as source:
                keys |= json.loads(source.read(_MOST_BYTES))
        except (ValueError, TypeError, RecursionError) as error:
            if "_" in name.stem:  # Otherwise it is no BIDS name, and the JSON may be anything.
                raise InputError(
                    f"{file} describes {path.name}, but is not a JSON object ({error}). Mend it."
                ) from None
    fs, labels = keys.get("SamplingFrequency"), keys.get("Columns", [])
    if fs is None and not labels:
        return None
    try:
        if not isinstance(labels, list) or not (fs is None or float(fs) > 0):
            raise ValueError
        units = [str(keys.get(label, {}).get("Units", "")).replace("n/a", "") for label in labels]
        return Described(None if fs is None else float(fs), list(map(str, labels)), units)
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f"The JSON that describes {path} needs a positive `SamplingFrequency` and a list of `Columns`. Mend it."
        ) from None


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
