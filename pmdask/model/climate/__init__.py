"""Levels for a stated climate: a slope on a covariate, pooled over sites, and its doubt."""
