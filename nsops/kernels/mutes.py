"""Mutes: an exact zero means that there is no data."""

import numpy as np
from numpy.typing import NDArray

from nsops.kernels.jit import inline, kernel

_EDGE = 16  # samples that show whether a trace was cut off or died away


def restore_mutes(before: NDArray[np.float32], after: NDArray[np.float32]) -> None:
    """Zero `after`, in place, over the top and bottom mutes of `before`. Time is the last axis.

    The top mute is a trace's leading zeros. Its trailing zeros are a bottom mute only if they cut off
    recorded data, as NMO and `mute` do. After a lone spike or a wavelet that dies away they are silence,
    which a filter may fill.
    """
    samples = before.shape[-1]
    source = np.ascontiguousarray(before).reshape(-1, samples)
    source.flags.writeable = False  # Numba would compile once for each kind of array
    _restore(source, after.reshape(-1, samples, copy=False))


@kernel
def _restore(before: NDArray[np.float32], after: NDArray[np.float32]) -> None:
    samples = before.shape[1]
    for trace in range(len(before)):
        first, stop = 0, samples
        while first < samples and before[trace, first] == 0:
            first += 1
        while stop > first and before[trace, stop - 1] == 0:
            stop -= 1
        after[trace, :first] = 0
        if stop < samples and stop - first >= _EDGE and _is_cut_off(before[trace, stop - _EDGE : stop]):
            after[trace, stop:] = 0


@inline
def _is_cut_off(edge: NDArray[np.float32]) -> bool:
    smallest, largest = np.inf, 0.0
    for value in edge:
        smallest, largest = min(smallest, abs(value)), max(largest, abs(value))
    return bool(smallest > 0 and abs(edge[-1]) > 1e-6 * largest)
