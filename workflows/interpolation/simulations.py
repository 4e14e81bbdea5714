"""Interpolate synthetic networks to places with no gauge, and compare with the truth there."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import stats

import pmdask
from pmdask.result.interpolated import skills_of
from workflows.climate.common import markdown
from workflows.interpolation.synthetic import World, simulate

PERIODS = np.array([10.0, 100.0, 1000.0])
WORLDS = {
    "ξ = 0.1": World(),
    "ξ = −0.25": World(shape=-0.25),
    "ξ = 0.3": World(shape=0.3),
    "ξ varies by ±0.12": World(shape=0.03, shape_spread=0.12),
    "only the size varies": World(shape_spread=0, ratio_spread=0, own_spread=0),
    "no shared storms": World(storm_length=0),
    "max-stable storms": World(max_stable=True),
    "like heat: wide storms, ξ = −0.2": World(additive=True, shape=-0.2, storm_length=4),
    "lognormal": World(lognormal=True),
    "elevation, used": World(lapse=0.4),
    "elevation, not used": World(lapse=0.4),
    "uneven network and records": World(uneven=True, years=60),
    "15 years": World(years=15),
    "1,000 gauges": World(gauges=1000),
    "25 gauges": World(gauges=25),
    "8 gauges": World(gauges=8),
    "like rivers: unrelated sizes": World(own_spread=1.0),
    "mountains beside a plain, elevation not used": World(400, lapse=0.6, has_plain=True),
}


def measure(world: World, repeats: int, using: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
    """Average over the places of several networks. Each figure has an entry for each period."""
    found = []
    for seed in range(repeats):
        made = simulate(world, seed)
        at_gauges = pmdask.return_levels(made.maxima, periods=PERIODS, method="gev")
        mapped = pmdask.interpolate(at_gauges, onto=made.places, using=using)
        level, lower, upper = (
            mapped[n].values for n in ("return_level", "level_lower", "level_upper")
        )
        truth, chances = made.truth, 1 / PERIODS[:, None]
        true = truth.isf(chances)
        own = _own_fit(truth, world.years, seed)
        unit = truth.isf(0.25) - truth.isf(0.75)
        figures = {
            "ratio": truth.sf(level) / chances,
            "covered": (lower <= true) & (true <= upper),
            "error": ((level - true) / unit) ** 2,
            "own error": ((own - true) / unit) ** 2,
        }
        has_level = np.isfinite(level[0])
        found.append({name: one[:, has_level].mean(axis=1) for name, one in figures.items()})
        found[-1]["poor"] = np.array([skills_of(mapped.attrs)[0].is_poor])
    return {name: np.mean([one[name] for one in found], axis=0) for name in found[0]}


def report(repeats: int, names: list[str] | None = None) -> Iterator[str]:
    rows = []
    for name in names or WORLDS:
        world, using = WORLDS[name], ("elevation",) * name.endswith(", used")
        # With wide storms, a whole network is little more than one trial.
        share = 4 if world.storm_length > 2 else min(200 / world.gauges, 1.5) ** 0.5
        found = measure(world, max(round(repeats * share), 1), using)
        rows.append([
            name,
            ", ".join(f"{ratio:.2f}" for ratio in found["ratio"]),
            ", ".join(f"{100 * share:.0f}" for share in found["covered"]),
            f"{np.sqrt(found['error'][1] / found['own error'][1]):.2f}",
            f"{100 * found['poor'][0]:.0f}",
        ])  # fmt: skip
    heading = ["synthetic network", "passed ÷ expected", "bounds cover, %", "error ÷ own GEV's"]
    yield f"At T = 10, 100 and 1000; the error is at 100. About {repeats} networks a row."
    yield markdown([*heading, "warned, %"], rows)


def _own_fit(truth: stats.rv_continuous, years: int, seed: int) -> np.ndarray:
    """The levels of a GEV fitted to a record at each place itself, as (period, place)."""
    chances = np.random.default_rng([seed, 1]).uniform(size=(years, truth.median().size))
    record = xr.DataArray(truth.ppf(chances), {"year": 1950 + np.arange(years)}, ("year", "place"))
    return pmdask.return_levels(record, periods=PERIODS, method="gev")["return_level"].values
