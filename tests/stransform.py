"""The S-transform as a direct sum, and reflections of known Q. Nothing here shares code with the product."""

import numpy as np

from tests.cases import minimum_phase


def equation_1(trace, interval, frequencies, times=None):
    """Bird et al. (2010), equation 1, as (frequency, time). Time counts from the first sample."""
    t = np.arange(len(trace)) * interval
    tau = (t if times is None else np.asarray(times))[:, None]
    return np.array(
        [
            f
            / np.sqrt(2 * np.pi)
            * np.exp(-((tau - t) ** 2) * f**2 / 2)
            @ (trace * np.exp(-2j * np.pi * f * t) * interval)
            for f in frequencies
        ]
    )


def calibrated(trace, interval, frequencies, times=None):
    """Equation 1 divided by its reading of a unit impulse at the same time."""
    tau = np.arange(len(trace)) * interval if times is None else np.asarray(times)
    f = np.asarray(frequencies, float)[:, None]
    impulse = f * interval / np.sqrt(2 * np.pi) * np.exp(-2j * np.pi * f * tau)
    return equation_1(trace, interval, frequencies, times) / impulse


def reflections(q, top=0.5, base=1.3, peak=30, interval=0.002, dispersive=True):
    """Two seconds holding two reflections of a Ricker wavelet, attenuated from time zero by a constant Q."""
    f = np.fft.rfftfreq(8192, interval)
    spectrum = 0
    for time, coefficient in (top, 1), (base, -0.7):
        loss = -np.pi * f * time / q
        earth = minimum_phase(loss) if dispersive else np.exp(loss)
        spectrum += coefficient * earth * np.exp(-2j * np.pi * f * time)
    return np.fft.irfft(spectrum * (f / peak) ** 2 * np.exp(-((f / peak) ** 2)))[: round(2 / interval)]
