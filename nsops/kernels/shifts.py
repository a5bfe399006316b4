"""Reads traces between their samples, through a table of precomputed fractional shifts (Alvarez, 2001)."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from nsops.kernels.jit import inline, kernel

MUTED = -1e9
"""A position that is in no trace, and so reads as zero."""

_LANES = 8


def shift_table(taps: int, subsamples: int) -> NDArray[np.float32]:
    """Impulse responses that advance a trace by 0, 1/subsamples, ... 1 sample, one in each row.

    Each is the least-squares fit of `taps` coefficients to the all-pass filter exp(i w d) over the band that
    so many can match: 61% of Nyquist with 8 taps, 81% with 32. Rows are padded with zeros to whole vectors;
    column `width / 2 - 1` weights the sample at or before the position.
    """
    band = max(1 - 1.09 / np.sqrt(taps), 0.001)
    width = -(-taps // _LANES) * _LANES
    fractions = np.arange(subsamples + 1) / subsamples
    first = np.floor(np.minimum(fractions, 1 - 1e-9) + 1 - taps / 2).astype(int)
    lags = first[:, None] + np.arange(taps)
    autocorrelation = np.sinc(band * (lags[0, :, None] - lags[0])) + 1e-13 * np.eye(taps)
    responses = np.linalg.solve(autocorrelation, np.sinc(band * (lags - fractions[:, None])).T).T
    responses[[0, -1]] = lags[[0, -1]] == [[0], [1]]  # whole shifts are exact
    store = np.zeros((subsamples + 1) * width + _LANES, np.float32)
    aligned = store[-store.ctypes.data // 4 % _LANES :]  # so that no vector straddles two cache lines
    table = aligned[: store.size - _LANES].reshape(-1, width)
    np.put_along_axis(table, lags + width // 2 - 1, responses, axis=1)
    return table


@kernel
def interpolate(
    traces: NDArray[np.float32],
    positions: NDArray[np.float64],
    table: NDArray[np.float32],
    keep_mute: bool,
    result: NDArray[np.float32],
) -> None:
    """Alvarez's equation 2 for an all-pass filter: result[i, j] is trace i at sample positions[i, j].

    Positions outside a trace give zero; with `keep_mute`, so do those inside its top and bottom mutes.
    """
    samples, count = traces.shape[1], positions.shape[1]
    subsamples, width = table.shape[0] - 1, table.shape[1]
    whole = count - count % _LANES
    # A muted sample reads the zeros at the start of `padded`, so that the products need no branch.
    padded, remainder = np.zeros(samples + 3 * width, np.float32), np.empty(_LANES, np.float32)
    starts, rows = np.zeros(whole + _LANES, np.int32), np.zeros(whole + _LANES, np.int32)
    inside = padded[2 * width :]
    for number in range(len(traces)):
        trace, position, output = traces[number], positions[number], result[number]
        low, high = _live_range(trace, keep_mute)
        for i in range(count):
            live = (position[i] >= low) & (position[i] <= high)
            place = position[i] + (width + width // 2 + 1) if live else 0.0
            starts[i] = np.int32(place)
            rows[i] = np.int32((place - starts[i]) * subsamples + 0.5) * np.int32(width)
        for i in range(samples):
            inside[i] = trace[i]
        first, stop = 0, whole
        while first < stop and _all_muted(starts, first):
            first += _LANES
        while first < stop and _all_muted(starts, stop - _LANES):
            stop -= _LANES
        output[:first], output[stop:] = 0, 0
        for i in range(first, stop, _LANES):
            _eight_products(padded, starts, table, rows, i, output, i)
        _eight_products(padded, starts, table, rows, whole, remainder, 0)
        for i in range(whole, count):
            output[i] = remainder[i - whole]


@inline
def _all_muted(starts: NDArray[np.int32], first: int) -> bool:
    total = 0
    for lane in range(_LANES):
        total |= starts[np.uint64(first + lane)]
    return total == 0


@inline
def _live_range(trace: NDArray[np.float32], keep_mute: bool) -> tuple[float, float]:
    """The positions that hold data. Zeros beside a lone spike are silence, not a mute."""
    first, last = 0, len(trace) - 1
    while keep_mute and first < last and trace[first] == 0:
        first += 1
    while keep_mute and last > first and trace[last] == 0:
        last -= 1
    low = first - 0.5 if 0 < first < last and trace[first + 1] != 0 else -1e-6
    high = last + 0.5 if first < last < len(trace) - 1 and trace[last - 1] != 0 else len(trace) - 1 + 1e-6
    return low, high


def _generate_products(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """output[to + i] = trace[starts[at + i] :][:width] @ table.flat[rows[at + i] :][:width], for i below 8.

    Left to itself, LLVM sums each product across its lanes. Adding the eight products pairwise instead takes
    a third of the instructions. The vectors are LLVM's own, so this compiles for any processor.
    """
    trace, starts, table, rows, at, output, to = (
        context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
        for kind, value in zip(signature.args, arguments)
    )
    vector, lanes = ir.VectorType(ir.FloatType(), _LANES), at.type(_LANES)

    def vector_at(pointer: Any, offset: Any) -> Any:
        return builder.bitcast(builder.gep(pointer, [offset]), vector.as_pointer())

    def product(lane: int, tap: Any) -> Any:
        factors = []
        for array, indexes in ((trace, starts), (table, rows)):
            index = builder.load(builder.gep(indexes.data, [builder.add(at, at.type(lane))]))
            factors.append(builder.load(vector_at(builder.gep(array.data, [index]), tap), align=4))
        return builder.fmul(*factors, flags=["contract"])

    def add_pairs(a: Any, b: Any, step: int) -> Any:
        """Lanes `step` apart are added: those of `a` into the lower of each pair, of `b` the upper."""
        own = [lane + _LANES * bool(lane & step) for lane in range(_LANES)]
        masks = (ir.VectorType(ir.IntType(32), _LANES)([i ^ flip for i in own]) for flip in (0, step))
        return builder.fadd(*(builder.shuffle_vector(a, b, mask) for mask in masks))

    sums = [cgutils.alloca_once_value(builder, product(lane, at.type(0))) for lane in range(_LANES)]
    with cgutils.for_range_slice(builder, lanes, builder.extract_value(table.shape, 1), lanes) as (tap, _):
        for lane, total in enumerate(sums):
            builder.store(builder.fadd(builder.load(total), product(lane, tap), flags=["contract"]), total)
    terms = [builder.load(total) for total in sums]
    for step in (4, 2, 1):
        terms = [add_pairs(a, b, step) for a, b in zip(terms[:step], terms[step:])]
    builder.store(terms[0], vector_at(output.data, to), align=4)


def _type_products(
    _: Any, trace: Any, starts: Any, table: Any, rows: Any, at: Any, output: Any, to: Any
) -> Any:
    floats, integers = types.float32[::1], types.int32[::1]
    if table.dtype != types.float32 or table.layout != "C":
        return None
    return types.void(floats, integers, table, integers, types.intp, floats, types.intp), _generate_products


_eight_products: Any = intrinsic(_type_products)


def resample(
    traces: NDArray[np.float32],
    grid: NDArray[np.float64],
    delays: NDArray[np.float64],
    table: NDArray[np.float32],
    keep_mute: bool,
) -> NDArray[np.float32]:
    """Each trace, delayed by its own number of samples, at the positions in `grid`."""
    result = np.empty((len(traces), len(grid)), np.float32)
    for part in tiles(*result.shape):
        interpolate(traces[part], grid - delays[part, None], table, keep_mute, result[part])
    return result


def tiles(traces: int, samples: int) -> list[slice]:
    """Runs of traces whose positions stay in the cache from being computed to being used."""
    size = max(1, 48_000 // samples)
    return [slice(first, min(first + size, traces)) for first in range(0, traces, size)]
