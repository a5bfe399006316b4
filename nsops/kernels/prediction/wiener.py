"""Complex prediction filters on frequency slices (Gulunay, 1986, after Canales, 1984).

A filter spans a *box* of traces, one row deep for f-x, and predicts one corner from the other members.
A *cell* is a place in a window, which is flattened and given an empty margin that no box can leave.
Complex arrays end in (real or imaginary, frequency), and every inner loop runs across frequencies, so that
all the slices of a window are solved together in SIMD.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsops.kernels.jit import inline, kernel

Floats = NDArray[np.float32]
Integers = NDArray[np.int64]

_LEAST_DAMPING = 2e-6  # of a box's energy: what float32 needs to factor the matrix of a clean event
_LEAST_SIGNAL = 0.05  # share of the energy; it bounds the damping of a slice of pure noise
_NEGLIGIBLE = 1e-9  # a trace this much weaker than its neighbours is silent; its square would be denormal
_LANES = 16
_PARTIAL = 2  # filters 0 and 1 are for the box's two diagonals; this one is for a box with holes


class Workspace(NamedTuple):
    """The arrays that one window is filtered in."""

    cells: Integers  # the row of `u` in each cell, or -1
    box: Integers  # the distance in cells from the box's first member to each
    members: Integers  # the members that a filter uses, its target last
    u: Floats  # the window's spectra
    gram: Floats  # the sums of conj(u_i) u_j over the box's places, for each diagonal
    factor: Floats
    filters: Floats  # prediction-error filters, by member
    damping: Floats
    misfit: Floats  # the energy that each filter leaves
    errors: Floats  # of one trace, from each side
    trust: NDArray[np.float64]  # in each side


def workspace(depth: int, width: int, length: int, frequencies: int) -> Workspace:
    lanes = -(-frequencies // _LANES) * _LANES
    margin = length if depth > 1 else 0
    size = (margin + 1) * (length + 1)

    def rows(*shape: int) -> Floats:
        return np.zeros((*shape, lanes), np.float32)

    return Workspace(
        np.empty((depth + 2 * margin) * (width + 2 * length), np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        u=rows(depth * width, 2),
        gram=rows(2, size * size, 2),
        factor=rows(size * size, 2),
        filters=rows(3, size, 2),
        damping=rows(2),
        misfit=rows(3),
        errors=rows(4, 2),
        trust=np.empty(4),
    )


@kernel
def add_errors(
    spectra: Floats, peaks: Floats, windows: Integers, taper: Floats, length: int, gulunay: bool,
    first: int, stop: int, work: Workspace, noise: Floats, weights: Floats,
) -> None:  # fmt: skip
    """Add each window's tapered prediction errors to `noise`, and its taper to `weights`.

    `spectra` and `noise` are (trace, real and imaginary in turn), each trace in units of its `peaks`; only
    frequencies `first` to `stop` are used. `windows` is (window, y, x): trace numbers, or -1 for none.
    A window with too few traces adds nothing.
    """
    depth, width = taper.shape
    pitch = width + 2 * length
    origin = length * (pitch + 1) if depth > 1 else length
    cells, u, errors, trust = work.cells, work.u, work.errors, work.trust
    for window in windows:
        loudest = 0.0
        for y in range(depth):
            for x in range(width):
                if window[y, x] >= 0:
                    loudest = max(loudest, peaks[window[y, x]])
        cells[:] = -1
        for y in range(depth):
            for x in range(width):
                trace, row = window[y, x], y * width + x
                if trace >= 0 and peaks[trace] > _NEGLIGIBLE * loudest:
                    cells[origin + y * pitch + x] = row
                    spectrum, scale = spectra[trace, 2 * first :], np.float32(peaks[trace] / loudest)
                    for f in range(stop - first):
                        u[row, 0, f], u[row, 1, f] = scale * spectrum[2 * f], scale * spectrum[2 * f + 1]

        size, sides, other_corner = _design(work, pitch, length, depth > 1, gulunay)
        for y in range(depth if size else 0):
            for x in range(width):
                trace, cell = window[y, x], origin + y * pitch + x
                if cells[cell] >= 0 and _predict(work, cell, size, sides, other_corner):
                    weights[trace] += taper[y, x]
                    total = noise[trace, 2 * first :]
                    for side in range(sides):
                        if trust[side]:
                            scale = np.float32(trust[side] * taper[y, x] * loudest / peaks[trace])
                            for f in range(stop - first):
                                total[2 * f] += scale * errors[side, 0, f]
                                total[2 * f + 1] += scale * errors[side, 1, f]


@kernel
def _design(work: Workspace, pitch: int, length: int, areal: bool, gulunay: bool) -> tuple[int, int, int]:
    """The box's size (0 if none fits), the sides that it predicts from, and its second diagonal's target.

    Each filter is solved twice. The first, barely damped, measures the noise: the energy that cannot be
    predicted. The second is damped by noise over signal, as a prior on the coefficients would have it.
    """
    gram, damping, misfit, members = work.gram, work.damping, work.misfit, work.members
    size, reach_x, places = _choose_box(work.cells, pitch, length, areal, work.box)
    diagonals = 0 if not size else 2 if 0 < reach_x < size - 1 else 1
    lanes = damping.shape[1]
    least = np.float32(_LEAST_DAMPING * np.sqrt(1 + places / 32))  # long sums round more
    for diagonal in range(diagonals):
        target = reach_x if diagonal else size - 1
        if gulunay or not diagonal:
            _correlate(work.u, work.cells, work.box[:size], target, gulunay, gram[diagonal])
        else:
            for k in range(size * size):
                for f in range(lanes):
                    gram[1, k, 0, f], gram[1, k, 1, f] = gram[0, k, 0, f], gram[0, k, 1, f]
        for member in range(size):
            members[member] = member
        members[target], members[size - 1] = size - 1, target
        damping[diagonal] = 1e-20
        for member in range(size):
            for f in range(lanes):
                damping[diagonal, f] += least * gram[diagonal, member * (size + 1), 0, f]
        _solve(work, size, size, diagonal, diagonal)
        spent = np.float32((size - 1) / (2 * places))  # the share of pure noise that the fit takes up
        for f in range(lanes):
            energy = gram[diagonal, target * (size + 1), 0, f] + damping[diagonal, f]
            noise = misfit[diagonal, f] / (np.float32(1) - spent)
            signal = max(np.float32(1) - noise / energy, np.float32(_LEAST_SIGNAL))
            damping[diagonal, f] += np.float32(2) * spent * noise / signal
        _solve(work, size, size, diagonal, diagonal)
    return size, 2 * diagonals, reach_x


@inline
def _choose_box(cells: Integers, pitch: int, length: int, areal: bool, box: Integers) -> tuple[int, int, int]:
    """Fill `box`, and return its size, its reach along x and the number of places where it is complete.

    An f-x filter is never shortened, which would cost it dips. An f-x-y one has coefficients to spare, and
    shrinks to suit a narrow survey or one with many holes.
    """
    live = 0
    for row in cells:
        live += row >= 0
    best, best_y, best_x = 0, 0, 0
    for reach_y in range(length if areal else 0, -1, -1):
        for reach_x in range(length, -1 if areal else length - 1, -1):
            size = (reach_y + 1) * (reach_x + 1)
            merit = size * (min(reach_y, reach_x) + 1)
            if merit > best and size > min(length, 3):
                places = _lay_box(cells, pitch, reach_y, reach_x, box)
                if places >= size - 1 and (size <= 5 or not areal or 8 * places >= live):
                    best, best_y, best_x = merit, reach_y, reach_x
    places = _lay_box(cells, pitch, best_y, best_x, box)
    return (best_y + 1) * (best_x + 1) if best else 0, best_x, places


@kernel
def _lay_box(cells: Integers, pitch: int, reach_y: int, reach_x: int, box: Integers) -> int:
    size = (reach_y + 1) * (reach_x + 1)
    for member in range(size):
        box[member] = member // (reach_x + 1) * pitch + member % (reach_x + 1)
    places = 0
    for cell in range(len(cells) - box[size - 1]):
        places += _is_complete(cells, cell, box, size)
    return places


@inline
def _is_complete(cells: Integers, cell: int, box: Integers, size: int) -> bool:
    member = 0
    while member < size and cells[cell + box[member]] >= 0:
        member += 1
    return member == size


@kernel
def _correlate(u: Floats, cells: Integers, box: Integers, target: int, gulunay: bool, gram: Floats) -> None:
    """The normal equations: R = X^H X and g = X^H d of Gulunay (1986), as one Hermitian matrix.

    Covariance: X has a row wherever the box is complete, and a conjugated, reversed one for predicting
    backwards. Gulunay: X is the zero-padded convolution matrix of x_1 ... x_N, and d is x_2 ... x_N+1.
    Leaving out of x every trace that has no successor does the same at each hole.
    """
    size, lanes = len(box), u.shape[2]
    gram[: size * size] = 0
    for cell in range(len(cells) - box[size - 1]):
        if not gulunay and not _is_complete(cells, cell, box, size):
            continue
        step = 1 if box[1] == 1 else box[1]
        for i in range(size):
            a = cell + box[i]
            if gulunay and (cells[a] < 0 or cells[a - step if i == target else a + step] < 0):
                continue
            for j in range(i + 1):
                b = cell + box[j]
                if gulunay and (cells[b] < 0 or cells[b - step if j == target else b + step] < 0):
                    continue
                p, q, k = cells[a], cells[b], i * size + j
                for f in range(lanes):
                    real = u[p, 0, f] * u[q, 0, f] + u[p, 1, f] * u[q, 1, f]
                    imaginary = u[p, 0, f] * u[q, 1, f] - u[p, 1, f] * u[q, 0, f]
                    gram[k, 0, f] += real
                    gram[k, 1, f] += imaginary
    for i in range(size):
        for j in range(i + 1):
            k, reverse = i * size + j, (size - 1 - j) * size + size - 1 - i
            if not gulunay and k <= reverse:
                for part in range(2):
                    for f in range(lanes):
                        gram[k, part, f] = gram[reverse, part, f] = gram[k, part, f] + gram[reverse, part, f]


@kernel
def _solve(work: Workspace, size: int, count: int, diagonal: int, result: int) -> None:
    """The filter that predicts the last of `count` members from the rest: (R + damping) f = g.

    With the target last, the Cholesky factor L ends in the misfit, and L^H p = (0, ..., 0, 1) gives the
    prediction-error filter p = (-f, 1). The factor's diagonal is kept as its reciprocal.
    """
    gram, factor, members, damping = work.gram[diagonal], work.factor, work.members, work.damping[diagonal]
    p, misfit, lanes = work.filters[result], work.misfit[result], len(damping)
    for i in range(count):
        for j in range(i + 1):
            ij, jj = i * size + j, j * size + j
            k = max(members[i], members[j]) * size + min(members[i], members[j])
            sign = np.float32(1 if members[i] > members[j] else -1)
            for f in range(lanes):
                factor[ij, 0, f], factor[ij, 1, f] = gram[k, 0, f], sign * gram[k, 1, f]
            for k in range(j):
                a, b = i * size + k, j * size + k
                for f in range(lanes):
                    real = factor[a, 0, f] * factor[b, 0, f] + factor[a, 1, f] * factor[b, 1, f]
                    imaginary = factor[a, 1, f] * factor[b, 0, f] - factor[a, 0, f] * factor[b, 1, f]
                    factor[ij, 0, f] -= real
                    factor[ij, 1, f] -= imaginary
            if j < i:
                for part in range(2):
                    for f in range(lanes):
                        factor[ij, part, f] *= factor[jj, 0, f]
            elif i < count - 1:
                for f in range(lanes):
                    pivot = factor[jj, 0, f] + damping[f]
                    sound = pivot > np.float32(0.5) * damping[f]  # else rounding has taken over: drop it
                    factor[jj, 0, f] = np.float32(sound) / np.sqrt(max(pivot, np.float32(1e-30)))
            else:
                for f in range(lanes):
                    misfit[f] = max(factor[jj, 0, f], np.float32(1e-3) * damping[f])
    for j in range(count - 1, -1, -1):
        m = members[j]
        p[m, 0], p[m, 1] = j == count - 1, 0
        for i in range(j + 1, count):
            ij, jj, k = i * size + j, j * size + j, members[i]
            for f in range(lanes):
                real = factor[ij, 0, f] * p[k, 0, f] + factor[ij, 1, f] * p[k, 1, f]
                imaginary = factor[ij, 0, f] * p[k, 1, f] - factor[ij, 1, f] * p[k, 0, f]
                p[m, 0, f] -= real * factor[jj, 0, f]
                p[m, 1, f] -= imaginary * factor[jj, 0, f]


@kernel
def _predict(work: Workspace, cell: int, size: int, sides: int, other_corner: int) -> bool:
    """One trace's prediction error from each side, and the trust in each; false if it stands alone.

    The backward filter is the forward one conjugated. A box with holes gets a filter of its own over its
    live members; what that fails to predict beyond the whole filter's misfit is signal, and is left.
    Trust goes to the sides that predict best, which keeps faults and the edges of mutes sharp.
    """
    cells, box, members, u, p = work.cells, work.box, work.members, work.u, work.filters
    errors, trust, misfit, lanes = work.errors, work.trust, work.misfit, u.shape[2]
    fullest, total = 0, 0.0
    for side in range(sides):
        target, way = other_corner if side > 1 else size - 1, 1 - 2 * (side % 2)
        trust[side] = -1
        for member in range(size):
            trust[side] += cells[cell + way * (box[member] - box[target])] >= 0
        fullest = max(fullest, int(trust[side]))
    for side in range(sides):
        if 2 * trust[side] <= fullest:
            trust[side] = 0
            continue
        diagonal, count = side // 2, 0
        target, way = other_corner if diagonal else size - 1, 1 - 2 * (side % 2)
        for member in range(size):
            if member != target and cells[cell + way * (box[member] - box[target])] >= 0:
                members[count], count = member, count + 1
        members[count] = target
        chosen = diagonal if count == size - 1 else _PARTIAL
        if chosen == _PARTIAL:
            _solve(work, size, count + 1, diagonal, _PARTIAL)
        row, sign = cells[cell], np.float32(way)
        for f in range(lanes):
            errors[side, 0, f], errors[side, 1, f] = u[row, 0, f], u[row, 1, f]
        for i in range(count):
            m = members[i]
            row = cells[cell + way * (box[m] - box[target])]
            for f in range(lanes):
                a, b = p[chosen, m, 0, f], sign * p[chosen, m, 1, f]
                real, imaginary = a * u[row, 0, f] - b * u[row, 1, f], a * u[row, 1, f] + b * u[row, 0, f]
                errors[side, 0, f] += real
                errors[side, 1, f] += imaginary
        energy = np.float32(1e-30)
        for f in range(lanes):
            energy += errors[side, 0, f] * errors[side, 0, f] + errors[side, 1, f] * errors[side, 1, f]
        trust[side] = 1 / np.float64(energy) ** 2
        total += trust[side]
        if chosen == _PARTIAL:
            for part in range(2):
                for f in range(lanes):
                    errors[side, part, f] *= min(misfit[diagonal, f] / misfit[_PARTIAL, f], np.float32(1))
    for side in range(sides if total else 0):
        trust[side] /= total
    return total > 0
