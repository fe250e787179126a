"""The engines of one source, as bytes that another process can go on from."""

import zlib

import msgspec

from streamwsf.errors import InputError

MAX_AGE_S = 60.0  # After longer than this the bed may hold another patient, or the leads may have been moved.


class SavedGroup(msgspec.Struct, frozen=True):
    settings: str
    """The channels, rate, profile and overrides, for comparison only."""
    held: int
    """How many samples had gone into each engine and not come out."""
    engines: list[bytes]


def pack(groups: list[SavedGroup]) -> bytes:
    body = msgspec.msgpack.encode(groups)
    return _checksum(body) + body


def unpack(data: bytes) -> list[SavedGroup]:
    if data[:4] != _checksum(data[4:]):
        raise InputError("It is damaged.")
    try:
        return msgspec.msgpack.decode(data[4:], type=list[SavedGroup])
    except msgspec.DecodeError:
        raise InputError("It is damaged.") from None


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")
