"""Measure the regional method, on simulations and on real archives."""
