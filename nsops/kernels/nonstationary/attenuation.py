"""Constant-Q attenuation: amplitude exp(-pi f t*), with the minimum phase that causality requires."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def t_star(time: ArrayLike, tops: ArrayLike, q: ArrayLike) -> NDArray[np.float64]:
    """The integral of dt / Q from time zero, through layers with these increasing top times.

    The first layer reaches up to time zero and the last has no bottom. Nothing is lost before time zero.
    """
    starts = np.maximum(np.atleast_1d(np.asarray(tops, np.float64)), 0)
    starts[0] = 0
    thickness = np.diff(starts, append=np.inf)
    inside = np.clip(np.asarray(time, np.float64)[..., None] - starts, 0, thickness)
    return (inside / np.asarray(q, np.float64)).sum(-1)
