"""A Numba number that holds one float32 from each of `LANES` traces, in vector registers.

Numba vectorises innermost loops only, so a sum over taps or a running maximum would live in memory. With
this type a kernel is written as for one trace and runs on all of them. It has `+ - * /` with lanes or plain
numbers, and the functions below.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 16
ROW_BYTES = 4 * LANES

Lanes = Any
Rows = NDArray[np.float32]
"""A C-contiguous array (rows, LANES)."""

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FUSED = ("contract",)


def zero_rows(count: int) -> Rows:
    """Rows that start on a cache line, so that no load straddles two."""
    memory = np.zeros((count + 1) * LANES, np.float32)
    first = -memory.ctypes.data % 64 // 4
    return memory[first : first + count * LANES].reshape(count, LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _splat(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _lanewise(emit: Callable[..., Any], name: Any = None) -> Any:
    """Make a function of lanes from `emit(builder, *vectors)`. Numbers are spread over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_splat(context, builder, *pair) for pair in zip(values, signature.args)))

    if name is None:
        type_callable(emit)(lambda _: lambda a, b=None, c=None, d=None: _LANES)
        lower_builtin(emit, types.VarArg(types.Any))(lower)
    else:
        type_callable(name)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
        for pair in (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES):
            lower_builtin(name, *pair)(lower)
    return emit


def _operators(instruction: str, *names: Any) -> None:
    for name in names:
        _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED), name)


_operators("fadd", operator.add, operator.iadd)
_operators("fsub", operator.sub)
_operators("fmul", operator.mul)
_operators("fdiv", operator.truediv)


def _spread(builder: Any, number: Any) -> Any:
    """The same number in every lane."""
    return number


def _if_greater(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then if a > b else otherwise`, lane by lane."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _sqrt(builder: Any, x: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS])
    name = f"llvm.sqrt.v{LANES}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [x])


def _zip(half: int) -> Any:
    order = [half * LANES // 2 + lane // 2 + lane % 2 * LANES for lane in range(LANES)]
    return _lanewise(lambda builder, a, b: builder.shuffle_vector(a, b, _INTEGERS(order)))


spread, if_greater, sqrt = _lanewise(_spread), _lanewise(_if_greater), _lanewise(_sqrt)
zip_first, zip_second = _zip(0), _zip(1)
"""The first or second half of the lanes of two values, taken alternately."""


def load(rows: Rows, row: int) -> Lanes:
    """`rows[row]`, for compiled code only. The row is not checked, and cannot count from the end."""


def store(rows: Rows, row: int, value: Lanes) -> None:
    """`rows[row] = value`, under the same terms."""


type_callable(load)(lambda _: lambda rows, row: _LANES)
type_callable(store)(lambda _: lambda rows, row, value: types.none)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(LANES))]), _FLOATS.as_pointer())


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


@lower_builtin(store, types.Array, types.Integer, _LANES)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()
