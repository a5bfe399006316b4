"""Live traces in groups of `LANES`, scaled so that their squares neither overflow nor go denormal."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsops.kernels.jit import kernel
from nsops.kernels.stransform.lanes import LANES, Rows

_HEADROOM = 20  # a trace's largest sample becomes about 2 ** 20
_SILENCE = np.float32(2.0**-_HEADROOM)


class Tile(NamedTuple):
    """Some rows of an array of traces, and the size of the unit in which each is worked on."""

    traces: NDArray[np.intp]
    units: NDArray[np.float64]

    def scaled(self, traces: NDArray[np.float32]) -> NDArray[np.float32]:
        values = traces[self.traces] / self.units[:, None].astype(np.float32)
        return np.where(np.abs(values) > _SILENCE, values, np.float32(0))

    def read(self, traces: NDArray[np.float32], rows: Rows) -> None:
        """Put the tile's scaled traces in the lanes of `rows`. Lanes beyond them are left as they are."""
        traces = traces.view()
        traces.flags.writeable = False  # one compiled signature for every input
        _read(traces, self.traces, (1 / self.units).astype(np.float32), rows)

    def write(self, rows: Rows, out: NDArray[np.float32], voice: int = 0, exponent: int = 0) -> None:
        """Put lanes in `out[trace, voice]`. `exponent` is 1 for an amplitude and 2 for an energy."""
        _write(rows, self.traces, self.units**exponent, out, voice)


def tiles(traces: NDArray[np.float32], size: int = LANES) -> Iterator[Tile]:
    largest = np.maximum(traces.max(axis=1), -traces.min(axis=1))
    live = np.flatnonzero(largest)
    units = np.ldexp(1.0, np.maximum(np.frexp(largest[live])[1] - _HEADROOM, -126))
    for first in range(0, live.size, size):
        yield Tile(live[first : first + size], units[first : first + size])


@kernel
def _read(
    traces: NDArray[np.float32], chosen: NDArray[np.intp], gains: NDArray[np.float32], rows: Rows
) -> None:
    for t in range(traces.shape[1]):
        for lane in range(len(chosen)):
            value = traces[np.uintp(chosen[lane]), t] * gains[lane]
            rows[t, lane] = value if abs(value) > _SILENCE else 0


@kernel
def _write(
    rows: Rows, chosen: NDArray[np.intp], gains: NDArray[np.float64], out: NDArray[np.float32], voice: int
) -> None:
    samples = out.shape[2]
    for first in range(0, samples, 128):  # a stretch of rows that stays in the first-level cache
        stretch = rows[first : min(first + 128, samples)]
        for lane in range(len(chosen)):
            gain, target = gains[lane], out[chosen[lane], voice, first:]
            for t in range(len(stretch)):
                target[t] = stretch[t, lane] * gain
