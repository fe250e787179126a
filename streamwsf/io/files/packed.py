"""Files that may be compressed with gzip."""

import gzip
import logging
import shutil
import tempfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

from streamwsf.errors import InputError

_MAGIC = b"\x1f\x8b\x08"
_BLOCK_BYTES = 65_536  # Few enough that parsing does not hold up the other sources.
_LEAST_FREE_BYTES = 2**24  # Other programs need the temporary folder too.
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


def first_bytes(path: Path) -> bytes:
    """The start of the content, as far as it can be read. What is wrong with the file is for its reader to say."""
    start = b""
    with (
        suppress(EOFError, gzip.BadGzipFile, zlib.error),
        gzip.open(path) if _is_packed(path) else path.open("rb") as file,
    ):
        while part := file.read1(_BLOCK_BYTES - len(start)):
            start += part
    return start


@contextmanager
def unpacked(path: Path, check_start: Callable[[bytes], object]) -> Iterator[Path]:
    """The file itself or, if it is compressed, its content in a temporary file.

    Before any of that is written, `check_start` gets the first bytes, and raises if they are of the wrong format.
    """
    if not _is_packed(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "content")
        with copy.open("wb") as file, closing(read_blocks(path)) as blocks, suppress(EOFError):
            for block in blocks:
                if not file.tell():
                    check_start(block)
                if shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
                    raise InputError(
                        f"{path} does not fit in {Path(folder).parent} once it is unpacked. Unpack it yourself, or "
                        "set TMPDIR to a folder with more room."
                    )
                file.write(block)
        yield copy


def _is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC
