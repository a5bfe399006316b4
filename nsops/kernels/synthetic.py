"""Synthetic traces: spikes replaced by a wavelet that attenuates with its travel time."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from nsops.kernels.jit import kernel
from nsops.kernels.nonstationary.phase import minimum_phase, minimum_phase_angle

FRACTIONS = 32
TIME_STEP = 0.02


def wavelet_table(sample_interval: float, duration: float, peak: float, q: float) -> NDArray[np.float32]:
    """Wavelets by travel time (every `TIME_STEP`), by fraction of a sample of delay, and by sample.

    Each is the minimum-phase source, with its spectrum's top at `peak`, after constant-Q attenuation.
    """
    length = int(np.clip(max(8 / peak, 4 * duration / q), 0.1, 1) / sample_interval) + 8
    size = 2 * scipy.fft.next_fast_len(2 * length)
    frequency = scipy.fft.rfftfreq(size, sample_interval)
    ratio = (frequency / peak) ** 2
    # An anti-alias filter keeps fractional delays from ringing.
    source = (4 * ratio / (1 + ratio) ** 2 + 1e-4) / np.sqrt(1 + (frequency * sample_interval / 0.35) ** 24)
    times = np.arange(int(duration / TIME_STEP) + 2) * TIME_STEP
    spectra = minimum_phase(np.log(source) - np.pi * frequency * times[:, None] / q)
    delays = np.exp(-2j * np.pi * frequency * sample_interval * np.arange(FRACTIONS)[:, None] / FRACTIONS)
    table = scipy.fft.irfft((spectra[:, None] * delays).astype(np.complex64), size)[..., :length]
    taper = np.sin(np.pi / 2 * np.minimum(np.arange(length, 0, -1) / (length / 4), 1)) ** 2
    return (table * taper / np.abs(table[0, 0]).max()).astype(np.float32)


def dispersion_delay(sample_interval: float, frequency: float, q: float) -> float:
    """The share of its travel time by which minimum-phase attenuation delays this frequency."""
    frequencies = scipy.fft.rfftfreq(4096, sample_interval)
    angle = minimum_phase_angle(-np.pi * frequencies / q)
    return -float(np.interp(frequency, frequencies, angle)) / (2 * np.pi * frequency)


@kernel
def add_reflections(
    gather: NDArray[np.float32],
    offsets: NDArray[np.float64],
    times: NDArray[np.float64],
    velocities: NDArray[np.float64],
    strengths: NDArray[np.float64],
    wavelets: NDArray[np.float32],
    sample_interval: float,
    delay: float,
) -> None:
    """Add a hyperbola to the gather for each zero-offset time.

    Each starts early by the dispersion's `delay`, so that the velocities hold in the seismic band.
    """
    samples = gather.shape[1]
    for slot in range(len(gather)):
        for event in range(len(times)):
            arrival = np.sqrt(times[event] ** 2 + (offsets[slot] / velocities[event]) ** 2)
            first, fraction = divmod(
                int(arrival * (1 - delay) / sample_interval * FRACTIONS + 0.5), FRACTIONS
            )
            if first < samples:
                wavelet = wavelets[min(int(arrival / TIME_STEP + 0.5), len(wavelets) - 1), fraction]
                target, strength = gather[slot, first : first + len(wavelet)], np.float32(strengths[event])
                for i in range(len(target)):
                    target[i] += strength * wavelet[i]
