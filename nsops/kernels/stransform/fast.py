"""The S-transform with each octave sampled only as finely as it needs.

As in the fast transform of Brown et al. (2010), each octave down has half as many coefficients. Here the
windows keep their Gaussian shape and overlap, so the result is equation 1 itself and has no side lobes. The
trace is halved in rate again and again; a voice is a short sum over the copy on which its period is 4 to 8
samples, taken at least twice a period, and is then interpolated to the exact time of each sample.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nsops.kernels.jit import inline, kernel
from nsops.kernels.stransform.attributes import POWER_TAPS, ROWS_PER_TIME, Plane
from nsops.kernels.stransform.lanes import ROW_BYTES, Lanes, Rows, load, spread, sqrt, store, zero_rows
from nsops.kernels.stransform.tiles import Tile, tiles
from nsops.kernels.stransform.window import REACH, stockwell_scale, wavelet

Floats = NDArray[np.float32]

_SPECTRUM_TAPS = 12
_POWER_REACH = 3.8  # periods: 77 dB is enough for attributes
_TAIL = 21  # half the length of the half-band filter, and so the furthest that a halved trace spreads
_MARGIN = 3 * _TAIL + 3  # zeros around each copy of the trace; more than any sum reaches


@dataclass(frozen=True)
class Voices:
    """The design of some voices. Voice `v` is computed every `2 ** level[v]` samples."""

    samples: int
    frequencies: NDArray[np.float64]
    level: NDArray[np.intp]
    taps: list[Floats]
    """For each voice, (lag, real and imaginary part) of its wavelet from lag zero on."""

    @classmethod
    def design(
        cls, samples: int, frequencies: NDArray[np.float64], calibrate: bool, reach: float
    ) -> "Voices":
        level = np.maximum(np.floor(np.log2(0.5 / frequencies)), 0).astype(np.intp)
        scales = np.ones(frequencies.size) if calibrate else stockwell_scale(frequencies)
        taps = []
        for frequency, step, scale in zip(frequencies, 2 ** np.maximum(level - 1, 0), scales):
            lags = step * np.arange(int(reach / (frequency * step)) + 1)
            taps.append(_parts(scale * step * wavelet(frequency, lags)))
        return cls(samples, frequencies, level, taps)

    def count(self, voice: int, taps: int) -> int:
        """The coefficients that cover the trace, with those that interpolation needs beyond its ends."""
        return ((self.samples - 1) >> int(self.level[voice])) + taps


class _Pyramid:
    """A tile's traces at every halved rate that some voices need."""

    def __init__(self, voices: Voices) -> None:
        self._voices = voices
        depth = max(int(voices.level.max()), 1)
        self._copies = [zero_rows(-(-voices.samples >> level) + 2 * _MARGIN) for level in range(depth)]
        lags = np.arange(1, _TAIL + 1, 2)
        taps = np.sinc(lags / 2) * np.kaiser(2 * _TAIL + 3, 9.5)[_TAIL + 1 + lags]
        self._half_band = (taps / taps.sum() / 4).astype(np.float32)

    def fill(self, traces: Floats, tile: Tile) -> None:
        tile.read(traces, self._copies[0][_MARGIN:])
        for fine, coarse in zip(self._copies, self._copies[1:]):
            _halve(fine, self._half_band, coarse)

    def source(self, voice: int, taps: int) -> tuple[Rows, int, int, Floats]:
        """A voice's copy of the traces, the row and spacing of its coefficients there, and its wavelet."""
        level = int(self._voices.level[voice])
        hop = 2 if level else 1
        first = _MARGIN - hop * (taps // 2 - 1)
        return self._copies[max(level - 1, 0)], first, hop, self._voices.taps[voice]


def spectrum(
    traces: Floats,
    frequencies: NDArray[np.float64],
    calibrate: bool,
    amplitude: Floats | None,
    phase: Floats | None,
) -> None:
    """Fill the live traces of `amplitude` and `phase` (radians), each (trace, frequency, time) or None."""
    samples = traces.shape[1]
    voices = Voices.design(samples, frequencies, calibrate, REACH)
    weights = [_voice_interpolator(f, 1 << int(level)) for f, level in zip(frequencies, voices.level)]
    pyramid, coefficients = _Pyramid(voices), zero_rows(2 * (samples + _SPECTRUM_TAPS))
    real, imaginary = zero_rows(samples), zero_rows(samples)
    for tile in tiles(traces):
        pyramid.fill(traces, tile)
        for voice, level in enumerate(voices.level):
            used = coefficients[: 2 * voices.count(voice, _SPECTRUM_TAPS)]
            _coefficients(*pyramid.source(voice, _SPECTRUM_TAPS), used)
            _interpolate(used, level, weights[voice], phase is not None, real, imaginary)
            if phase is not None:
                tile.write(np.arctan2(imaginary, real), phase, voice)
                np.hypot(real, imaginary, out=real)
            if amplitude is not None:
                tile.write(real, amplitude, voice, exponent=1)


def planes(traces: Floats, frequencies: NDArray[np.float64], calibrate: bool) -> Iterator[tuple[Tile, Plane]]:
    """The power of each tile of live traces. Every plane overwrites the one before."""
    voices = Voices.design(traces.shape[1], frequencies, calibrate, _POWER_REACH)
    starts = np.cumsum([0, *(voices.count(voice, POWER_TAPS) for voice in range(frequencies.size))])
    weights = _power_interpolator(voices.level.max())
    plane = Plane(zero_rows(starts[-1]), starts[:-1], voices.level, weights, voices.samples)
    pyramid = _Pyramid(voices)
    for tile in tiles(traces):
        pyramid.fill(traces, tile)
        for voice in range(frequencies.size):
            _power(*pyramid.source(voice, POWER_TAPS), plane.power[starts[voice] : starts[voice + 1]])
        yield tile, plane


def spectrum_bytes(samples: int, frequencies: NDArray[np.float64]) -> int:
    return _pyramid_bytes(samples) + 5 * samples * ROW_BYTES + int(np.sum(4 * _SPECTRUM_TAPS / frequencies))


def plane_bytes(samples: int, frequencies: NDArray[np.float64]) -> int:
    rows = np.minimum(4 * frequencies, 1) * samples + POWER_TAPS
    return _pyramid_bytes(samples) + int(rows.sum() + ROWS_PER_TIME * samples) * ROW_BYTES


def _pyramid_bytes(samples: int) -> int:
    return 2 * (samples + _MARGIN * math.ceil(math.log2(samples))) * ROW_BYTES


def _parts(values: NDArray[np.complex128]) -> Floats:
    return np.stack([values.real, values.imag], axis=-1).astype(np.float32)


def _interpolator(hop: int, taps: int, width: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Least-squares weights (phase, tap), and their lags in samples, for a series kept every `hop` samples.

    They are the best for a series whose correlation is a Gaussian of `width` hops.
    """
    nodes = np.arange(taps) - (taps // 2 - 1)
    lags = np.arange(hop)[:, None] / hop - nodes
    among = np.exp(-0.5 * ((nodes[:, None] - nodes) / width) ** 2)
    weights = np.linalg.solve(among, np.exp(-0.5 * (lags.T / width) ** 2)).T
    return weights / weights.sum(axis=1, keepdims=True), lags * hop


def _voice_interpolator(frequency: float, hop: int) -> Floats:
    """A voice is a smooth series on a carrier, so each weight also turns the phase over its lag."""
    weights, lags = _interpolator(hop, _SPECTRUM_TAPS, 2.0)
    return _parts(weights * np.exp(2j * np.pi * frequency * lags))


def _power_interpolator(deepest: int) -> Floats:
    tables = [_interpolator(1 << level, POWER_TAPS, 2.5)[0] for level in range(deepest + 1)]
    return np.concatenate(tables, dtype=np.float32)


@kernel
def _halve(fine: Rows, taps: Floats, coarse: Rows) -> None:
    """Low-pass at half of Nyquist and keep every other sample. The filter's even lags are zero."""
    for row in range(_MARGIN - _TAIL, len(coarse) - _MARGIN + _TAIL):
        centre = 2 * row - _MARGIN
        total = 0.5 * load(fine, centre)
        for tap in range(len(taps)):
            total += taps[tap] * (load(fine, centre - 2 * tap - 1) + load(fine, centre + 2 * tap + 1))
        store(coarse, row, total)


@inline
def _voice(g: Rows, tau: int, taps: Floats) -> tuple[Lanes, Lanes]:
    """Equation 1 of Bird et al. (2010) at one time. The wavelet's real part is even, its imaginary odd."""
    real, imaginary = taps[0, 0] * load(g, tau), spread(0.0)
    for lag in range(1, len(taps)):
        earlier, later = load(g, tau - lag), load(g, tau + lag)
        real += taps[lag, 0] * (earlier + later)
        imaginary += taps[lag, 1] * (earlier - later)
    return real, imaginary


@kernel
def _power(g: Rows, first: int, hop: int, taps: Floats, out: Rows) -> None:
    for row in range(len(out)):
        real, imaginary = _voice(g, first + hop * row, taps)
        store(out, row, real * real + imaginary * imaginary)


@kernel
def _coefficients(g: Rows, first: int, hop: int, taps: Floats, out: Rows) -> None:
    """Real and imaginary parts in alternate rows."""
    for row in range(len(out) // 2):
        real, imaginary = _voice(g, first + hop * row, taps)
        store(out, 2 * row, real)
        store(out, 2 * row + 1, imaginary)


@kernel
def _interpolate(
    coefficients: Rows, level: int, weights: Floats, parts: bool, out: Rows, other: Rows
) -> None:
    """A voice at every sample: its modulus in `out` or, with `parts`, its real and imaginary parts."""
    for t in range(len(out)):
        row, phase = 2 * (t >> level), t & ((1 << level) - 1)
        aa = ab = ba = bb = spread(0.0)
        for tap in range(_SPECTRUM_TAPS):
            a, b = load(coefficients, row + 2 * tap), load(coefficients, row + 2 * tap + 1)
            aa += weights[phase, tap, 0] * a
            ab += weights[phase, tap, 0] * b
            ba += weights[phase, tap, 1] * a
            bb += weights[phase, tap, 1] * b
        real, imaginary = aa - bb, ab + ba
        if parts:
            store(out, t, real)
            store(other, t, imaginary)
        else:
            store(out, t, sqrt(real * real + imaginary * imaginary))
