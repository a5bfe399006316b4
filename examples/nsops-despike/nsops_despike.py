"""A step of one's own: see docs/extending.md."""

from typing import Annotated

import numpy as np
from pydantic import Field

import nsops


@nsops.step
def despike(
    traces: np.ndarray,
    time: np.ndarray,
    *,
    threshold: Annotated[float, Field(gt=1, description="A spike is this many times the median.")] = 20,
    start: Annotated[float, Field(description="Leave alone what comes before this time, in seconds.")] = 0,
) -> np.ndarray:
    """Mute samples that stand far above the rest of their gather.

    Each sample's size is compared with the median size of the gather's samples at the same time.
    """
    size = np.abs(traces)
    typical = np.median(size, axis=0)
    return np.where((size > threshold * typical) & (typical > 0) & (time >= start), 0, traces)
