"""Minimum phase from an amplitude spectrum."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray


def minimum_phase_angle(log_amplitude: NDArray[Any]) -> NDArray[Any]:
    """The unwrapped minimum phase in radians: the Hilbert transform of the natural log amplitude.

    The last axis runs from 0 Hz to Nyquist inclusive, as in the `rfft` of an even length, and a delay has
    negative phase. Float32 stays float32. The result is linear in the input, so the phase of a product of
    spectra is the sum of their phases.
    """
    cepstrum = scipy.fft.irfft(log_amplitude)
    cepstrum[..., cepstrum.shape[-1] // 2 :] = 0
    return 2 * scipy.fft.rfft(cepstrum, overwrite_x=True).imag


def minimum_phase(log_amplitude: NDArray[Any]) -> NDArray[Any]:
    """The minimum-phase spectrum with this natural log amplitude; see `minimum_phase_angle`."""
    return from_polar(np.exp(log_amplitude), minimum_phase_angle(log_amplitude))


def from_polar(amplitude: NDArray[Any], angle: NDArray[Any]) -> NDArray[Any]:
    """`amplitude * exp(i angle)`. NumPy vectorises the sine and cosine, but not the complex exponential."""
    shape = np.broadcast_shapes(amplitude.shape, angle.shape)
    spectrum = np.empty(shape, np.result_type(amplitude, angle, np.complex64))
    np.multiply(amplitude, np.cos(angle), out=spectrum.real)
    np.multiply(amplitude, np.sin(angle), out=spectrum.imag)
    return spectrum


def with_minimum_phase(amplitude: NDArray[Any]) -> NDArray[Any]:
    """A causal spectrum of this amplitude. Zero has no logarithm, so stop bands lie 80 dB below the peak."""
    peak = amplitude.max(axis=-1, keepdims=True)
    shape = amplitude / np.where(peak > 0, peak, 1)
    return peak * minimum_phase(0.5 * np.log(shape**2 + 1e-8))
