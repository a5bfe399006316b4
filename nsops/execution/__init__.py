"""Running work on Dask: clusters, progress, safe writing and resuming."""
