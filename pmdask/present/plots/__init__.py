"""Draw maps, curves and calibration plots with Matplotlib."""
