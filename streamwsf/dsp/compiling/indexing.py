"""LLVM code for `x[i, j]` and `x[i, a:b]` on a contiguous array.

Numba's own, which allows for any array and any index, is about three times as long, and would be half of all the code
that is compiled.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import types as numba_types

types: Any = numba_types  # whose names come from star imports, which mypy does not follow

_ITEMS, _DATA, _SHAPE, _STRIDES = 2, 4, 5, 6  # places in Numba's structure for an array
_ZERO = ir.IntType(64)(0)


def _parts(index: Any) -> list[Any]:
    return [types.unliteral(part) for part in (index if isinstance(index, types.BaseTuple) else [index])]


def is_plain(array: Any, index: Any) -> bool:
    """Whether the array is contiguous, and the index is whole numbers of which the last may be a slice with no step."""
    if not (isinstance(array, types.Array) and array.layout == "C" and array.aligned and (parts := _parts(index))):
        return False
    return all(part == types.int64 for part in parts[:-1]) and parts[-1] in (types.int64, types.slice2_type)


def is_number(array: Any, index: Any) -> bool:
    return _parts(index) == [types.int64] * array.ndim and isinstance(array.dtype, types.Number)


def _from_start(builder: Any, index: Any, length: Any) -> Any:
    return builder.select(builder.icmp_signed("<", index, _ZERO), builder.add(index, length), index)


def _within(builder: Any, index: Any, low: Any, length: Any) -> Any:
    index = _from_start(builder, index, length)
    index = builder.select(builder.icmp_signed("<", index, low), low, index)
    return builder.select(builder.icmp_signed(">", index, length), length, index)


def _locate(builder: Any, signature: Any, array: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of the first element that is meant, and the shape of what is."""
    kind, index_kind = signature.args[:2]
    parts, offset = _parts(index_kind), None
    in_tuple = isinstance(index_kind, types.BaseTuple)
    shape = [builder.extract_value(array, [_SHAPE, axis]) for axis in range(kind.ndim)]
    left = shape[len(parts) :]
    for axis, length in enumerate(shape):
        offset = offset if offset is None else builder.mul(offset, length, flags=["nsw"])
        if axis < len(parts):
            value = builder.extract_value(index, axis) if in_tuple else index
            if parts[axis] == types.int64:
                start = _from_start(builder, value, length)
            else:
                start = _within(builder, builder.extract_value(value, 0), _ZERO, length)
                left = [builder.sub(_within(builder, builder.extract_value(value, 1), start, length), start), *left]
            offset = start if offset is None else builder.add(offset, start, flags=["nsw"])
    return builder.gep(builder.extract_value(array, _DATA), [offset], inbounds=True), left


def get(context: Any, builder: Any, signature: Any, array: Any, index: Any) -> Any:
    kind, (address, shape) = signature.args[0], _locate(builder, signature, array, index)
    if not shape:
        return context.unpack_value(builder, kind.dtype, address)
    view, items = context.get_value_type(signature.return_type)(None), ir.IntType(64)(1)
    for axis, length in enumerate(shape):
        stride = builder.extract_value(array, [_STRIDES, kind.ndim - len(shape) + axis])
        view = builder.insert_value(builder.insert_value(view, length, [_SHAPE, axis]), stride, [_STRIDES, axis])
        items = builder.mul(items, length, flags=["nsw"]) if axis else length
    view = builder.insert_value(view, builder.extract_value(array, _ITEMS + 1), _ITEMS + 1)
    return builder.insert_value(builder.insert_value(view, items, _ITEMS), address, _DATA)


def put(context: Any, builder: Any, signature: Any, array: Any, index: Any, value: Any) -> None:
    value = context.cast(builder, value, signature.args[2], signature.args[0].dtype)
    builder.store(value, _locate(builder, signature, array, index)[0])
