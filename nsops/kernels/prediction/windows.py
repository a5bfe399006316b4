"""Overlapping windows of neighbouring traces, as tables of trace numbers with -1 where there is none."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


def grid_steps(gaps: NDArray[np.float64], longest: int) -> Integers:
    """Gaps between neighbours, in units of the usual gap; 0 for a jump, which nothing is predicted across.

    A whole number of steps up to `longest` is a hole in a regular grid. Any other gap is a jump.
    """
    gaps = np.abs(gaps)
    apart = np.sort(gaps[gaps > 0])
    ratio = gaps / apart[(len(apart) - 1) // 2] if len(apart) else gaps
    steps = np.rint(ratio)
    return np.where((abs(ratio - steps) < 0.25) & (steps <= longest), steps, 0).astype(np.int64)


@dataclass(frozen=True)
class Axis:
    """Positions along one dimension, as runs on a regular grid. It grows with the gaps, not the positions."""

    first: Integers  # of each stretch without a gap: its first position,
    place: Integers  # that position's place on the grid,
    stop: Integers  # and the place after its last
    runs: Integers  # the first and stop places of each run between jumps

    @classmethod
    def regular(cls, size: int) -> "Axis":
        return cls(np.array([0]), np.array([0]), np.array([size]), np.array([[0, size]]))

    @classmethod
    def from_steps(cls, steps: Integers) -> "Axis":
        """From the `grid_steps` between each position and the next."""
        gaps = np.flatnonzero(steps != 1)
        first = np.concatenate([[0], gaps + 1])
        skipped = np.concatenate([[0], np.cumsum(np.maximum(steps[gaps] - 1, 0))])
        place, stop = first + skipped, np.append(first[1:], len(steps) + 1) + skipped
        jumps = place[1:][steps[gaps] == 0]
        return cls(first, place, stop, np.column_stack([np.append(0, jumps), np.append(jumps, stop[-1])]))

    @property
    def extent(self) -> int:
        """The length of the longest run."""
        return int(np.diff(self.runs).max())

    def windows(self, width: int, wanted: Integers | None = None) -> Integers:
        """The positions in every window that holds a `wanted` one, or in all: (window, width).

        Windows start every half width from the start of a run, and the last is moved back to end with it.
        """
        low, high = 0, int(self.stop[-1]) - 1
        if wanted is not None:
            stretch = np.searchsorted(self.first, wanted[[0, -1]], "right") - 1
            low, high = wanted[[0, -1]] - self.first[stretch] + self.place[stretch]
        begin, end = self.runs[(self.runs[:, 0] <= high) & (self.runs[:, 1] > low)].T
        hop, last = max(width // 2, 1), np.maximum(end - width, begin)
        skip = np.maximum(low - width - begin, 0) // hop
        counts = -((begin - np.minimum(last, high)) // hop) + 1 - skip
        run = np.repeat(np.arange(len(begin)), counts)
        number = np.arange(len(run)) - (np.cumsum(counts) - counts - skip)[run]
        places = np.minimum(begin[run] + number * hop, last[run])[:, None] + np.arange(width)
        stretch = np.searchsorted(self.place, places, "right") - 1
        inside = places < np.minimum(self.stop[stretch], end[run, None])
        positions = np.where(inside, places - self.place[stretch] + self.first[stretch], -1)
        return positions if wanted is None else positions[np.isin(positions, wanted).any(1)]


def cut(table: Integers, *windows: Integers) -> Integers:
    """Cut the last axes of a table into windows: (..., window, *widths). Position -1 gives trace -1."""
    count = len(windows)
    padded = table
    for axis in range(-count, 0):
        padded = np.concatenate([padded, np.full_like(padded.take([0], axis), -1)], axis)
    if count == 1:
        return padded[..., windows[0]]
    rows, columns = windows
    tiles = padded[..., rows[:, None, :, None], columns[None, :, None, :]]
    return tiles.reshape(*table.shape[:-2], len(rows) * len(columns), rows.shape[1], columns.shape[1])


def bell(size: int) -> NDArray[np.float64]:
    """A sine-squared taper that is nowhere zero."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
