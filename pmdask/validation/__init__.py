"""Monte Carlo, calibration and backtests."""
