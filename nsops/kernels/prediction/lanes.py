"""Numbers that hold 16 frequencies at once, for use inside kernels.

Left to itself, LLVM keeps the sums of a small complex matrix in memory, or does not vectorise them at all.
A `Lanes` value is 16 complex numbers in vector registers, whatever their width on the machine. It has `+`,
`-` and `*`, and `/` by a real value. A plain number may stand for lanes that all hold it. Real values are
lanes with no imaginary part, which the compiler drops.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_STORED = ir.VectorType(ir.FloatType(), 2 * LANES)
_ZERO = ir.Constant(_VECTOR, None)
_FAST = ("contract", "nsz", "nnan", "ninf")  # enough to fuse multiply-adds, and to drop products with zero


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, 2))


Lanes = _LanesType("Lanes")


def zeros(*shape: int) -> NDArray[np.float32]:
    """A table for `load` and `store`, aligned so that no vector straddles two cache lines."""
    size = int(np.prod(shape)) * 2 * LANES
    room = np.zeros(size + LANES, np.float32)
    skip = -room.ctypes.data % (4 * LANES) // 4
    return room[skip : skip + size].reshape(*shape, 2 * LANES)


def _pick(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), [int(pick) for pick in picks])
    return builder.shuffle_vector(first, second, order)


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    if kind == Lanes:
        return cgutils.unpack_tuple(builder, value, 2)
    number = context.cast(builder, value, kind, types.float32)
    vector = builder.insert_element(_ZERO, number, ir.IntType(32)(0))
    return [_pick(builder, vector, vector, [0] * LANES), _ZERO]


def _function(formula: Callable[..., tuple[Any, Any]]) -> Any:
    """A function of one or two lanes, from a formula of a builder and their real and imaginary parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [part for pair in zip(values, signature.args) for part in _parts(context, builder, *pair)]
        return cgutils.pack_array(builder, formula(builder, *parts))

    if formula.__code__.co_argcount == 3:
        return intrinsic(lambda _, z: (Lanes(z), generate))
    return intrinsic(lambda _, z, w: (Lanes(z, w), generate))


def _operator(symbol: Any, formula: Callable[..., tuple[Any, Any]]) -> None:
    function = _function(formula)
    overload(symbol)(lambda z, w: (lambda z, w: function(z, w)) if Lanes in (z, w) else None)


def _product(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    ac, bd, ad, bc = (builder.fmul(x, y, flags=_FAST) for x, y in ((a, c), (b, d), (a, d), (b, c)))
    return builder.fsub(ac, bd, flags=_FAST), builder.fadd(ad, bc, flags=_FAST)


_operator(operator.mul, _product)
_operator(operator.add, lambda do, a, b, c, d: (do.fadd(a, c, flags=_FAST), do.fadd(b, d, flags=_FAST)))
_operator(operator.sub, lambda do, a, b, c, d: (do.fsub(a, c, flags=_FAST), do.fsub(b, d, flags=_FAST)))
_operator(operator.truediv, lambda do, a, b, c, d: (do.fdiv(a, c), do.fdiv(b, c, flags=_FAST)))

every = _function(lambda do, a, b: (a, b))
"""Lanes that all hold one number."""
conj = _function(lambda do, a, b: (a, do.fneg(b)))
real = _function(lambda do, a, b: (a, _ZERO))
larger = _function(lambda do, a, b, c, d: (do.select(do.fcmp_ordered(">", a, c), a, c), _ZERO))
"""The larger of two real values."""
exceeds = _function(lambda do, a, b, c, d: (do.uitofp(do.fcmp_ordered(">", a, c), _VECTOR), _ZERO))
"""1 where the first real value is the larger, and 0 elsewhere."""


def _total(_: Any, z: Any) -> Any:
    """The sum of the real parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.extract_value(values[0], 0)
        while (half := vector.type.count // 2) > 0:
            halves = (_pick(builder, vector, vector, range(start, start + half)) for start in (0, half))
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(z), generate


total: Any = intrinsic(_total)


def _access(order: NDArray[np.intp]) -> tuple[Any, Any]:
    """`load(table, i, j)` and `store(table, i, j, z)`, on the 32 floats from `table[i, j]` on. Unchecked.

    `order` holds the places among them of the real parts, then of the imaginary parts.
    """

    def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, *index_kinds = signature.args[:3]
        table = context.make_array(kind)(context, builder, values[0])
        index = [context.cast(builder, *pair, types.intp) for pair in zip(values[1:], index_kinds)]
        index += [context.get_constant(types.intp, 0)] * (kind.ndim - 2)
        pointer = cgutils.get_item_pointer(context, builder, kind, table, index)
        return builder.bitcast(pointer, _STORED.as_pointer())

    def read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = builder.load(address(context, builder, signature, values), align=4, typ=_STORED)
        return cgutils.pack_array(builder, [_pick(builder, stored, stored, o) for o in order.reshape(2, -1)])

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, b = _parts(context, builder, values[3], signature.args[3])
        stored = _pick(builder, a, b, np.argsort(order))
        builder.store(stored, address(context, builder, signature, values), align=4)

    return (
        intrinsic(lambda _, table, i, j: (Lanes(table, i, j), read)),
        intrinsic(lambda _, table, i, j, z: (types.none(table, i, j, z), write)),
    )


load, store = _access(np.arange(2 * LANES))
load_interleaved, store_interleaved = _access(np.arange(2 * LANES).reshape(-1, 2).T.ravel())
