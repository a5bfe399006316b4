"""The mathematics: NumPy and Numba on arrays, with no xarray, Dask or files."""
