"""An engine's state as bytes, in the format that docs/python.md states.

Every array is stored under its name, so that a later release can read it whatever its own layout. A release that adds,
removes, resizes or redefines a field of `state.ENGINE` raises `VERSION` and brings older arrays up to date in `unpack`.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamwsf.engine.settings import Settings
from streamwsf.errors import InputError

VERSION = 1
_MAGIC = b"streamwsf checkpoint "
_MOST_BYTES = 64 * 2**20
_TYPES = ("<f8", "<i8", "<c16", "|b1")


class Header(msgspec.Struct):
    settings: Settings
    taken: int
    finished: bool
    arrays: list[tuple[str, str, tuple[int, ...]]] = []
    """The name, type and shape of each, in the order stored."""


def named_arrays(record: NDArray[Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """A writable view of each plain field of a nested record."""
    if record.dtype.names is None:
        yield prefix[:-1], record
    for name in record.dtype.names or ():
        yield from named_arrays(record[name], f"{prefix}{name}.")


def pack(header: Header, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    header.arrays = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    body = b"".join([msgspec.json.encode(header), b"\n", *(array.tobytes() for array in arrays.values())])
    return b"%s%d\n%s" % (_MAGIC, VERSION, zlib.compress(body, 1))


def unpack(data: bytes) -> tuple[Header, dict[str, NDArray[Any]]]:
    if not isinstance(data, bytes | bytearray | memoryview) or bytes(data[: len(_MAGIC)]) != _MAGIC:
        raise InputError("This is not a checkpoint. Give the bytes that Denoiser.to_bytes() returned.")
    version, _, packed = bytes(data[len(_MAGIC) :]).partition(b"\n")
    if version.isdigit() and len(version) < 9 and int(version) > VERSION:
        raise InputError(f"The checkpoint has format version {int(version)}; this release reads {VERSION}. Upgrade.")
    try:
        inflater = zlib.decompressobj()
        text, _, rest = inflater.decompress(packed, _MOST_BYTES).partition(b"\n")
        if version != b"%d" % VERSION or not inflater.eof or inflater.unused_data:
            raise damaged("it is cut short, too long or mislabelled")
        header, arrays, at = msgspec.json.decode(text, type=Header), {}, 0
        for name, kind, shape in header.arrays:
            arrays[name] = np.frombuffer(rest, _TYPES[_TYPES.index(kind)], math.prod(shape), at).reshape(shape)
            at += arrays[name].nbytes
    except InputError:
        raise
    except (zlib.error, msgspec.DecodeError, ValueError, OverflowError, RecursionError) as error:
        raise damaged(str(error)) from None
    return header, arrays


def restore(targets: Mapping[str, NDArray[Any]], arrays: Mapping[str, NDArray[Any]]) -> None:
    """Fill the arrays of a fresh engine that has the checkpoint's settings."""
    for name, target in targets.items():
        if name not in arrays or (arrays[name].shape, arrays[name].dtype) != (target.shape, target.dtype):
            raise damaged(f"its field {name} does not fit its settings")
        target[...] = arrays[name]


def damaged(reason: str) -> InputError:
    return InputError(f"The checkpoint is damaged ({reason}). Start a new Denoiser.")
