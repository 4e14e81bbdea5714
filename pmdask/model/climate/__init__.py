"""Levels for a stated climate: a slope on a covariate, shared between sites, and its doubt."""
