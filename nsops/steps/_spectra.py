"""What `fst` and `nsops.spectral` share: the usable band, and the names and units of what they measure."""

from collections.abc import Iterable
from typing import Literal

from nsops.errors import NsopsError
from nsops.kernels.stransform.window import CLEAN_SHARE

Band = tuple[float, float]
Attribute = Literal[
    "phase",
    "peak_frequency",
    "peak_amplitude",
    "centroid_frequency",
    "bandwidth",
    "band_energy",
    "band_ratio",
    "high_frequency_slope",
    "cutoff_frequency",
]

# `{amplitude}` stands for the units of the traces.
_LABELS = {
    "frequency": ("Hz", "frequency"),
    "spectrum": ("{amplitude}", "local amplitude spectrum"),
    "phase": ("degrees", "local phase"),
    "peak_frequency": ("Hz", "peak frequency"),
    "peak_amplitude": ("{amplitude}", "amplitude at the peak frequency"),
    "centroid_frequency": ("Hz", "centroid frequency"),
    "bandwidth": ("Hz", "bandwidth (standard deviation about the centroid)"),
    "band_energy": ("({amplitude})^2 Hz", "band energy"),
    "band_ratio": ("1", "ratio of band energies"),
    "high_frequency_slope": ("dB/Hz", "spectral slope over the octave above the peak"),
    "cutoff_frequency": ("Hz", "lowest frequency free of neighbouring events"),
}


def labels(name: str, amplitude_units: str | None = None) -> dict[str, str]:
    units, long_name = _LABELS[name]
    units = units.format(amplitude=amplitude_units or "1").removeprefix("(1)^2 ")
    return {"units": units, "long_name": long_name}


def usable_band(samples: int, sample_interval: float) -> Band:
    """From one cycle in the trace, below which the window is longer than the data, to Nyquist."""
    return 1 / (samples * sample_interval), 0.5 / sample_interval


def default_band(samples: int, sample_interval: float) -> Band:
    """The part of the usable band that neither the trace's length nor Nyquist distorts much."""
    if samples < 8:
        raise NsopsError(f"traces of {samples} samples are too short for a spectrum; keep at least 8")
    lowest, nyquist = usable_band(samples, sample_interval)
    return min(3 * lowest, max(lowest, nyquist / 8)), CLEAN_SHARE * nyquist


def require_usable(
    frequencies: Iterable[float], samples: int, sample_interval: float, parameter: str
) -> None:
    lowest, nyquist = usable_band(samples, sample_interval)
    for frequency in frequencies:
        # The slack at the bottom accepts the limit as this message prints it.
        if not lowest * (1 - 1e-3) <= frequency <= nyquist * (1 + 1e-9):
            raise NsopsError(
                f"{frequency:g} Hz is outside the usable band, {lowest:.4g} to {nyquist:g} Hz (from one cycle "
                f"in the trace to Nyquist); keep `{parameter}` within it",
                parameter,
            )


def require_rising(band: Band, parameter: str) -> None:
    if band[0] >= band[1]:
        raise NsopsError(f"{parameter} runs from {band[0]:g} to {band[1]:g} Hz; give [low, high]", parameter)
