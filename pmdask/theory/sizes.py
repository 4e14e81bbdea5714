"""The range of N, in a module that option models can import without loading Numba."""

MIN_TOP, MAX_TOP = 3, 127
