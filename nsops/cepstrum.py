"""The complex cepstrum, its inverse, and homomorphic separation of wavelet from reflectivity.

These work on arrays with time as the last axis, in float64, and count in samples.

>>> cepstrum = complex_cepstrum([0, 0, 1, 0.5])
>>> int(cepstrum.delay), cepstrum.values[1:4].round(3).tolist()
(2, [0.5, -0.125, 0.042])
>>> abs(inverse_cepstrum(cepstrum)).round(6).tolist()
[0.0, 0.0, 1.0, 0.5]
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsops.errors import NsopsError, warn
from nsops.kernels.deconvolution import cepstrum as _kernel

__all__ = ["Cepstrum", "Separation", "complex_cepstrum", "inverse_cepstrum", "separate"]

_LEAST_WEIGHT = 1e-12  # at a trace's last sample; float64 cannot bring back less
_DOUBTFUL_STEP = 2.5  # radians between neighbouring frequencies


@dataclass(frozen=True)
class Cepstrum:
    """A complex cepstrum, with what was taken out to make it. Use `dataclasses.replace` to lifter it."""

    values: NDArray[np.float64]
    """Quefrency is the last axis, in FFT order: index -1 is a quefrency of minus one sample."""
    delay: NDArray[np.intp]
    """The linear phase that was removed, in samples."""
    sign: NDArray[np.float64]
    """The polarity that was removed: 1 or -1, and 0 for a dead trace."""
    weight: float
    samples: int


class Separation(NamedTuple):
    """Two factors as long as the trace. The wavelet has the scale; the reflectivity, delay and polarity."""

    wavelet: NDArray[np.float64]
    """Its time zero is at index `samples // 2`."""
    reflectivity: NDArray[np.float64]


def complex_cepstrum(traces: ArrayLike, weight: float = 1.0, size: int | None = None) -> Cepstrum:
    """The inverse transform of log amplitude plus unwrapped phase, with the linear phase removed.

    Sample n is first scaled by `weight` to the power n. A weight a little under one makes a reflectivity
    minimum phase, which `separate` relies on. `size` is the even length of the transform: by default at
    least 16 times the trace, since the cepstrum never ends and would alias.
    """
    values = np.asarray(traces, np.float64)
    samples = values.shape[-1] if values.ndim else 0
    if not values.size or samples < 2 or not np.isfinite(values).all():
        raise NsopsError("traces need at least two samples, all finite; time is the last axis", "traces")
    if not (least := _LEAST_WEIGHT ** (1 / samples)) <= weight <= 1:
        raise NsopsError(f"weight is {weight:g}; for {samples} samples give {least:.4f} to 1", "weight")
    if size is None:
        size = max(1024, 1 << (16 * samples - 1).bit_length())
    if size < samples or size % 2:
        raise NsopsError(f"size is {size}; give an even number of at least {samples}", "size")
    cepstrum, delay, sign, step = _kernel.forward(values, size, weight)
    if step > _DOUBTFUL_STEP:
        warn(
            "the spectrum comes so near zero that its phase may be unwrapped wrongly; "
            "raise `size` or change `weight`"
        )
    return Cepstrum(cepstrum, delay, sign, weight, samples)


def inverse_cepstrum(cepstrum: Cepstrum) -> NDArray[np.float64]:
    """The traces, with their delay and polarity restored and the weighting undone."""
    lags = np.arange(cepstrum.samples)
    return _kernel.inverse(cepstrum.values, cepstrum.delay, cepstrum.sign, cepstrum.weight, lags)


def separate(traces: ArrayLike, lifter: float, weight: float = 1.0, size: int | None = None) -> Separation:
    """Split traces into a wavelet, from quefrencies under `lifter` samples, and a reflectivity.

    The lifter tapers from 0.75 to 1.25 times its length. It should end before the gap between the first two
    reflections. `weight` and `size` are those of `complex_cepstrum`.
    """
    if not 0 < lifter < np.inf:
        raise NsopsError(f"lifter is {lifter:g}; give a positive number of samples, such as 12", "lifter")
    whole = complex_cepstrum(traces, weight, size)
    low = whole.values * _kernel.lifter(whole.values.shape[-1], lifter)
    lags = np.arange(whole.samples)
    return Separation(
        _kernel.inverse(low, 0 * whole.delay, abs(whole.sign), weight, lags - whole.samples // 2),
        _kernel.inverse(whole.values - low, whole.delay, whole.sign, weight, lags),
    )
