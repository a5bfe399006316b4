"""The complex cepstrum and its inverse (Mi and Margrave, equations 7 and 8), in float64."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

Array = NDArray[np.float64]

_FLOOR = 1e-14  # of the peak amplitude: a spectral zero has no logarithm


def forward(traces: Array, size: int, weight: float) -> tuple[Array, NDArray[np.intp], Array, float]:
    """Equation 7 of `traces[n] weight^n`: the cepstrum, and the delay and sign that were taken out first.

    Last comes the largest step in the unwrapped phase. One near pi may have been taken the wrong way.
    """
    spectrum = scipy.fft.rfft(traces * weight ** np.arange(traces.shape[-1]), size)
    amplitude = abs(spectrum)
    sign = np.where(spectrum[..., 0].real < 0, -1.0, 1.0)
    phase = np.unwrap(np.angle(spectrum * sign[..., None]))
    delay = -np.rint(phase[..., -1] / np.pi).astype(np.intp)
    phase += delay[..., None] * np.linspace(0, np.pi, phase.shape[-1])
    floor = np.maximum(_FLOOR * amplitude.max(-1, keepdims=True), np.finfo(float).tiny)
    cepstrum = scipy.fft.irfft(np.log(np.maximum(amplitude, floor)) + 1j * phase)
    return cepstrum, delay, sign * amplitude.any(-1), float(abs(np.diff(phase)).max())


def inverse(
    cepstrum: Array, delay: NDArray[np.intp], sign: Array, weight: float, lags: NDArray[np.intp]
) -> Array:
    """Equation 8 at these sample numbers, which may be negative, with the weighting undone."""
    size = cepstrum.shape[-1]
    shift = delay[..., None] * np.linspace(0, np.pi, size // 2 + 1)
    series = scipy.fft.irfft(np.exp(scipy.fft.rfft(cepstrum) - 1j * shift))
    return sign[..., None] * series[..., lags % size] / float(weight) ** lags


def lifter(size: int, length: float) -> Array:
    """Keeps quefrencies of either sign up to `length` samples, where it is one half.

    It falls as a squared cosine from 0.75 to 1.25 times that, so that one sample more or less matters little.
    """
    quefrency = abs(np.fft.fftfreq(size, 1 / size))
    return np.sin(np.pi / 2 * np.clip(2.5 - 2 * quefrency / length, 0, 1)) ** 2
