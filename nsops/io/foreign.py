"""Brings a dataset that nsops did not make, or that a user has reshaped, into the form of a volume."""

import numpy as np
import xarray as xr

from nsops.errors import NsopsError


def as_volume(dataset: xr.Dataset) -> xr.Dataset:
    """The same data with `amplitude`, `trace_mask`, time in seconds, and dimensions in the usual order."""
    if "time" not in dataset.coords or "time" not in dataset.dims:
        raise NsopsError("the volume has no `time` axis; give it one in seconds, and keep it whole")
    if "amplitude" in dataset:
        dims = [dim for dim in dataset["amplitude"].dims if dim != "time"]
    elif "trace_mask" in dataset.variables:
        dims = list(dataset["trace_mask"].dims)
    else:
        raise NsopsError("the dataset has no `amplitude`; rename the variable that holds the samples")
    dims.sort(key=lambda dim: (dim == "trace", dim == "crossline"))
    dataset = dataset.transpose(*dims, ..., "time")
    shape = {dim: dataset.sizes[dim] for dim in dims}
    if "trace_mask" not in dataset.variables:
        dataset = dataset.assign_coords(trace_mask=xr.Variable((), True))
    for name in {"trace_mask", "offset"} & set(dataset.variables) - set(dataset.dims):
        variable = dataset.variables[name].set_dims(shape)
        if name == "trace_mask" and variable.dtype != bool:
            variable = variable.fillna(0).astype(bool)
        dataset = dataset.assign_coords({name: variable})
    if "amplitude" in dataset and dataset["amplitude"].dtype != np.float32:
        dataset = dataset.assign(amplitude=dataset["amplitude"].variable.astype(np.float32))
    return dataset
