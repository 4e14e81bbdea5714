"""Redraw the seven figures and three tables of McRobie (2013)."""
