"""The time domain: a banded matrix, applied to many traces at once as a few dense products."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nsops.kernels.nonstationary.responses import Array
from nsops.kernels.nonstationary.segments import TILE, Segment

Apply = Callable[[Array, Array], None]
"""Filters the rows of its first argument into its second."""

_GROUP = 48  # traces in one product: few enough that OpenBLAS multiplies in place, without packing
_TRACES = 10 * _GROUP  # in one call: few enough to stay in cache


class Tile(NamedTuple):
    """A dense part of a matrix. Its rows are the inputs from `first` on; its columns are outputs."""

    first: int
    values: Array


@dataclass(frozen=True)
class BandedMatrix:
    """Tiles that give `TILE` outputs each, in order."""

    tiles: list[Tile]

    def __call__(self, traces: Array, out: Array) -> None:
        grouped = len(traces) // _GROUP * _GROUP
        for top, stop in pairwise(sorted({*range(0, grouped, _TRACES), grouped, len(traces)})):
            size = min(stop - top, _GROUP)
            inputs, outputs = (a[top:stop].reshape(-1, size, a.shape[1], copy=False) for a in (traces, out))
            for number, (first, values) in enumerate(self.tiles):
                columns = outputs[..., number * TILE : (number + 1) * TILE]
                np.matmul(inputs[..., first : first + len(values)], values, out=columns)

    def transposed(self, inputs: int) -> "BandedMatrix":
        """Tiled afresh, so that each output is still written once."""
        tiles = []
        for start in range(0, inputs, TILE):
            stop = min(start + TILE, inputs)
            values = np.zeros((len(self.tiles) * TILE, stop - start), np.float32)
            for number, (first, old) in enumerate(self.tiles):
                part = old[max(start - first, 0) : max(stop - first, 0)].T
                values[number * TILE :, max(first - start, 0) :][: len(part), : part.shape[1]] = part
            used = np.flatnonzero(values.any(axis=1))
            first, last = (int(used[0]), int(used[-1])) if used.size else (0, 0)
            tiles.append(Tile(first, values[first : last + 1].copy()))
        return BandedMatrix(tiles)


class Domain:
    """A way to apply one segment of a filter.

    Convolution spreads the segment's own samples over its `reach`. Its adjoint collects them from there.
    `cost` is in multiply-adds of a matrix product for each trace, and `nbytes` is the operator's size.
    """

    name: str
    cost: float
    nbytes: int

    def __init__(self, segment: Segment, samples: int) -> None:
        self.segment = segment
        self.own = slice(segment.start, segment.stop)
        ends = segment.start + segment.lag, segment.stop + segment.lag + segment.waveforms.shape[1] - 1
        self.reach = slice(max(ends[0], 0), min(ends[1], samples))

    def build(self, adjoint: bool) -> Apply:
        raise NotImplementedError


class TimeDomain(Domain):
    """g(t) = sum of a(t - tau, tau) h(tau) (Margrave, 1998, equation 8), over a band that varies by tile."""

    name = "time"

    def __init__(self, segment: Segment, samples: int) -> None:
        super().__init__(segment, samples)
        self.starts = np.arange(segment.start, segment.stop, TILE)
        spans = self.starts[:, None] + segment.bands + [0, TILE - 1]
        self.cost = TILE * int(np.diff(spans.clip(self.reach.start, self.reach.stop)).sum())
        self.nbytes = 4 * int(self.cost)

    def build(self, adjoint: bool) -> BandedMatrix:
        segment, reach, tiles = self.segment, self.reach, []
        for start, (first, stop) in zip(self.starts, segment.bands):
            responses = segment.weights[start - segment.start :][:TILE] @ segment.between(first, stop)
            count, lags = responses.shape
            delayed = np.zeros((count, count + lags), np.float32)
            delayed[:, :lags] = responses
            # Read as rows that are one shorter, each response starts one sample after the one before.
            delayed = delayed.ravel()[:-count].reshape(count, -1)
            top = max(start + first, reach.start)
            values = delayed[:, top - start - first : reach.stop - start - first]
            tiles.append(Tile(top - reach.start, np.ascontiguousarray(values.T)))
        matrix = BandedMatrix(tiles)
        return matrix if adjoint else matrix.transposed(reach.stop - reach.start)
