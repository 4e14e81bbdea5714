"""Measure `interpolate`, on simulations and on real archives."""
