"""The propagating wavelet as a fitted model: one source, absorbed along its way, above a floor of noise.

Smoothing a spectrum keeps its noise floor, and so gives the wrong minimum phase wherever the signal sinks
under that floor. The model goes on falling, as the earth's response does, and its phase is right.
"""

from functools import cached_property

import numpy as np

from nsops.kernels.deconvolution.grid import Curve, Grid, interpolation
from nsops.kernels.deconvolution.inverse import Wavelets
from nsops.kernels.deconvolution.scoring import Axes, Model, score
from nsops.kernels.deconvolution.spectra import Spectra, bell, local_mean
from nsops.kernels.nonstationary.attenuation import log_spectrum
from nsops.kernels.nonstationary.phase import minimum_phase_angle
from nsops.kernels.nonstationary.windows import Samples

TAPER_POWER = 2.0
NO_ATTENUATION = 10_000.0
"""The Q that stands for no measurable absorption."""

_DECIBEL = np.log(10) / 10  # in units of log power
_LEAKAGE = 1e-10  # of a window's peak power; anything lower is the taper's or the arithmetic's
_BAND_WIDTH = 0.06  # frequencies are merged into bands up to this share of their value
_KNOT_SPACING = 2  # windows
_FINE = 8  # the source's phase is found on a grid this much finer than the operators'


class QFit:
    """Fits spectra on one grid. It holds the matrices that they share."""

    def __init__(self, grid: Grid, time_smooth: float, stability: float, rounds: int) -> None:
        self.grid, self.time_smooth, self.stability, self.rounds = grid, time_smooth, stability, rounds
        edges = [1]  # 0 Hz and Nyquist say little, and have other statistics
        while edges[-1] < len(grid.frequencies) - 1:
            edges.append(min(edges[-1] + 1 + int(_BAND_WIDTH * edges[-1]), len(grid.frequencies) - 1))
        self._edges = np.array(edges)
        bins = np.diff(edges).astype(float)
        frequencies = np.add.reduceat(grid.frequencies[:-1], edges[:-1]) / bins
        knots = np.linspace(*grid.times[[0, -1]], min(max(len(grid.times) // _KNOT_SPACING, 2), 24))
        place = np.interp(grid.times, knots, np.arange(len(knots)))
        knot = np.minimum(place.astype(np.intp), len(knots) - 2)
        delay = np.interp(frequencies, self._fine, -np.gradient(self._unit_phase, 2 * np.pi * self._fine))
        self.taper = grid.taper(TAPER_POWER)
        taper = self.taper.astype(float)
        blur = np.sum(np.diff(taper) ** 2) / np.sum(taper**2) / (2 * np.pi * grid.sample_interval) ** 2
        self._spread = np.average((np.arange(grid.window) - (grid.window - 1) / 2) ** 2, weights=taper**2)
        self._spread *= grid.sample_interval**2
        self.axes = Axes(grid.times, frequencies, bins, delay, float(blur), knots, knot, place - knot)

    def estimate(self, spectra: Spectra) -> tuple[Wavelets, Curve]:
        """The wavelets, and t* at the knots: all zero for a design that shows no usable attenuation."""
        model = self._fit(spectra)
        source, decay = self._anchor(model)
        grid, f = self.grid, self.grid.node_frequencies.astype(np.float32)
        to_nodes = self._to_node_frequencies
        node_decay = (decay @ self._knots_to(grid.node_times).T).astype(np.float32)[..., None]

        gain = np.exp((model.gain - model.gain.max(-1, keepdims=True)).clip(-60) / 2)[..., None]
        smoother = bell(grid.times, self.time_smooth)
        smooth = local_mean(gain, spectra.fold, smoother)
        smooth *= local_mean(gain / smooth, spectra.fold, smoother)
        log_gain = (2 * np.log(smooth[..., 0]) + model.gain.max(-1, keepdims=True)) @ grid.to_node_times.T
        level = model.level @ grid.to_node_times.T

        signal = (source @ to_nodes).astype(np.float32)[:, None] - f * node_decay
        peak = signal.max(-1, keepdims=True)
        amplitude = np.exp(np.maximum(0.5 * (signal - peak), -30))
        log_peak = peak[..., 0] + log_gain
        noise = np.exp((level - log_peak).clip(-40, 40)).astype(np.float32)[..., None]
        noise = noise * np.exp((model.colour @ to_nodes).clip(-40, 20)).astype(np.float32)[:, None]
        noise += np.float32(self.stability**2)
        strength = np.exp((0.5 * (log_peak - log_peak.max(-1, keepdims=True))).clip(-20)).astype(np.float32)
        inverse = amplitude / ((amplitude**2 + noise) * strength[..., None])
        angle = -self._source_phase(source)[:, None] - node_decay * self._unit_phase[::_FINE].astype(
            np.float32
        )
        return Wavelets(amplitude * strength[..., None], inverse, angle), decay / (2 * np.pi)

    def effective_q(self, t_star: Curve) -> Samples:
        """Time over t*, at every sample."""
        grid = self.grid
        time = np.maximum(grid.start + np.arange(grid.samples) * grid.sample_interval, 1e-6)
        loss = t_star.astype(np.float32) @ (self._knots_to(time).T / time).astype(np.float32)
        return 1 / np.maximum(loss, np.float32(1 / NO_ATTENUATION))

    def _fit(self, spectra: Spectra) -> Model:
        axes = self.axes
        power = np.add.reduceat(spectra.mean()[..., :-1], self._edges[:-1], axis=-1) / axes.bins
        peak = power.max(-1, keepdims=True)
        power = np.where(peak > 1e-25, power + _LEAKAGE * peak, 1)
        weight = spectra.fold / np.maximum(spectra.fold.max(-1, keepdims=True), 1e-20).astype(float)
        overall = np.log(np.einsum("dtf,dt->df", power, (weight + 1e-9) / power.sum(-1)))
        passband = _passband(overall, axes.frequencies)
        log_power = np.log(power)
        colour, level = _first_noise(log_power, weight, overall, passband, axes.frequencies)
        source, gain, decay = (
            np.zeros_like(colour),
            np.zeros_like(level),
            np.zeros((len(power), len(axes.knots))),
        )
        model = Model(source, gain, decay, colour, level, np.zeros_like(colour), np.zeros(len(power)))
        score(log_power / 2, np.sqrt(power), weight, passband, axes, self.rounds, model)
        return model

    def _anchor(self, model: Model) -> tuple[Curve, Curve]:
        """The source at time zero, and the decay since then, as far as the evidence for it goes."""
        f, knots = self.axes.frequencies, self.axes.knots
        fitted = np.maximum.accumulate(model.decay, -1)
        rate = fitted[:, -1] / (knots[-1] - knots[0])
        # Shrinking, rather than a test, leaves no step between neighbours on either side of the threshold.
        doubt = 2.5 * model.rate_error + 2 * np.pi / NO_ATTENUATION
        belief = 1 - (doubt / np.maximum(rate, doubt)) ** 4
        decay = fitted * belief[:, None]
        source = model.source - f * (model.decay - decay).mean(-1, keepdims=True)
        first_rate = (decay[:, 1] / (knots[1] - knots[0]))[:, None]
        source -= np.minimum(self._spread * (f * first_rate) ** 2 / 2, 2)  # absorption within a window
        # Q above the first window is taken to be the Q in it, unless that would make the source rise at the
        # top of its band, as it would under deep water.
        weight = np.minimum(model.seen, np.median(model.seen, -1, keepdims=True)) * f + 1e-12
        centred = f - np.average(np.broadcast_to(f, weight.shape), -1, weight, keepdims=True)
        fall = -(weight * centred * source).sum(-1) / (weight * centred**2).sum(-1)
        above = np.clip(fall[:, None], 0, first_rate * max(knots[0], 0))
        return source + f * above, decay + above

    def _source_phase(self, source: Curve) -> Samples:
        """Below the second band, a window's blur hides the source; it goes on as a power of frequency."""
        log_f, last = np.log(self.axes.frequencies), min(3, source.shape[1] - 1)
        slope = np.clip((source[:, last] - source[:, 1]) / (log_f[last] - log_f[1]), 0, 6)
        return (np.column_stack([slope, source[:, 1:]]) @ self._phase_basis).astype(np.float32)

    def _knots_to(self, time: Curve) -> Curve:
        """The matrix that carries decay from the knots back to none at time zero, and on at its last rate."""
        knots = self.axes.knots
        matrix = interpolation(knots, time)
        if knots[0] > 0:
            matrix *= np.clip(time / knots[0], 0, 1)[:, None]
        matrix[:, -2:] += np.outer(np.maximum(time - knots[-1], 0) / (knots[1] - knots[0]), [-1, 1])
        return matrix

    @cached_property
    def _fine(self) -> Curve:
        return np.fft.rfftfreq(_FINE * self.grid.nodes.length, self.grid.sample_interval)

    @cached_property
    def _unit_phase(self) -> Curve:
        """The phase of a unit of decay."""
        return log_spectrum(self._fine).imag / (2 * np.pi)

    @cached_property
    def _to_node_frequencies(self) -> Curve:
        return interpolation(self.axes.frequencies, self.grid.node_frequencies).T

    @cached_property
    def _phase_basis(self) -> Curve:
        log_bands = np.log(self.axes.frequencies[1:])
        log_fine = np.log(np.maximum(self._fine, self._fine[1] / (2 * np.pi)))
        shapes = np.vstack([np.minimum(log_fine - log_bands[0], 0), interpolation(log_bands, log_fine).T])
        return minimum_phase_angle(shapes / 2)[:, ::_FINE]


def _passband(overall: Curve, frequencies: Curve) -> Curve:
    """One below a high-cut filter's cliff, and zero above: the filter is no part of the earth or the source.

    A cliff is a fall that lasts, and is far steeper than the fall before it.
    """
    reach = np.maximum(0.2 * frequencies, 3 * frequencies[0])
    ceiling = np.maximum.accumulate(overall[:, ::-1], -1)[:, ::-1]
    before, after = (ceiling @ interpolation(frequencies, frequencies + side * reach).T for side in (-1, 1))
    steepening = (2 * ceiling - before - after) / _DECIBEL
    excess = np.maximum.accumulate(np.maximum(steepening - 18, 0), -1)
    return np.exp(-2 * excess @ interpolation(frequencies, frequencies - reach / 2).T)


def _first_noise(
    log_power: Curve, weight: Curve, overall: Curve, passband: Curve, frequencies: Curve
) -> tuple[Curve, Curve]:
    """A first guess at the noise's colour and level, from the top of the recorded band."""
    recorded = (passband > 0.5) & (overall > overall.max(-1, keepdims=True) - 40 * _DECIBEL)
    top = np.where(recorded, frequencies, frequencies[0]).max(-1, keepdims=True)
    upper = (frequencies <= top) & (frequencies >= 0.7 * top)
    level = np.einsum("dtf,df->dt", log_power, upper / upper.sum(-1, keepdims=True))
    live = weight > 0.01
    # Early windows may hold signal even there, and gain only ever raises the noise with time.
    level = np.minimum.accumulate(np.where(live, level, np.inf)[:, ::-1], -1)[:, ::-1]
    level = np.minimum(level, np.where(np.isfinite(level), level, -50).max(-1, keepdims=True))
    relative = log_power - level[..., None]
    late = (weight + 1e-9) * np.linspace(0, 1, weight.shape[1]) ** 4
    colour = np.einsum("dtf,dt->df", relative, late / late.sum(-1, keepdims=True))
    colour = np.where((frequencies > top) & (passband > 0.5), np.minimum(colour, 0), 0)
    # Data that is white already is signal, not noise.
    clearance = np.where(live, relative.max(-1), 0).max(-1, keepdims=True)
    return colour, level - np.maximum(20 * _DECIBEL - clearance, 0) * 1.5
