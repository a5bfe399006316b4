"""The amplitude spectrum of a band-pass filter with four corners."""

from typing import Literal

import numpy as np

from nsops.kernels.nonstationary.responses import Array

Flank = Literal["sine2", "linear", "gaussian"]

# Shares of a flank's width that change its amplitude by no more than about -80 dB.
_ROUNDING = {"sine2": 0.01, "linear": 0.003}


def band_pass(frequency: Array, corners: Array, flank: Flank, rounded: bool = False) -> Array:
    """One amplitude spectrum for each row of `corners`. Every flank passes a half at its middle.

    `rounded` smooths the foot of each flank. Minimum phase needs that: the logarithm of a sharp foot is too
    steep to sample, so the phase would depend on where the corner fell between two frequencies.
    """
    f1, f2, f3, f4 = corners.T[:, :, None]
    ramp = np.minimum(_ramp(frequency - f2, f2 - f1), _ramp(f3 - frequency, f4 - f3)).clip(-4, 1)
    if flank == "gaussian":
        return np.exp2(-4 * (1 - ramp) ** 2)
    height = np.maximum(ramp, 0)
    if rounded:
        foot = abs(ramp) < 20 * _ROUNDING[flank]
        height[foot] = _ROUNDING[flank] * np.logaddexp(0, ramp[foot] / _ROUNDING[flank])
    if flank == "sine2":
        sloping = (height > 0) & (height < 1)
        height[sloping] = np.sin(np.pi / 2 * height[sloping]) ** 2
    return height


def _ramp(inside: Array, width: Array) -> Array:
    """1 at the edge of the pass band and 0 a flank's width outside it. A flank of no width is a step."""
    # The margin keeps a corner at Nyquist in the pass band, however the two were rounded.
    return 1 + (inside + 1e-9) / np.maximum(width, 1e-12)
