"""Synthetic networks of gauges, whose true distribution is known at every place."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats

#: The side of the square that the places lie in, in degrees.
SIDE = 8.0
_WAVES = 60


@dataclass(frozen=True)
class World:
    """How the synthetic extremes vary. Lengths are in degrees, and spreads are of logs."""

    gauges: int = 200
    years: int = 31
    shape: float = 0.1
    shape_spread: float = 0.02
    size_spread: float = 0.15
    #: The spread of scale ÷ location, whose usual value is 0.3.
    ratio_spread: float = 0.08
    #: The part of the size that each place has to itself.
    own_spread: float = 0.02
    field_length: float = 1.5
    storm_length: float = 0.7
    #: Whether storms are shared as much in the far tail, as in a max-stable process.
    max_stable: bool = False
    #: The rise of the size's log for each 1,000 m.
    lapse: float = 0.0
    #: Whether that elevation is only in the eastern quarter, with a plain to its west.
    has_plain: bool = False
    #: Whether gauges crowd together, and their records differ in length.
    uneven: bool = False
    #: Whether the extremes are like temperatures: a spread of 2 about a mean near 0.
    additive: bool = False
    lognormal: bool = False


@dataclass(frozen=True)
class Simulated:
    #: The gauges' annual maxima, and other places among them.
    maxima: xr.DataArray
    places: xr.Dataset
    #: The true distribution at those places, from scipy.stats.
    truth: object


def simulate(world: World, seed: int, places: int = 150) -> Simulated:
    random, count = np.random.default_rng(seed), world.gauges
    points = random.uniform(0, SIDE, (count + places, 2))
    if world.uneven:
        towns = random.uniform(1, SIDE - 1, (4, 2))[random.integers(4, size=2 * count // 3)]
        points[: len(towns)] = towns + random.normal(0, 0.4, towns.shape)

    def field(length: float = world.field_length) -> np.ndarray:
        return smooth_fields(random, points, length, 1)[0]

    elevation = 500 * np.exp(0.6 * field(0.3))
    if world.has_plain:
        elevation *= np.clip(points[:, 1] - 0.7 * SIDE, 0.01, 1)
    size = world.size_spread * field() + world.own_spread * random.normal(size=len(points))
    size += world.lapse * elevation / 1000
    ratio = np.exp(world.ratio_spread * field())
    shape = world.shape + world.shape_spread * field(2 * world.field_length)
    location = 10 * size if world.additive else 50 * np.exp(size)
    scale = (2 if world.additive else 0.3 * location) * ratio

    def distribution(rows: slice) -> object:
        if world.lognormal:
            return stats.lognorm(0.35 * ratio[rows], scale=location[rows])
        return stats.genextreme(-shape[rows], location[rows], scale[rows])

    values = distribution(slice(count)).ppf(storm_chances(random, points[:count], world))
    if world.uneven:
        lengths = random.integers(12, world.years + 1, count)
        starts = random.integers(0, world.years - lengths + 1)
        year = np.arange(world.years)[:, None]
        values[(year < starts) | (year >= starts + lengths)] = np.nan
    columns = {"lat": points[:, 0] - SIDE / 2, "lon": points[:, 1], "elevation": elevation}
    coords = {name: ("station", column[:count]) for name, column in columns.items()}
    coords["year"] = 1950 + np.arange(world.years)
    maxima = xr.DataArray(values, coords, ("year", "station"), "synthetic", {"units": "mm"})
    others = xr.Dataset(coords={name: ("place", one[count:]) for name, one in columns.items()})
    return Simulated(maxima, others, distribution(slice(count, None)))


def smooth_fields(
    random: np.random.Generator, points: np.ndarray, length: float, count: int, roughness: int = 5
) -> np.ndarray:
    """Sum random waves into Matérn fields of variance 1. `roughness` is twice the Matérn order."""
    fields = np.empty((count, len(points)))
    for field in fields:
        waves = random.normal(size=(2, _WAVES)) / length
        waves /= np.sqrt(random.chisquare(roughness, _WAVES) / roughness)
        phases = points @ waves + random.uniform(0, 2 * np.pi, _WAVES)
        field[:] = np.cos(phases) @ random.rayleigh(size=_WAVES) / np.sqrt(_WAVES)
    return fields


def storm_chances(random: np.random.Generator, points: np.ndarray, world: World) -> np.ndarray:
    """Give each year's chance of not being passed, as (year, gauge)."""
    if not world.storm_length:
        return random.uniform(size=(world.years, len(points)))
    if not world.max_stable:
        return stats.norm.cdf(smooth_fields(random, points, world.storm_length, world.years, 1))
    # Each gauge takes the largest of its shares of the storms at some centres, and of its own.
    axis = np.arange(-1, SIDE + 1, world.storm_length)
    centres = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    shares = np.exp(-((points[:, None] - centres) ** 2).sum(-1) / (2 * world.storm_length**2))
    shares *= 0.8 / shares.sum(axis=1, keepdims=True)
    storms = 1 / random.exponential(size=(world.years, 1, len(centres)))
    own = 0.2 / random.exponential(size=(world.years, len(points)))
    return np.exp(-1 / np.maximum((shares * storms).max(axis=-1), own))
