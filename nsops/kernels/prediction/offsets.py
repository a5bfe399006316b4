"""Which traces of gathers are neighbours. A slot says only how far down its gather a trace is."""

import numpy as np
from numpy.typing import NDArray

from nsops.kernels.prediction.windows import Axis, Integers, cut, grid_steps

Offsets = NDArray[np.float64]


def spread(offsets: Offsets, by_offset: bool, longest: int, width: int) -> Integers:
    """Windows of one gather's slots, (window, width). Empty slots have NaN offsets.

    If the slots go `by_offset`, its absolute value, they interleave the two sides of a split spread.
    Regular offsets show where traces are missing, and whether the two sides meet. Irregular or equal ones
    show nothing, and the slots are taken as evenly spaced.
    """
    slots = np.flatnonzero(~np.isnan(offsets))
    if not slots.size:
        return np.empty((0, width), np.int64)
    even = np.diff(slots)
    if by_offset and (offsets[slots] < 0).any():
        slots, even = slots[np.argsort(offsets[slots], kind="stable")], np.ones_like(even)
    ordered = offsets[slots]
    gaps = np.abs(np.diff(ordered))
    steps = grid_steps(gaps, len(offsets) + longest)
    if not steps.any() or np.count_nonzero(steps == 0) > max(len(steps) / 5, 1):
        steps = even
    else:  # Stations are never quite in place, and offsets crowd where a spread passes beside its source.
        steps[(gaps > 0) & (gaps < 1.5 * gaps[steps == 1].mean()) & (ordered[:-1] * ordered[1:] > 0)] = 1
    return cut(slots, Axis.from_steps(np.where(steps <= longest, steps, 0)).windows(width))


def common_offsets(
    traces: Integers, offsets: Offsets, width: float | None
) -> list[tuple[Integers, Integers]]:
    """Sort a window of gathers, (..., slot) with -1 in empty slots, into classes of offset `width` wide.

    The result is the class numbers and a (..., class) table of traces. Where gathers have several traces in
    one class, their second ones make a second such pair, and so on. The default width is the spacing of the
    offsets within a gather, which puts one trace of each gather in a class even if the offsets are staggered.
    """
    shape = traces.shape[:-1]
    gather, slot = np.nonzero(traces.reshape(-1, traces.shape[-1]) >= 0)
    if not gather.size:
        return []
    live = traces.reshape(-1, traces.shape[-1])[gather, slot]
    order = np.lexsort((offsets[live], gather))
    gather, live = gather[order], live[order]
    offset, same_gather = offsets[live], np.diff(gather) == 0
    classes = _classes(offset, width or _spacing(np.diff(offset)[same_gather]))
    index = np.arange(len(live))
    repeats = np.append(False, same_gather & (np.diff(classes) == 0))
    ranks = index - np.maximum.accumulate(np.where(repeats, 0, index))
    layers = []
    for rank in range(ranks.max() + 1):
        numbers, column = np.unique(classes[ranks == rank], return_inverse=True)
        table = np.full((np.prod(shape), len(numbers)), -1)
        table[gather[ranks == rank], column] = live[ranks == rank]
        layers.append((numbers, table.reshape(*shape, -1)))
    return layers


def _spacing(gaps: Offsets) -> float:
    """The mean of the usual gaps, as headers are rounded. Without any, offsets must match to one unit."""
    usual = gaps[grid_steps(gaps, 1) == 1]
    return float(usual.mean()) if usual.size else 1.0


def _classes(offsets: Offsets, width: float) -> Integers:
    """Class edges fall in a wide gap between the offsets, the nearest such below the smallest offset."""
    position = (offsets - offsets.min()) / width
    phases = np.append(np.sort(position % 1), 1)
    gaps = np.diff(phases)
    edge = np.flatnonzero(gaps >= gaps.max() / 2)[-1]
    return np.floor(position + 1 - phases[edge] - gaps[edge] / 2).astype(np.int64)
