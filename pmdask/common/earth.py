"""The Earth as a sphere, on which longitude wraps and the poles are ordinary."""

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common.arrays import Floats

RADIUS_KM = 6371.0


def unit_axes(lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Give the three coordinates on the unit sphere. They are not broadcast against each other."""
    north, east = np.radians(lat), np.radians(lon)
    return np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)


def ground_km(unit_chord: Floats) -> Floats:
    """Turn straight distances through the unit sphere into distances over the ground."""
    return np.asarray(2 * RADIUS_KM * np.arcsin(np.minimum(unit_chord / 2, 1)))
