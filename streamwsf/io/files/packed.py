"""Files that may be compressed with gzip."""

import gzip
import logging
import tempfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from streamwsf.errors import InputError

_MAGIC = b"\x1f\x8b\x08"
_BLOCK_BYTES = 65_536  # Few enough that parsing does not hold up the other sources.
_log = logging.getLogger(__name__)


def inner_name(path: Path) -> Path:
    """`a.csv` for `a.csv.gz`."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def read_blocks(path: Path, tell: Callable[[float], object] | None = None) -> Generator[bytes, None, None]:
    """The content, a block at a time. A compressed file that is cut short raises EOFError after its last block.

    `tell` hears how much of the file has been read.
    """
    with path.open("rb") as stored, gzip.open(stored) if _is_packed(path) else nullcontext(stored) as file:
        block, size = b"", path.stat().st_size
        try:
            while part := file.read1(_BLOCK_BYTES - len(block)):
                block += part
                if tell is not None:
                    tell(stored.tell() / max(size, stored.tell()))
                if len(block) == _BLOCK_BYTES:
                    yield block
                    block = b""
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Copy or compress it again.") from None
        except EOFError:
            _log.warning("%s is cut short; reading what is whole.", path)
            yield block
            raise
        if block:
            yield block


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself or, if it is compressed, its content in a temporary file."""
    if not _is_packed(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "content")
        with copy.open("wb") as file, suppress(EOFError):
            file.writelines(read_blocks(path))
        yield copy


def _is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC
