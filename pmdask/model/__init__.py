"""The stages of a fit, on arrays in memory. Nothing here uses Dask or touches a file."""
