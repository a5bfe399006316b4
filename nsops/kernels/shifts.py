"""Reads traces between their samples, through a table of precomputed fractional shifts (Alvarez, 2001)."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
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
    table = np.zeros((subsamples + 1, width), np.float32)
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
    vectors = -(-count // _LANES)
    # A muted sample reads the zeros at the start of `padded`, so that the products need no branch.
    padded = np.zeros(samples + 3 * width, np.float32)
    starts, rows = np.zeros(vectors * _LANES, np.int32), np.zeros(vectors * _LANES, np.int32)
    sums = np.zeros(vectors * _LANES, np.float32)
    for number in range(len(traces)):
        trace, position, inside, output = (
            traces[number],
            positions[number],
            padded[2 * width :],
            result[number],
        )
        for i in range(samples):
            inside[i] = trace[i]
        low, high = _live_range(trace, keep_mute)
        for i in range(count):
            live = (position[i] >= low) & (position[i] <= high)
            place = position[i] + (width + width // 2 + 1) if live else 0.0
            starts[i] = np.int32(place)
            rows[i] = np.int32((place - starts[i]) * subsamples + 0.5) * np.int32(width)
        sums[:] = 0
        for tap in range(0, width, _LANES):
            for vector in range(vectors):
                _add_products(sums, padded, starts, table, rows, vector * _LANES, tap)
        for i in range(count):
            output[i] = sums[i]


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


@intrinsic
def _add_products(
    typing: Any, sums: Any, trace: Any, starts: Any, table: Any, rows: Any, at: Any, tap: Any
) -> Any:
    """sums[i] += trace[starts[i] + tap :][:8] @ table.flat[rows[i] + tap :][:8] for eight i from `at`.

    Left to itself, LLVM sums each product across its lanes. Adding the eight products pairwise instead takes
    a third of the instructions. The vectors are LLVM's own, so this compiles for any processor.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args, arguments[:5])
        sums, trace, starts, table, rows = (
            context.make_array(t)(context, builder, a).data for t, a in arrays
        )
        at, tap = arguments[5:]
        vector = ir.VectorType(ir.FloatType(), _LANES)

        def vector_at(array: Any, *offsets: Any) -> Any:
            for offset in offsets:
                array = builder.gep(array, [offset])
            return builder.bitcast(array, vector.as_pointer())

        def load(array: Any, indexes: Any, lane: int) -> Any:
            index = builder.load(builder.gep(builder.gep(indexes, [at]), [at.type(lane)]))
            return builder.load(vector_at(array, tap, index), align=4)

        def add_halves(a: Any, b: Any, left: list[int], step: int) -> Any:
            masks = (ir.VectorType(ir.IntType(32), _LANES)([i + n for i in left]) for n in (0, step))
            return builder.fadd(*(builder.shuffle_vector(a, b, mask) for mask in masks))

        terms = [builder.fmul(load(trace, starts, i), load(table, rows, i)) for i in range(_LANES)]
        within, across = ([0, 2, 8, 10, 4, 6, 12, 14], 1), ([0, 1, 2, 3, 8, 9, 10, 11], 4)
        for left, step in (within, within, across):
            terms = [add_halves(a, b, left, step) for a, b in zip(terms[::2], terms[1::2])]
        target = vector_at(sums, at)
        builder.store(builder.fadd(builder.load(target, align=4), terms[0]), target, align=4)

    return types.void(sums, trace, starts, table, rows, types.intp, types.intp), generate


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
