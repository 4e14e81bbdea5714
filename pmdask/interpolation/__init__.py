"""Levels where there is no gauge, on arrays in memory and without Dask."""
