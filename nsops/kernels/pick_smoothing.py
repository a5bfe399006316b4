"""Turns the picks of separate gathers into functions that are smooth in time and along the survey.

Arrays lie along the survey's keys and then time. Smoothing acts on ln(velocity / guide), so that where
nothing is picked the functions keep the guide's shape.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from nsops.kernels.picking import Floats, Peaks

_DRIFT = 0.01  # for each window of time from the nearest pick, velocity is this much less certain
_NEAR_WINDOWS = 4
_UNKNOWN = 10.0  # the leeway of a gather without picks
_OUTLIER = 0.03  # beyond the scatter of the neighbours
_PRECISION = (0.003, 0.015)  # of the saved functions, between picks


def smooth_picks(
    peaks: Peaks, guide: Floats, axes: list[Floats], time: Floats, corridor: float, window: float, radius: int
) -> Iterator[tuple[tuple[int, ...], Floats]]:
    """Each gather's index and [time, velocity] pairs. `radius` counts gathers on each side."""
    picked = peaks.strength > 0
    ratio = np.log(np.where(picked, peaks.velocity / guide, 1).astype(float))
    picked &= ~_outliers(ratio, picked, time, window, radius)
    own, leeway = _between_picks(ratio, picked, time), _leeway(peaks.leeway, picked, time, window)
    smooth, weight = own, leeway**-2
    for number, labels in enumerate(axes):
        smooth, weight = _local_line(smooth, weight, number, labels, radius)
    smooth, _ = _local_line(
        smooth, weight, len(axes), time, round(_NEAR_WINDOWS * window / (time[1] - time[0]))
    )
    # A sharp peak is better evidence than its neighbours are, so no pick moves off its own.
    ratios = np.exp(np.clip(smooth, own - leeway, own + leeway)).clip(1 - corridor, 1 + corridor)
    for index in np.ndindex(picked.shape[:-1]):
        precision = (leeway[index] / 3).clip(*_PRECISION)
        yield index, _fewest_pairs(time, ratios[index], guide[index], precision, picked[index], corridor)


def _between_picks(values: Floats, picked: NDArray[np.bool_], time: Floats) -> Floats:
    result = np.zeros(values.shape)
    for index in map(tuple, np.argwhere(picked.any(-1))):
        result[index] = np.interp(time, time[picked[index]], values[index][picked[index]])
    return result


def _distance(picked: NDArray[np.bool_], time: Floats) -> Floats:
    """The time to the gather's nearest pick."""
    earlier = np.maximum.accumulate(np.where(picked, time, -np.inf), -1)
    later = np.minimum.accumulate(np.where(picked, time, np.inf)[..., ::-1], -1)[..., ::-1]
    return np.minimum(time - earlier, later - time)


def _leeway(at_picks: Floats, picked: NDArray[np.bool_], time: Floats, window: float) -> Floats:
    drift = _DRIFT * (_distance(picked, time) / window) ** 2
    return (_between_picks(at_picks, picked, time) + drift).clip(1e-4, _UNKNOWN)


def _outliers(
    ratio: Floats, picked: NDArray[np.bool_], time: Floats, window: float, radius: int
) -> NDArray[np.bool_]:
    """Picks far from the median of three or more gathers that have picks at about the same time."""
    keys = picked.ndim - 1
    near = _distance(picked, time) <= _NEAR_WINDOWS * window
    known = np.where(near, _between_picks(ratio, picked, time), np.nan)
    known = np.pad(known, [(radius, radius)] * keys + [(0, 0)], constant_values=np.nan)
    *place, sample = np.nonzero(picked)
    steps = np.ndindex((2 * radius + 1,) * keys)
    around = np.array([known[(*(along + d for along, d in zip(place, step)), sample)] for step in steps])
    outliers = np.zeros_like(picked)
    if sample.size:
        median = np.nanmedian(around, 0)
        scatter = 4 * np.nanmedian(np.abs(around - median), 0)
        outliers[picked] = (np.abs(ratio[picked] - median) > _OUTLIER + scatter) & (
            np.isfinite(around).sum(0) > 2
        )
    return outliers


def _local_line(
    values: Floats, weight: Floats, axis: int, labels: Floats, radius: int
) -> tuple[Floats, Floats]:
    """At each point, a weighted straight line through its neighbours, which keeps trends even at the ends."""
    if radius == 0 or len(labels) == 1:
        return values, weight
    values, weight = np.moveaxis(values, axis, -1), np.moveaxis(weight, axis, -1)
    size, spacing = len(labels), np.median(np.abs(np.diff(labels)))
    w, wx, wxx, wy, wxy = np.zeros((5, *values.shape))
    for step in range(-min(radius, size - 1), min(radius, size - 1) + 1):
        here, there = slice(max(-step, 0), size - max(step, 0)), slice(max(step, 0), size - max(-step, 0))
        x = (labels[there] - labels[here]) / spacing
        share, y = weight[..., there] * (1 - np.abs(x) / (radius + 1)).clip(0), values[..., there]
        for total, term in ((w, 1), (wx, x), (wxx, x * x), (wy, y), (wxy, x * y)):
            total[..., here] += share * term
    # The damping leaves the line level where nearly all of the weight is at one point.
    slope = (wxy - wx * wy / w) / (wxx - wx**2 / w + 0.05 * w)
    return np.moveaxis((wy - slope * wx) / w, -1, axis), np.moveaxis(w, -1, axis)


def _fewest_pairs(
    time: Floats, ratio: Floats, guide: Floats, precision: Floats, picked: NDArray[np.bool_], corridor: float
) -> Floats:
    """The function at its picks, and wherever else straight lines between them would stray from it."""
    kept, velocity = picked.copy(), ratio * guide
    kept[-1] |= not kept.any()
    while True:
        line = np.interp(time, time[kept], velocity[kept])
        stray = np.abs(line / velocity - 1) / precision
        stray[np.abs(line / guide - 1) > corridor + 1e-4] += 1
        if stray.max() < 1:
            return np.column_stack([time[kept], velocity[kept]])
        kept[stray.argmax()] = True
