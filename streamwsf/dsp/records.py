"""State that kernels share with Python: a class whose annotations lay out a NumPy record, and which mypy checks.

    class Filter(Record):
        seen: int
        memory: Annotated[Floats, 2, 2]
        lines: Annotated[list[Line], 8]

No such class is ever instantiated. Inside a kernel a record's fields are attributes, and it is passed by reference.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from streamwsf.dsp.jit import Floats, Singles
from streamwsf.dsp.lanes import LANES

_Kind = TypeVar("_Kind")
_PLAIN = {float: np.float64, int: np.int64, bool: np.bool_, complex: np.complex128}


class Record:
    """Marks a class as the layout of a record."""


@functools.cache
def layout(kind: Any) -> np.dtype[Any]:
    """The NumPy type of an annotation: a number, a tuple of floats, an array with its shape, or a class of these."""
    if kind in _PLAIN:
        return np.dtype(_PLAIN[kind])
    if get_origin(kind) is tuple:
        return np.dtype((np.float64, len(get_args(kind))))
    if get_origin(kind) is Annotated:
        array, *shape = get_args(kind)
        item = layout(get_args(array)[0]) if get_origin(array) is list else np.float32 if array == Singles else float
        return np.dtype((item, tuple(shape)))
    fields = get_type_hints(kind, include_extras=True)
    return np.dtype([(name, layout(member)) for name, member in fields.items()], align=True)


def blank(kind: type, count: int = 1) -> NDArray[np.void]:
    """Records of zeros. A compiled entry point takes even a single record in an array."""
    return np.zeros(int(count), layout(kind))


class _Opened:
    """A record with its fields as attributes. A `recarray` does the same, and takes ten times as long over it."""

    def __init__(self, record: np.void) -> None:
        self.__dict__["_record"] = record

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = self._record[name]
        if not isinstance(value, np.void | np.ndarray):
            return value
        if value.dtype.names:
            value = _Opened(value) if isinstance(value, np.void) else [_Opened(record) for record in value]
        self.__dict__[name] = value  # a view, which stays true
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value


def each(kind: type[_Kind], records: NDArray[np.void]) -> list[_Kind]:
    """The records of an array, with their fields as attributes."""
    return cast(list[_Kind], [_Opened(record) for record in records])


def opened(kind: type[_Kind], records: NDArray[np.void]) -> _Kind:
    """The record in an array of one, with its fields as attributes."""
    return cast(_Kind, _Opened(records[0]))


def named_arrays(record: NDArray[Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """A writable view of each plain field of a nested record."""
    if record.dtype.names is None:
        yield prefix[:-1], record
    for name in record.dtype.names or ():
        yield from named_arrays(record[name], f"{prefix}{name}.")


def whole_lanes(length: int) -> int:
    return -(-length // LANES) * LANES


def aligned_rows(rows: int, length: int) -> Floats:
    """Zeros in which every row starts on a cache line, and is at least `length` long."""
    length = whole_lanes(length)
    space = np.zeros(rows * length + LANES)
    skip = -(space.ctypes.data // 8) % LANES
    return space[skip : skip + rows * length].reshape(rows, length)
