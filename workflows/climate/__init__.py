"""Measure the levels for a changing climate, on simulations and on real archives."""
