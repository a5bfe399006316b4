"""Volumes for tests, built with plain xarray."""

from pathlib import Path

import numpy as np
import pytest
import segyio
import xarray as xr

import nsops  # noqa: F401  (registers the accessor)

DATA = Path(__file__).parents[2] / "shared" / "data"
MARINE_PICKS = [
    [0.39, 1515], [0.67, 1635], [1.55, 1755], [2.07, 1965], [2.68, 2100], [3.20, 2220], [3.74, 2370],
]  # fmt: skip


def volume(samples, dims=("cdp", "trace"), interval=0.004, start=0.0, offsets=None, live=None):
    """A volume with these dimensions before time. Keys count from 1."""
    samples = np.asarray(samples, np.float32)
    shape = samples.shape[:-1]
    live = np.ones(shape, bool) if live is None else np.broadcast_to(live, shape).copy()
    coords = {dim: np.arange(1, size + 1) for dim, size in zip(dims, shape) if dim != "trace"}
    coords["time"] = ("time", start + np.arange(samples.shape[-1]) * interval, {"units": "s"})
    coords["trace_mask"] = (dims, live)
    if offsets is not None:
        coords["offset"] = (dims, np.broadcast_to(np.asarray(offsets, float), shape).copy())
    return xr.Dataset({"amplitude": ((*dims, "time"), np.where(live[..., None], samples, 0))}, coords)


def field_file(name):
    """The path of a public data file. The test is skipped where the data is absent."""
    if not (DATA / name).exists():
        pytest.skip(f"public data file {name} is not beside the project, in shared/data")
    return DATA / name


def read_with_segyio(path, endian="big"):
    with segyio.open(path, ignore_geometry=True, endian=endian) as file:
        return file.trace.raw[:].astype(np.float32)
