"""An engine's state as bytes, in the format that docs/python.md states.

A checkpoint has two parts. Its `Memory` is what any release can go on from, and keeps its meaning for good. Its exact
copy is used only by an engine with the very same layout and weights, so a change to a step needs no migration.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamwsf.engine.checkpoints import version_1
from streamwsf.engine.checkpoints.memory import Memory
from streamwsf.engine.settings import Settings
from streamwsf.errors import InputError

VERSION = 2
_MAGIC = b"streamwsf checkpoint "
_MOST_BYTES = 64 * 2**20
_TYPES = ("<f8", "<i8", "<c16", "|b1", "|u1")

Arrays = Mapping[str, NDArray[Any]]


class Header(msgspec.Struct):
    settings: Settings
    taken: int
    finished: bool
    layout: str = ""
    """Names the layout and the weights that the exact copy is for."""
    channels: dict[str, str] = {}
    """A `Monitor`'s channels and their profiles."""
    arrays: list[tuple[str, str, tuple[int, ...]]] = []
    """The name, type and shape of each, in the order stored."""


def named(memories: Iterable[Memory]) -> dict[str, NDArray[Any]]:
    return {
        f"memory{k}.{name}": values for k, memory in enumerate(memories) for name, values in memory._asdict().items()
    }


def memories(arrays: Arrays, count: int) -> list[Memory]:
    try:
        return [Memory(*(arrays[f"memory{k}.{name}"] for name in Memory._fields)) for k in range(count)]
    except KeyError as error:
        raise damaged(f"it has no field {error}") from None


def pack(header: Header, arrays: Arrays) -> bytes:
    header.arrays = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    body = b"".join([msgspec.json.encode(header), b"\n", *(array.tobytes() for array in arrays.values())])
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)  # Only the runs of zeros are worth any time.
    return b"%s%d\n%s%s" % (_MAGIC, VERSION, packer.compress(body), packer.flush())


def unpack(data: bytes) -> tuple[Header, Arrays]:
    if not isinstance(data, bytes | bytearray | memoryview) or bytes(data[: len(_MAGIC)]) != _MAGIC:
        raise InputError("This is not a checkpoint. Give the bytes that to_bytes() returned.")
    version, _, packed = bytes(data[len(_MAGIC) :]).partition(b"\n")
    if version.isdigit() and len(version) < 9 and int(version) > VERSION:
        raise InputError(f"The checkpoint has format version {int(version)}; this release reads {VERSION}. Upgrade.")
    try:
        inflater = zlib.decompressobj()
        text, _, rest = inflater.decompress(packed, _MOST_BYTES).partition(b"\n")
        if version not in (b"1", b"2") or not inflater.eof or inflater.unused_data:
            raise damaged("it is cut short, too long or mislabelled")
        header, arrays, at = msgspec.json.decode(text, type=Header), {}, 0
        for name, kind, shape in header.arrays:
            arrays[name] = np.frombuffer(rest, _TYPES[_TYPES.index(kind)], math.prod(shape), at).reshape(shape)
            at += arrays[name].nbytes
        return header, named([version_1.memory(arrays)]) if version == b"1" else arrays
    except InputError:
        raise
    except KeyError as error:
        raise damaged(f"it has no field {error}") from None
    except (zlib.error, msgspec.DecodeError, ValueError, IndexError, OverflowError, RecursionError) as error:
        raise damaged(str(error)) from None


def restore(targets: Arrays, arrays: Arrays) -> None:
    """Fill the arrays of a fresh engine that has the checkpoint's settings and layout."""
    for name, target in targets.items():
        if name not in arrays or (arrays[name].shape, arrays[name].dtype) != (target.shape, target.dtype):
            raise damaged(f"its field {name} does not fit its settings")
        target[...] = arrays[name]


def damaged(reason: str) -> InputError:
    return InputError(f"The checkpoint is damaged ({reason}). Start afresh without it.")
