"""Vectors of float32 that a `compiled` kernel keeps in SIMD registers.

They serve loops that are too short for the automatic vectoriser, whose alias checks and remainders
would cost more than the arithmetic. They take ``+``, ``-``, ``*`` and ``/``, with each other or a
number. LLVM lowers them to whatever the processor has. Nothing is bounds-checked: callers pad their
arrays.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

__all__ = [
    "delayed",
    "doubled",
    "exp",
    "load",
    "maximum",
    "minimum",
    "parts",
    "prefetch",
    "sqrt",
    "store",
    "times_i",
    "zeros",
]

_FLOAT, _INTEGER = ir.FloatType(), cgutils.int32_t
_FUSED = ["contract"]
_REGROUPED = [*_FUSED, "reassoc", "nsz"]  # constant factors can then leave a loop
_POWER_OF_TWO = (0.00132647292, 0.00967151264, 0.0555073374, 0.240222421, 0.693146978, 1.0)
"""The polynomial of least relative error for 2^x within ±½, highest power first."""


class _Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"petmr_vector{width}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.width))


def _shuffled(builder: Any, values: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INTEGER, len(places)), places)
    return builder.shuffle_vector(values, values, mask)


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each number spread over all lanes."""
    vector, found = context.get_value_type(signature.return_type), []
    for kind, value in zip(signature.args, arguments, strict=True):
        if not isinstance(kind, _Vector):
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(ir.Constant(vector, None), number, _INTEGER(0))
            value = _shuffled(builder, first, [0] * vector.count)
        found.append(value)
    return found


def _define(operations: list[Any], instruction: Callable[[Any, Any, Any], Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return next((kind for kind in (left, right) if isinstance(kind, _Vector)), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return instruction(builder, *_vectors(context, builder, signature, arguments))

    for operation in operations:
        type_callable(operation)(lambda _: typer)
        for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(operation, *kinds)(generate)


def minimum(left: Any, right: Any) -> Any:
    """Lane by lane, in a kernel. Where either is NaN, it is `right`."""


def maximum(left: Any, right: Any) -> Any:
    """Lane by lane, in a kernel. Where either is NaN, it is `right`."""


_define([operator.add, operator.iadd], lambda b, x, y: b.fadd(x, y, flags=_FUSED))
_define([operator.sub, operator.isub], lambda b, x, y: b.fsub(x, y, flags=_FUSED))
_define([operator.mul], lambda b, x, y: b.fmul(x, y, flags=_REGROUPED))
_define([operator.truediv], lambda b, x, y: b.fdiv(x, y))
_define([minimum], lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_define([maximum], lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


def _address(context: Any, builder: Any, array: Any, arguments: Any, vector: Any) -> Any:
    """Where the first two arguments, an array and a flat index, point."""
    if array.layout != "C" or array.dtype not in (types.float32, types.complex64):
        raise TypeError(f"simd takes C-ordered arrays of float32 or complex64, not {array}.")
    data = context.make_array(array)(context, builder, arguments[0]).data
    place = builder.gep(data, [arguments[1]])
    return builder.bitcast(place, context.get_value_type(vector).as_pointer())


def _constant(width: Any) -> int:
    if not isinstance(width, types.IntegerLiteral):
        raise TypingError("a vector's width must be a number or a global, without arithmetic.")
    return width.literal_value


@intrinsic(prefer_literal=True)
def zeros(typing_context: Any, width: Any) -> Any:
    """`width` zeros. Every width must be a constant."""
    vector = _Vector(_constant(width))
    return vector(width), lambda context, *_: ir.Constant(context.get_value_type(vector), None)


@intrinsic(prefer_literal=True)
def load(typing_context: Any, array: Any, index: Any, count: Any) -> Any:
    """``array.flat[index : index + count]``. A complex64 value takes two lanes."""
    vector = _Vector(_constant(count) * array.dtype.bitwidth // 32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments, vector), align=4)

    return vector(array, types.intp, count), generate


@intrinsic
def store(typing_context: Any, array: Any, index: Any, values: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, arguments, values), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, values), generate


@intrinsic
def times_i(typing_context: Any, values: Any) -> Any:
    """i × complex values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _shuffled(builder, arguments[0], [lane ^ 1 for lane in range(values.width)])
        signs = ir.Constant(swapped.type, [-1.0, 1.0] * (values.width // 2))
        return builder.fmul(swapped, signs, flags=_REGROUPED)

    return values(values), generate


@intrinsic
def parts(typing_context: Any, values: Any) -> Any:
    """The real and the imaginary parts of complex values, each as real factors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = [[lane // 2 * 2 + part for lane in range(values.width)] for part in (0, 1)]
        both = [_shuffled(builder, arguments[0], each) for each in places]
        return context.make_tuple(builder, signature.return_type, both)

    return types.UniTuple(values, 2)(values), generate


@intrinsic
def doubled(typing_context: Any, values: Any) -> Any:
    """Each lane twice: real factors for complex values."""
    places = [lane // 2 for lane in range(2 * values.width)]
    return _Vector(len(places))(values), lambda _, builder, __, each: _shuffled(
        builder, each[0], places
    )


@intrinsic
def delayed(typing_context: Any, before: Any, values: Any) -> Any:
    """The last lane of `before`, and then all but the last of `values`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = list(range(values.width - 1, 2 * values.width - 1))
        return builder.shuffle_vector(*arguments, ir.VectorType(_INTEGER, values.width)(places))

    return values(values, values), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for ``array.flat[index]`` ahead of its use. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.bitcast(
            _address(context, builder, array, arguments, _Vector(1)), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[_INTEGER] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [place, _INTEGER(0), _INTEGER(2), _INTEGER(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def exp(typing_context: Any, values: Any) -> Any:
    """For values within ±85, to about 5e-6: a whole power of two, times a polynomial."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, integers = (ir.VectorType(kind, values.width) for kind in (_FLOAT, _INTEGER))
        rounder = floats(1.5 * 2**23)  # adding it leaves a whole number in the lowest bits
        powers = builder.fmul(arguments[0], floats(math.log2(math.e)))
        rounded = builder.fadd(powers, rounder)
        rest = builder.fsub(powers, builder.fsub(rounded, rounder))
        series, *terms = map(floats, _POWER_OF_TWO)
        for term in terms:
            series = builder.fadd(builder.fmul(series, rest, flags=_FUSED), term, flags=_FUSED)
        exponent = builder.shl(builder.bitcast(rounded, integers), integers(23))
        return builder.bitcast(builder.add(builder.bitcast(series, integers), exponent), floats)

    return values(values), generate


@intrinsic
def sqrt(typing_context: Any, values: Any) -> Any:
    """Lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, kind = f"llvm.sqrt.v{values.width}f32", arguments[0].type
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), name
        )
        return builder.call(function, arguments)

    return values(values), generate
