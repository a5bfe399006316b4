"""The non-redundant fast S-transform of Brown et al. (2010), as Bird et al. (2010) scale and calibrate it.

The spectrum is cut into bands, given by their `edges` in Fourier bins, and each band is transformed back to
time by itself. Time is the last axis.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

Edges = NDArray[np.intp]


def band_edges(size: int, voices: int) -> Edges:
    """Zero frequency, then `voices` bands to the octave or as many as it has bins for."""
    bins = size // 2 + 1
    rising = np.ceil(2 ** (np.arange(voices * np.log2(bins) + 1) / voices) - 1e-9)
    edges = np.unique([0, *np.minimum(rising, bins), bins]).astype(np.intp)
    # A sliver left below Nyquist would have no resolution in time, so it joins the band before.
    sliver = edges.size > 3 and edges[-1] - edges[-2] <= (edges[-2] - edges[-3]) / 2
    return np.delete(edges, -2) if sliver else edges


def forward(traces: NDArray[Any], size: int, edges: Edges) -> NDArray[Any]:
    """The bands' coefficients end to end. Each inverse transform has the paper's 1 / N scaling."""
    spectrum = scipy.fft.rfft(traces, size)
    return np.concatenate([scipy.fft.ifft(spectrum[..., a:b]) for a, b in pairwise(edges)], axis=-1)


def inverse(coefficients: NDArray[Any], size: int, edges: Edges) -> NDArray[Any]:
    bands = [scipy.fft.fft(coefficients[..., a:b]) for a, b in pairwise(edges)]
    return scipy.fft.irfft(np.concatenate(bands, axis=-1), size)


def at_exact_times(band: NDArray[Any], size: int, samples: int) -> NDArray[Any]:
    """A band's amplitude at each sample. An impulse reads 1 at its own time with no correction."""
    return np.abs(scipy.fft.ifft(scipy.fft.fft(band, norm="forward"), size, norm="forward")[..., :samples])


def at_nearest(band: NDArray[Any], size: int, samples: int, calibrate: bool) -> NDArray[Any]:
    """The amplitude of the coefficient nearest each sample, times the paper's fidelity correction.

    An impulse `miss` coefficients away reads sinc(miss) / sinc(miss / width), so a band's row of the
    correction matrix has a closed form. The nearest is at most half away, which keeps the gain under pi / 2.
    """
    width = band.shape[-1]
    place = np.arange(samples) * width / size
    nearest = np.rint(place).astype(np.intp)
    amplitude, miss = np.abs(band)[..., nearest % width], place - nearest
    return (
        amplitude * (np.sinc(miss / width) / np.sinc(miss)).astype(amplitude.dtype)
        if calibrate
        else amplitude
    )
