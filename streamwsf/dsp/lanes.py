"""Eight floats at a time, for use inside kernels.

The engine's loops are short. LLVM's own vectoriser would spend more on alias checks and on a scalar remainder than on
the loop itself, so the hot ones are written with these:

    for i in range(0, len(out), LANES):
        store(out, i, 2.0 * load(x, i) + 1.0)

Lanes past an array's end read as 0 and are not written. Arrays are contiguous rows of float64. `peek`, `poke`,
`larger` and arithmetic also take rows of float32, sixteen at a time. A processor with narrower registers does each
operation in pieces.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8
SINGLE_LANES = 16

_INDEX = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("contract", "arcp", "nsz")


class _Lanes(types.Type):
    def __init__(self, item: Any, vector: Any) -> None:
        super().__init__(f"lanes of {item}")
        self.item, self.vector = item, vector


_lanes, _singles = _Lanes(types.float64, _VECTOR), _Lanes(types.float32, ir.VectorType(ir.FloatType(), SINGLE_LANES))
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _kind_of(kinds: Any) -> Any:
    """The lanes among some arguments' types, or those that fit an array among them."""
    return (
        _singles if any(kind == _singles or getattr(kind, "dtype", None) == types.float32 for kind in kinds) else _lanes
    )


def _spread(builder: Any, value: Any, count: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), count), None))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments, **options)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an operation on lanes, where a plain number stands for itself in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _kind_of(signature.args)
        vectors = [
            value
            if kind == lanes
            else _spread(builder, context.cast(builder, value, kind, lanes.item), lanes.vector.count)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _operator(instruction: str, *functions: Any) -> None:
    class Typing(templates.AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return _kind_of(arguments)(*arguments) if _kind_of(arguments) in arguments else None

    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))
    for function in functions:
        templates.infer_global(function)(type("Typing", (Typing,), {"key": function}))
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(function, *kinds)(generate)


_operator("fadd", operator.add, operator.iadd)
_operator("fsub", operator.sub, operator.isub)
_operator("fmul", operator.mul, operator.imul)
_operator("fdiv", operator.truediv)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: Any) -> tuple[Any, Any]:
    """The address of an array's element, and how many elements there are from it on."""
    kind = signature.args[0]
    if kind.ndim != 1 or kind.dtype != lanes.item or kind.layout != "C":
        raise TypeError(f"lanes need a contiguous row of {lanes.item}, not {kind}")
    array = context.make_array(kind)(context, builder, arguments[0])
    start = context.cast(builder, arguments[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(array.data, [start]), lanes.vector.as_pointer()), builder.sub(
        array.nitems, start
    )


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """The address of an array's element, its alignment, and which lanes from there lie inside the array."""
    address, left = _address(context, builder, signature, arguments, _lanes)
    numbers = ir.Constant(ir.VectorType(_INDEX, LANES), list(range(LANES)))
    return address, ir.IntType(32)(8), builder.icmp_signed("<", numbers, _spread(builder, left))


def _whole_or_masked(
    context: Any, builder: Any, inside: Any, whole: Callable[[], Any], masked: Callable[[], Any]
) -> None:
    """Masks are free with AVX-512. Elsewhere they are slow, and are kept for an array's end."""
    if "+avx512f" in context.codegen().magic_tuple()[2]:
        masked()
        return
    last_inside = builder.extract_element(inside, ir.IntType(32)(LANES - 1))
    with builder.if_else(last_inside, likely=True) as (all_inside, at_the_end):
        with all_inside:
            whole()
        with at_the_end:
            masked()


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, result = _place(context, builder, signature, arguments), cgutils.alloca_once(builder, _VECTOR)
        name, zeros = f"masked.load.v{LANES}f64.p0", ir.Constant(_VECTOR, None)
        _whole_or_masked(
            context,
            builder,
            place[2],
            lambda: builder.store(builder.load(place[0], align=8), result),
            lambda: builder.store(_call(builder, name, _VECTOR, *place, zeros), result),
        )
        return builder.load(result)

    return _lanes(array, start), generate


@intrinsic
def peek(typing: Any, array: Any, start: Any) -> Any:
    """`load` without the check for the end, for rows that have room to spare there."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, signature.return_type)[0], align=4)

    return _kind_of([array])(array, start), generate


@intrinsic
def store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = _place(context, builder, signature, arguments)
        _whole_or_masked(
            context,
            builder,
            place[2],
            lambda: builder.store(arguments[2], place[0], align=8),
            lambda: _call(builder, f"masked.store.v{LANES}f64.p0", ir.VoidType(), arguments[2], *place),
        )

    return types.none(array, start, _lanes), generate


@intrinsic
def poke(typing: Any, array: Any, start: Any, values: Any) -> Any:
    """`store` without the check for the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, signature.args[2])[0], align=4)

    return types.none(array, start, _kind_of([array])), generate


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """Eight of one number."""
    return _lanes(value), _lanewise(lambda builder, a: a)


@intrinsic
def ramp_from(typing: Any, first: Any) -> Any:
    """`first`, `first` + 1, and so on."""
    return _lanes(first), _lanewise(
        lambda builder, a: builder.fadd(a, ir.Constant(_VECTOR, list(map(float, range(LANES)))))
    )


@intrinsic
def total(typing: Any, values: Any) -> Any:
    name, zero = f"vector.reduce.fadd.v{LANES}f64", ir.DoubleType()(-0.0)
    return types.float64(values), _lanewise(
        lambda builder, a: _call(builder, name, zero.type, zero, a, fastmath=("reassoc",))
    )


@intrinsic
def floor(typing: Any, values: Any) -> Any:
    return _lanes(values), _lanewise(lambda builder, a: _call(builder, f"floor.v{LANES}f64", _VECTOR, a))


@intrinsic
def root(typing: Any, values: Any) -> Any:
    return _lanes(values), _lanewise(lambda builder, a: _call(builder, f"sqrt.v{LANES}f64", _VECTOR, a))


@intrinsic
def if_above(typing: Any, values: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    choose = _lanewise(lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered(">", a, b), c, d))
    return _lanes(values, limit, then, otherwise), choose


@intrinsic
def larger(typing: Any, values: Any, others: Any) -> Any:
    return _kind_of([values])(values, others), _lanewise(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
    )


@intrinsic
def largest(typing: Any, values: Any) -> Any:
    name = f"vector.reduce.fmax.v{LANES}f64"
    return types.float64(values), _lanewise(
        lambda builder, a: _call(builder, name, ir.DoubleType(), a, fastmath=("nnan",))
    )
