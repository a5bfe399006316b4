"""Nonstationary seismic processing on xarray, zarr and Dask."""

import importlib
from typing import Any

import wrapt

from nsops._version import __version__
from nsops.errors import NsopsError, NsopsWarning

__all__ = ["NsopsError", "NsopsWarning", "__version__"]


def _accessor(data: Any) -> Any:
    return importlib.import_module("nsops.accessor").Accessor(data)


def _register_accessor(xarray: Any) -> None:
    xarray.register_dataset_accessor("nsops")(_accessor)
    xarray.register_dataarray_accessor("nsops")(_accessor)


# Importing xarray takes longer than `nsops --help` may, so the accessor waits for whoever imports it.
wrapt.register_post_import_hook(_register_accessor, "xarray")
