"""Files: SEG-Y, Seismic Unix, zarr and picks."""
