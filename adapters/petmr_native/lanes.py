"""A vector of `LANES` float32 values that numba keeps in SIMD registers.

The projector's inner loops are too short for the automatic vectoriser, whose alias checks and
remainder loops would cost more than the arithmetic. LLVM lowers this type to whatever vectors the
processor has. Nothing is bounds-checked: callers pad their arrays.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 32
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="petmr_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Where the first two arguments, an array and a flat index, point."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def zeros(typing_context: Any) -> Any:
    return _lanes(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """``array.flat[index : index + LANES]``"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, index: Any, values: Any) -> Any:
    """``array.flat[index : index + LANES] = values``"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def add_scaled(typing_context: Any, total: Any, weight: Any, values: Any) -> Any:
    """``total + weight * values``"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, scalar, vector = arguments
        blank = ir.Constant(_VECTOR, None)
        first = builder.insert_element(blank, scalar, cgutils.int32_t(0))
        everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None)
        spread = builder.shuffle_vector(first, blank, everywhere)
        product = builder.fmul(spread, vector, flags=["contract"])
        return builder.fadd(start, product, flags=["contract"])

    return _lanes(_lanes, types.float32, _lanes), generate
