"""Write a result as NetCDF, GeoTIFF, CSV or GeoJSON, a piece at a time."""
