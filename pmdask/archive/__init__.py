"""Open Zarr, NetCDF and tables. All the mess of input ends here."""
