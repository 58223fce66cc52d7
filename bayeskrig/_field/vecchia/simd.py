"""Eight floats as one value in Numba, so that each instruction does eight things.

Numba's own vectoriser leaves such short loops scalar. LLVM splits these to fit any processor.
"""

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

if TYPE_CHECKING:
    from numba.core import base, typing

type Target = base.BaseContext
type Context = typing.Context
type Signature = typing.Signature
type Builder = ir.IRBuilder
type Values = Sequence[ir.Value]
#: An intrinsic's signature, and the function that writes its instructions.
type Typed = tuple[Signature, Callable[[Target, Builder, Signature, Values], ir.Value]]

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row_pointer(
    context: Target, builder: Builder, signature: Signature, arguments: Values
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), LANES)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[1]])


@intrinsic
def load(typing: Context, array: types.Array, row: types.Type) -> Typed:
    """A row of a C-contiguous array of either precision, taken as `(rows, LANES)`."""

    def generate(
        context: Target, builder: Builder, signature: Signature, arguments: Values
    ) -> ir.Value:
        value = builder.load(_row_pointer(context, builder, signature, arguments), align=4)
        return builder.fpext(value, _VECTOR) if array.dtype == types.float32 else value

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing: Context, array: types.Array, row: types.Type, value: types.Type) -> Typed:
    """Write such a row."""

    def generate(
        context: Target, builder: Builder, signature: Signature, arguments: Values
    ) -> ir.Value:
        value = arguments[2]
        if array.dtype == types.float32:
            value = builder.fptrunc(value, ir.VectorType(ir.FloatType(), LANES))
        builder.store(value, _row_pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


def _assemble(builder: Builder, values: Values) -> ir.Value:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.Constant(ir.IntType(32), lane))
    return vector


@intrinsic
def gather(typing: Context, values: types.Array, indices: types.Array, row: types.Type) -> Typed:
    """The values at a row of unsigned indices."""

    def generate(
        context: Target, builder: Builder, signature: Signature, arguments: Values
    ) -> ir.Value:
        data, places = (
            context.make_array(signature.args[at])(context, builder, arguments[at]).data
            for at in range(2)
        )
        long = arguments[2].type
        first = builder.gep(places, [builder.mul(arguments[2], long(LANES))])
        found = [builder.load(builder.gep(first, [long(lane)])) for lane in range(LANES)]
        return _assemble(
            builder, [builder.load(builder.gep(data, [builder.zext(at, long)])) for at in found]
        )

    return _lanes(values, indices, types.intp), generate


@intrinsic
def repeat(typing: Context, value: types.Type) -> Typed:
    """One number in every lane."""

    def generate(
        context: Target, builder: Builder, signature: Signature, arguments: Values
    ) -> ir.Value:
        return _assemble(builder, [arguments[0]] * LANES)

    return _lanes(types.float64), generate


@intrinsic
def total(typing: Context, value: types.Type) -> Typed:
    """The sum over the lanes."""

    def generate(
        context: Target, builder: Builder, signature: Signature, arguments: Values
    ) -> ir.Value:
        vector, width, index = arguments[0], LANES, ir.IntType(32)
        while width > 1:
            width //= 2
            halves = [
                builder.shuffle_vector(
                    vector, vector, ir.Constant(ir.VectorType(index, width), list(lanes))
                )
                for lanes in (range(width), range(width, 2 * width))
            ]
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, index(0))

    return types.float64(_lanes), generate


@intrinsic
def inverse_root(typing: Context, value: types.Type) -> Typed:
    """`1 / sqrt(value)`."""

    def generate(
        context: Target, builder: Builder, signature: Signature, arguments: Values
    ) -> ir.Value:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        root = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), builder.call(root, arguments))

    return _lanes(_lanes), generate


def _define(operation: Callable[..., object], instruction: str) -> None:
    @intrinsic
    def apply(typing: Context, left: types.Type, right: types.Type) -> Typed:
        def generate(
            context: Target, builder: Builder, signature: Signature, arguments: Values
        ) -> ir.Value:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _lanes(_lanes, _lanes), generate

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
