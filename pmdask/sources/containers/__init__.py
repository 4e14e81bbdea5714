"""GRIB, GeoTIFF, zips, references and remote NetCDF, each opened as a dataset of stored numbers."""
