"""The window of the S-transform, which every form of it shares."""

import math

import numpy as np
from numpy.typing import NDArray

REACH = 4.5
"""Periods from its centre at which a window is cut off. What is lost is 103 dB down."""

TOLERANCE = 0.08
"""The error in amplitude that Bird et al. (2010) accept from a neighbouring event."""

CLEAN_SHARE = 0.8
"""Above this share of Nyquist, a voice also hears its own mirror image beyond Nyquist."""


def wavelet(frequency: NDArray[np.float64] | float, lag: NDArray[np.int_]) -> NDArray[np.complex128]:
    """What a unit impulse adds to the calibrated transform `lag` samples later."""
    cycles = frequency * lag
    return np.exp(-0.5 * cycles**2 + 2j * np.pi * cycles)


def stockwell_scale(frequency: NDArray[np.float64]) -> NDArray[np.float64]:
    """The factor of equation 1 that calibration removes. With it, a unit cosine reads one half."""
    return frequency / math.sqrt(2 * math.pi)


def clear_periods(tolerance: float) -> float:
    """The distance, in periods, at which the window has fallen to `tolerance`."""
    return math.sqrt(-2 * math.log(tolerance))
