"""What is read straight from a spectrum before a model is fitted: its pass band, and roughly its noise."""

from typing import NamedTuple

import numpy as np

from nsops.kernels.deconvolution.grid import Curve, interpolation
from nsops.kernels.nonstationary.windows import Samples

DECIBEL = float(np.log(10) / 10)
"""In units of log power."""

_CLIFF = 18 * DECIBEL  # a Gaussian's fall steepens by less than this; a high-cut filter's by far more
_RECORDED = 40 * DECIBEL  # below the spectrum's peak
_CLEAR = 8 * DECIBEL  # above the noise
_LEAST_SIGNAL = 20 * DECIBEL  # above the noise, in the best window


class Guess(NamedTuple):
    """`clear` is the share of each cell that is safely signal. Noise has a log power of colour plus level."""

    passband: Curve
    colour: Curve
    level: Curve
    clear: Samples


def first_guess(power: Samples, log_power: Samples, weight: Curve, frequencies: Curve) -> Guess:
    """From (design, window, band) spectra, with a weight of at most one for each window."""
    overall = np.log((((weight + 1e-9) / power.sum(-1))[:, None] @ power)[:, 0])
    passband = _passband(overall, frequencies)
    recorded = (passband > 0.5) & (overall > overall.max(-1, keepdims=True) - _RECORDED)
    top = np.where(recorded, frequencies, frequencies[0]).max(-1, keepdims=True)
    level = _level(log_power, weight > 0.01, (frequencies <= top) & (frequencies >= 0.7 * top))
    relative = log_power - level[..., None].astype(np.float32)
    late = (weight + 1e-9) * np.linspace(0, 1, weight.shape[1]) ** 4
    colour = ((late / late.sum(-1, keepdims=True))[:, None] @ relative)[:, 0]
    colour = np.where((frequencies > top) & (passband > 0.5), np.minimum(colour, 0), 0)
    # Data that is white already is signal, not noise.
    clearance = np.where(weight > 0.01, relative.max(-1), 0).max(-1, keepdims=True)
    lowered = 1.5 * np.maximum(_LEAST_SIGNAL - clearance, 0)
    # Blurred, or chance peaks in one trace's noise would pass for signal.
    blurred = _three_point(relative.shape[1]) @ relative @ _three_point(relative.shape[2]).T
    threshold = (colour - lowered + _CLEAR).astype(np.float32)[:, None]
    clear = np.maximum(-np.expm1(np.minimum(threshold - blurred, 0)), 0.003)
    return Guess(passband, colour, level - lowered, clear)


def _passband(overall: Curve, frequencies: Curve) -> Curve:
    """One below a high-cut filter's cliff, and zero above: the filter is no part of the earth or the source.

    A cliff is a fall that lasts, and is far steeper than the fall before it.
    """
    reach = np.maximum(0.2 * frequencies, 3 * frequencies[0])
    ceiling = np.maximum.accumulate(overall[:, ::-1], -1)[:, ::-1]
    before, after = (ceiling @ interpolation(frequencies, frequencies + side * reach).T for side in (-1, 1))
    excess = np.maximum.accumulate(np.maximum(2 * ceiling - before - after - _CLIFF, 0), -1)
    return np.exp(-np.minimum(2 * excess / DECIBEL, 50))


def _level(log_power: Samples, live: np.ndarray, upper: np.ndarray) -> Curve:
    """The noise in each window, from the `upper` part of the recorded band."""
    level = (log_power @ (upper / upper.sum(-1, keepdims=True))[..., None])[..., 0]
    # Early windows may hold signal even there, and gain only ever raises the noise with time.
    level = np.minimum.accumulate(np.where(live, level, np.inf)[:, ::-1], -1)[:, ::-1]
    return np.minimum(level, np.where(np.isfinite(level), level, -50).max(-1, keepdims=True))


def _three_point(size: int) -> Samples:
    near = abs(np.arange(size)[:, None] - np.arange(size)) <= 1
    return (near / near.sum(-1, keepdims=True)).astype(np.float32)
