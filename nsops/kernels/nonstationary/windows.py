"""Nonstationary combination with operators that differ by gather or trace, and are used only once.

Such operators are given at evenly spaced nodes in time. The segment of a trace around each node is filtered
by FFT, and the results are blended linearly, which is to interpolate the operator between nodes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from nsops.kernels.jit import kernel

Samples = NDArray[np.float32]

_PIECE = 2**17  # samples of segments that stay in cache together
_NEGLIGIBLE = 1e-12  # of a trace's peak; smaller samples would leave slow denormal numbers in the FFT


@dataclass(frozen=True)
class Nodes:
    """Nodes `hop` samples apart. Each has a segment of `length` samples that starts `lead` before it."""

    samples: int
    hop: int
    length: int
    lead: int

    @cached_property
    def positions(self) -> NDArray[np.intp]:
        return np.arange(0, self.samples - 1 + self.hop, self.hop)

    @cached_property
    def taper(self) -> Samples:
        """One wherever a segment's output is used. The ramps end an operator's tails smoothly."""
        place = np.arange(self.length) + 0.5
        rise = place / (self.lead - self.hop)
        fall = (self.length - place) / (self.length - self.lead - self.hop)
        return (np.sin(np.pi / 2 * np.clip(2 * np.minimum(rise, fall), 0, 1)) ** 2).astype(np.float32)


def read_only(values: Samples) -> Samples:
    """A contiguous view that cannot be written, so that a kernel is compiled once for any input."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


def peaks(traces: Samples) -> Samples:
    """The largest absolute sample of each trace, or one if it has none to speak of."""
    peak = np.maximum(traces.max(-1), -traces.min(-1))
    return np.where(peak > np.finfo(np.float32).tiny, peak, np.float32(1))


def segment_spectra(
    traces: Samples, scale: Samples, starts: NDArray[np.intp], taper: Samples
) -> NDArray[np.complex64]:
    """The (trace, segment, frequency) spectra of tapered segments of `traces / scale`, zero beyond the ends."""
    segments = np.empty((len(traces), len(starts), len(taper)), np.float32)
    _cut(read_only(traces), scale, starts, taper, segments)
    return scipy.fft.rfft(segments)


def combine(gathers: Samples, transfer: NDArray[np.complex64], nodes: Nodes) -> Samples:
    """Filter (gather, trace, time) by (gather, node, frequency) operators.

    Nonstationary combination (Margrave, 1998): each output sample takes the operator of its own time.
    `gathers` may be longer than `nodes.samples`, by as much at each end.
    """
    _, fold, samples = gathers.shape
    starts = nodes.positions - nodes.lead + (samples - nodes.samples) // 2
    traces = gathers.reshape(-1, samples)
    result = np.empty((len(traces), nodes.samples), np.float32)
    scale = peaks(traces)
    step = max(1, _PIECE // (len(nodes.positions) * nodes.length))
    for first in range(0, len(traces), step):
        piece = slice(first, first + step)
        spectra = segment_spectra(traces[piece], scale[piece], starts, nodes.taper)
        for row, spectrum in enumerate(spectra, first):
            spectrum *= transfer[row // fold]
        _blend(scipy.fft.irfft(spectra, overwrite_x=True), scale[piece], nodes.hop, nodes.lead, result[piece])
    return result.reshape(-1, fold, nodes.samples)


@kernel
def _cut(traces: Samples, scale: Samples, starts: NDArray[np.intp], taper: Samples, out: Samples) -> None:
    samples, length = traces.shape[1], len(taper)
    padded = np.zeros(samples + 4 * length, np.float32)
    inside = padded[2 * length :]
    for trace in range(len(traces)):
        factor = np.float32(1 / np.float64(scale[trace]))
        for i in range(samples):
            value = traces[trace, i] * factor
            inside[i] = value if abs(value) > np.float32(_NEGLIGIBLE) else np.float32(0)
        for segment in range(len(starts)):
            source = padded[2 * length + starts[segment] :]
            for i in range(length):
                out[trace, segment, i] = source[i] * taper[i]


@kernel
def _blend(segments: Samples, scale: Samples, hop: int, lead: int, out: Samples) -> None:
    step = np.float32(1 / hop)
    for trace in range(len(out)):
        last = segments.shape[1] - 1
        for node in range(last + 1):
            target = out[trace, node * hop : (node + 1) * hop]
            above, below = segments[trace, node, lead:], segments[trace, min(node + 1, last), lead - hop :]
            for i in range(len(target)):
                target[i] = (above[i] + np.float32(i) * step * (below[i] - above[i])) * scale[trace]
