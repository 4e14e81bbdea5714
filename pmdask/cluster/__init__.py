"""Start or join a Dask cluster, and run a graph on it."""
