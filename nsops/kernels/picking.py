"""Picks one gather's velocities: the chain of peaks that is strongest and could come from a layered earth.

Velocities are logarithms here, so that differences are fractions.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_FAINTEST = 0.04  # of strength; noise seldom leaves more
_LOSS = 0.03
_MOST_PEAKS = 600
_PEAK_RADIUS = 0.03  # a peak is the highest point within this fraction of its velocity
# By Dix's equation, d ln v / d ln t = (r² - 1) / 2, where r is interval velocity over stacking velocity.
# Links with r from about 0.9 to 1.6 are free. Beyond that, each 1% of velocity costs a share of a strong peak;
# slowing down costs most, since that is where multiples lie.
_FREE_SLOPES, _SLACK = (-0.1, 0.8), 0.01
_GREATEST_JUMP = 0.25  # further off are diffractions and sideswipe
_COST_OF_SLOWER, _COST_OF_FASTER, _COST_OF_PICK = 12.0, 4.0, 0.05


class Peaks(NamedTuple):
    """Rows along time, zero where nothing is picked.

    Moving a pick by its `leeway`, a fraction of its velocity, loses about as much strength as noise can add.
    """

    velocity: Floats
    strength: Floats
    leeway: Floats


def pick_gather(
    strength: Floats, velocities: Floats, time: Floats, guide: Floats, corridor: float, window: float
) -> Peaks:
    """Pick a (velocity, time) panel within a fraction `corridor` of the guide, two windows apart or more."""
    height, speed, leeway = _ridges(strength.astype(float), velocities)
    height[(np.abs(speed / guide - 1) > corridor) | (time <= 0)] = 0
    rows, columns = _summits(height, velocities, max(1, round(window / (time[1] - time[0]))))
    chosen = _best_chain(
        time[columns], np.log(speed[rows, columns]), np.log(guide[columns]), height[rows, columns], 2 * window
    )
    picks = np.zeros((3, time.size))
    picks[:, columns[chosen]] = [panel[rows[chosen], columns[chosen]] for panel in (speed, height, leeway)]
    return Peaks(*picks)


def _ridges(strength: Floats, velocities: Floats) -> tuple[Floats, Floats, Floats]:
    """The height, velocity and leeway of each peak along velocity, from a parabola through three values."""
    slower, middle, faster = strength[:-2], strength[1:-1], strength[2:]
    is_peak = (middle > slower) & (middle >= faster)
    curvature = np.where(is_peak, 2 * middle - slower - faster, 1)
    shift = np.where(is_peak, (faster - slower) / (2 * curvature), 0)
    height = np.where(is_peak, middle + curvature * shift**2 / 2, 0)
    spacing = np.gradient(velocities)[1:-1, None]
    speed = velocities[1:-1, None] + shift * spacing
    return height, speed, np.sqrt(2 * _LOSS / curvature) * spacing / speed


def _summits(height: Floats, velocities: Floats, reach: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and columns of the points that are highest in their neighbourhood, in order of time."""
    nearby = sliding_window_view(np.pad(height, [(0, 0), (reach, reach)]), 2 * reach + 1, axis=1).max(-1)
    rows, columns = np.nonzero((height >= nearby) & (height > _FAINTEST))
    close = np.abs(np.log(velocities[1:-1, None] / velocities[rows + 1])) <= _PEAK_RADIUS
    close |= np.abs(np.arange(len(height))[:, None] - rows) <= 1
    highest = height[rows, columns] >= (nearby[:, columns] * close).max(0, initial=0)
    rows, columns = rows[highest], columns[highest]
    kept = np.argsort(-height[rows, columns], kind="stable")[:_MOST_PEAKS]
    kept = kept[np.argsort(columns[kept], kind="stable")]
    return rows[kept], columns[kept]


def _best_chain(time: Floats, speed: Floats, guide: Floats, height: Floats, apart: float) -> list[int]:
    """Dynamic programming for the peaks with the greatest total height, less the costs of their links."""
    if not time.size:
        return []
    worth = height / np.quantile(height, 0.9) - _COST_OF_PICK
    span, change, guided = (values[:, None] - values for values in (np.log(time), speed, guide))
    too_slow = np.minimum(_FREE_SLOPES[0] * span, guided) - _SLACK - change
    too_fast = change - np.maximum(_FREE_SLOPES[1] * span, guided) - _SLACK
    cost = _COST_OF_SLOWER * too_slow.clip(0) + _COST_OF_FASTER * too_fast.clip(0)
    cost[(time[:, None] - time < apart * 0.999) | (too_fast > _GREATEST_JUMP)] = np.inf
    total, previous = worth.copy(), np.full(time.size, -1)
    for peak in range(1, time.size):
        offers = total[:peak] - cost[peak, :peak]
        if offers.max() > 0:
            previous[peak] = offers.argmax()
            total[peak] += offers.max()
    chain = [int(total.argmax())]
    while previous[chain[-1]] >= 0:
        chain.append(int(previous[chain[-1]]))
    return chain[::-1]
