"""The text of a WFDB header, where the wfdb package reads it wrongly or not at all."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamwsf.errors import InputError
from streamwsf.io.files.labels import decoded

_MOST_BYTES = 2**20
_FIELDS = 9  # of a signal's line. The last is its label, and may hold spaces.
_SAMPLE_BITS = {8: 8, 80: 8, 212: 12, 310: 32 / 3, 311: 32 / 3, 16: 16, 61: 16, 160: 16, 24: 24, 32: 32}


def lists(header: Path, file: Path) -> bool:
    """Whether `file` is one of the header's signal files."""
    return header.is_file() and any(fields[0].lower() == file.name.lower() for fields in _lines(header)[1:])


def read_header(wfdb: Any, record: Path) -> Any:
    """With units and labels as they are written: wfdb drops all but ASCII, and so makes volts of `µV`."""
    header = wfdb.rdheader(str(record))
    if not isinstance(header, wfdb.MultiRecord):
        for index, fields in enumerate(_lines(Path(f"{record}.hea"))[1 : 1 + header.n_sig]):
            if len(fields) > 2 and (unit := fields[2].partition("/")[2]):
                header.units[index] = unit
            if len(fields) == _FIELDS and all(field.lstrip("-").isdigit() for field in fields[3:-1]):
                header.sig_name[index] = fields[-1].partition("\t")[0]
    return header


@contextmanager
def with_length(record: Path, header: Any) -> Iterator[tuple[Path, int]]:
    """A record whose header states its length, and that length. None, or 0, means as long as the signal files are."""
    if header.sig_len:
        yield record, header.sig_len
        return
    files = set(header.file_name)
    length = min(_frames(record.parent / name, header) for name in files)
    with tempfile.TemporaryDirectory() as folder:
        for name in files:
            try:
                Path(folder, name).symlink_to(record.parent / name)
            except OSError:  # Windows keeps links for privileged users.
                shutil.copyfile(record.parent / name, Path(folder, name))
        lines = [[f"record {header.n_sig} {header.fs} {length}"], *_lines(Path(f"{record}.hea"))[1:]]
        Path(folder, "record.hea").write_text("".join(" ".join(line) + "\n" for line in lines), "utf-8")
        yield Path(folder, "record"), length


def _frames(file: Path, header: Any) -> int:
    own = [index for index, name in enumerate(header.file_name) if name == file.name]
    bits = _SAMPLE_BITS.get(int(header.fmt[own[0]]))
    if bits is None:
        raise InputError(f"{file} is compressed, and its header states no length. Add the number of samples to it.")
    samples = 8 * max(file.stat().st_size - (header.byte_offset[own[0]] or 0), 0) / bits
    return int(samples + 1e-6) // sum(header.samps_per_frame[index] or 1 for index in own)


def _lines(header: Path) -> list[list[str]]:
    with header.open("rb") as file:
        lines = [decoded(line).strip() for line in file.read(_MOST_BYTES).splitlines()]
    return [line.split(None, _FIELDS - 1) for line in lines if line and not line.startswith("#")]
