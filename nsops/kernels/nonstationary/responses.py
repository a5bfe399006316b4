"""The impulse responses of a transfer function, free of wrap-around."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from nsops.errors import NsopsError

Array = NDArray[Any]
Transfer = Callable[[Array, Array], ArrayLike]
"""alpha(time, frequency), for a column of seconds and a row of hertz in equal steps from 0 to Nyquist."""

_LONGEST = 2**17  # samples in the design's FFT, unless the trace itself needs more
_PROBES = 12
_SHARE = 0.15  # of the tolerance, for wrap-around and again for interpolation
_BATCH = 2**16  # values of the transfer function at a time, so that its temporaries stay in cache


def even_length(samples: float) -> int:
    """The shortest fast FFT of even length that holds this many samples."""
    return 2 * scipy.fft.next_fast_len(int(np.ceil(samples / 2)), real=True)


def norms(responses: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", responses, responses))


def relative(errors: Array, sizes: Array) -> Array:
    """Errors over the sizes of what they are errors in. An error in nothing is huge, but finite."""
    return errors / np.maximum(sizes, 1e-100)


def evaluate(transfer: Transfer, time: Array, frequency: Array) -> Array:
    """Finite complex values for every time and frequency."""
    values, shape = np.asarray(transfer(time, frequency)), (time.size, frequency.size)
    fits = values.ndim <= 2 and all(n in (1, m) for n, m in zip(values.shape[::-1], shape[::-1]))
    if values.dtype.kind not in "biufc" or not fits:
        raise NsopsError(
            f"the transfer function returned {values.dtype} of shape {values.shape} for {shape[0]} times "
            f"and {shape[1]} frequencies; return numbers that broadcast to (time, frequency)"
        )
    values = np.broadcast_to(values, shape)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise NsopsError(
            f"the transfer function is {values[row, column]} at {time[row, 0]:g} s and "
            f"{frequency[column]:g} Hz; make it finite from 0 Hz to Nyquist"
        )
    return values.astype(np.complex128, copy=False)


class Responses:
    """The impulse response function a(u, v) of Margrave (1998), equation 22, at any sample v of a trace.

    An FFT folds a response's tails back over it, so the FFT is lengthened until the change is well inside
    `tolerance` dB. If no length is enough, `shortfall` is the error in dB.

    `knots` are the times between which the filter changes smoothly, or None if that is not known.
    """

    def __init__(self, transfer: Transfer, time: Array, knots: Sequence[float] | None, tolerance: float):
        self.transfer, self.time, self.accuracy = transfer, time, _SHARE * 10 ** (tolerance / 20)
        self.sample_interval = round(float(time[-1] - time[0]) / (time.size - 1), 12)
        self.knots = np.arange(time.size)
        if knots is not None:
            around = np.searchsorted(time, knots)[:, None] + [-1, 0, 1]
            self.knots = np.union1d(0, around.clip(0, time.size - 1))
        probes = np.union1d(_spread(np.arange(time.size)), _spread(self.knots))
        self.length = even_length(2 * time.size)
        found = self.at(probes)
        while True:
            # Not a multiple of the last length, which would fold a long delay onto the same lag.
            longer = even_length(2.2 * self.length)
            better = self.at(probes, longer)
            error = float(relative(norms(better - found), norms(better)).max())
            if error <= self.accuracy or longer > max(_LONGEST, 6 * time.size):
                break
            self.length, found = longer, better
        total = 10 * float(np.log10(error**2 + 0.5 * 10 ** (tolerance / 10)))  # truncation adds the rest
        self.shortfall = total if total > tolerance else None

    def spectra(self, samples: Array, length: int) -> Array:
        """The transfer function at these samples, on the `rfft` grid of this length."""
        return evaluate(
            self.transfer, self.time[samples, None], np.fft.rfftfreq(length, self.sample_interval)
        )

    def at(self, samples: Array, length: int | None = None) -> Array:
        """The responses at these samples, over every lag that a trace can hold. Lag zero is the middle."""
        length, reach = length or self.length, self.time.size - 1
        responses = np.empty((samples.size, 2 * reach + 1))
        for rows in batches(samples.size, length):
            periodic = scipy.fft.irfft(self.spectra(samples[rows], length))
            responses[rows, :reach] = periodic[:, -reach:]
            responses[rows, reach:] = periodic[:, : reach + 1]
        return responses

    def sparse(self, start: int, stop: int) -> tuple[Array, Array]:
        """Samples of a range, and their responses, such that linear interpolation gives all the others."""
        nodes = np.union1d([start, stop - 1], self.knots[(self.knots >= start) & (self.knots < stop)])
        found = dict(zip(nodes, self.at(nodes)))
        left, right = nodes[:-1], nodes[1:]
        while (gaps := right - left > 1).any():
            left, right = left[gaps], right[gaps]
            # Off centre, so that a change that is periodic or antisymmetric over the gap cannot hide.
            inner = left + np.maximum((right - left) * 7 // 16, 1)
            exact, share = self.at(inner), (inner - left) / (right - left)
            guess = np.array([found[a] + s * (found[b] - found[a]) for a, b, s in zip(left, right, share)])
            found.update(zip(inner, exact))
            poor = norms(guess - exact) > self.accuracy * norms(exact)
            left, right = np.append(left[poor], inner[poor]), np.append(inner[poor], right[poor])
        nodes = np.array(sorted(found))
        return nodes, np.array([found[node] for node in nodes])


def batches(rows: int, length: int) -> list[slice]:
    """Slices of rows of this length that fit the cache together."""
    step = max(1, _BATCH // length)
    return [slice(first, first + step) for first in range(0, rows, step)]


def _spread(samples: Array) -> Array:
    return samples[np.linspace(0, samples.size - 1, _PROBES).round().astype(int)]
