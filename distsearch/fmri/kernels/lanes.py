"""Eight float64 numbers that kernels treat as one, so that eight scenarios cost about as much as one.

LLVM's loop vectoriser gives up on loops as short as ours. This type maps straight to an LLVM vector,
which becomes AVX-512, AVX2 or NEON code as the CPU allows. In memory, lanes are an array's last axis.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from distsearch.fmri.kernels.compiler import step

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()
Lanes = Any  # exists only inside compiled code


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def lane_array(*shape: int) -> np.ndarray:
    """Zeros of shape (*shape, LANES), aligned so that no vector straddles two cache lines."""
    size = math.prod(shape) * LANES
    padded = np.zeros(size + LANES)
    start = -padded.ctypes.data // 8 % LANES
    return padded[start : start + size].reshape(*shape, LANES)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    if isinstance(index_type, types.Integer):
        offset = context.cast(builder, arguments[1], index_type, types.intp)
    else:
        indices = cgutils.unpack_tuple(builder, arguments[1])
        offset = context.get_constant(types.intp, 0)
        for size, index, kind in zip(cgutils.unpack_tuple(builder, array.shape), indices, index_type, strict=False):
            offset = builder.add(builder.mul(offset, size), context.cast(builder, index, kind, types.intp))
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [offset], source_etype=_VECTOR)


def _indexes_lanes(array: Any, index: Any) -> bool:
    fits = isinstance(index, types.Integer) or array.ndim == len(index) + 1
    return fits and array.layout == "C" and array.dtype == types.float64


@intrinsic
def get(_: Any, array: Any, index: Any) -> Any:
    """array[index], where the tuple `index` names every axis but the last. A number counts through them all."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return (_lanes(array, index), emit) if _indexes_lanes(array, index) else None


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value, which is lanes or a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _as_vector(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return (types.none(array, index, value), emit) if _indexes_lanes(array, index) else None


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(value, types.intp), emit


@step
def lane_sum(value: Lanes) -> float:
    total = 0.0
    for index in range(LANES):
        total += lane(value, index)
    return total


@step
def lane_max(value: Lanes) -> float:
    largest = -np.inf
    for index in range(LANES):
        largest = max(largest, lane(value, index))
    return largest


def _lanewise(instruction: Callable[..., Any]) -> Any:
    """An intrinsic that applies `instruction` to its arguments, numbers being copied to every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True)
        return instruction(builder, *(_as_vector(context, builder, *operand) for operand in operands))

    def typer(_: Any, *operands: Any) -> Any:
        return _lanes(types.StarArgTuple.from_types(operands)), emit

    return intrinsic(typer)


def _define_operator(name: str, instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None

    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        overload(function, strict=False, jit_options={"forceinline": True})(choose)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(_name, _instruction)

splat = _lanewise(lambda builder, value: value)
# if_above(a, b, then, otherwise) is `then if a > b else otherwise` in each lane; NaN is not above.
if_above = _lanewise(lambda builder, a, b, *choices: builder.select(builder.fcmp_ordered(">", a, b), *choices))
power = _lanewise(
    lambda builder, *operands: builder.call(
        cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 2), "llvm.pow.v8f64"),
        operands,
    )
)
root = _lanewise(
    lambda builder, value: builder.call(
        cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.sqrt.v8f64"), [value]
    )
)
