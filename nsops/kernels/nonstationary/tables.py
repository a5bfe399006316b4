"""Transfer functions from values on a grid, which may be sparse. The edges of a grid hold beyond it."""

import numpy as np
import scipy.fft

from nsops.errors import NsopsError
from nsops.kernels.nonstationary.phase import from_polar
from nsops.kernels.nonstationary.responses import Array


def neighbours(grid: Array, points: Array) -> tuple[Array, Array, Array]:
    """The grid's positions before and after each point, and the share of the one after."""
    # A point on the grid belongs to what follows, however the two were rounded.
    before = np.maximum(np.searchsorted(grid, points + 1e-9) - 1, 0)
    share = np.maximum(np.interp(points, grid, np.arange(grid.size)) - before, 0)
    return before, np.minimum(before + 1, grid.size - 1), share


def from_spectra(times: Array, frequencies: Array, spectra: Array, time: Array, frequency: Array) -> Array:
    before, after, share = neighbours(times, time.ravel())
    rows = _between(spectra[before], spectra[after], share[:, None])
    before, after, share = neighbours(frequencies, frequency)
    return _between(rows[:, before], rows[:, after], share)


def _between(a: Array, b: Array, share: Array) -> Array:
    """Complex values go by amplitude and phase: a straight line between them would lose amplitude."""
    if not np.iscomplexobj(a):
        return a + share * (b - a)
    angle = np.angle(np.where(a == 0, b, a)) + share * np.angle(b * a.conj() + 0.0)
    return from_polar(abs(a) + share * (abs(b) - abs(a)), angle)


def largest_turn(spectra: Array) -> float:
    """The largest change of phase in degrees between neighbours that pass a useful amplitude."""
    pairs = np.append(spectra[1:] * spectra[:-1].conj(), spectra[:, 1:] * spectra[:, :-1].conj())
    strong = abs(pairs) > (0.1 * abs(spectra).max()) ** 2
    return float(abs(np.angle(pairs[strong], deg=True)).max(initial=0))


def from_responses(times: Array, lags: Array, responses: Array, time: Array, frequency: Array) -> Array:
    """Margrave (1998), equation 19."""
    interval, length = 0.5 / frequency[-1], 2 * (frequency.size - 1)
    steps = np.round(lags / interval).astype(int)
    if not (np.allclose(lags / interval, steps, rtol=0, atol=1e-3) and (np.diff(steps) == 1).all()):
        raise NsopsError(
            f"the lags of the impulse responses are not successive multiples of the sample interval "
            f"({interval:g} s); sample the responses as the traces are sampled"
        )
    before, after, share = neighbours(times, time.ravel())
    # Lags past half the FFT lead out of the trace, and would only wrap around.
    inside = abs(steps) < length // 2
    periodic = np.zeros((share.size, length))
    periodic[:, steps[inside]] = _between(responses[before], responses[after], share[:, None])[:, inside]
    return scipy.fft.rfft(periodic)
