"""The sites of a result, as the gauges that `interpolate` works from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pmdask.api.datasets import check_whole, with_ticks
from pmdask.common import limits
from pmdask.common.arrays import Array, Floats, Integers
from pmdask.errors import InputError
from pmdask.interpolation.gauges import Gauges
from pmdask.interpolation.sphere import points_at
from pmdask.options import DAY, Options
from pmdask.present import wording
from pmdask.present.climates import with_climate_axis
from pmdask.present.geography.places import Places
from pmdask.result import schema
from pmdask.result.kept import CHANGED, TREND_VARIABLES, DrawFacts

_READ = ("kept_value", "record_length", "top_count", "top_value", "top_time", "status")
_YEAR_DAYS = {"360_day": 360, "365_day": 365, "noleap": 365, "366_day": 366, "all_leap": 366}
#: Times that are not years are put in this many stretches, to see which gauges peak together.
_MOST_STRETCHES = 512


@dataclass(frozen=True)
class Network:
    #: The result, of which only the labels and attributes are used.
    result: xr.Dataset
    #: The variables that are needed, in memory.
    held: xr.Dataset
    places: Places
    options: Options

    @classmethod
    def of(cls, result: xr.Dataset) -> "Network":
        check_whole(result, {*_READ, "return_level", "return_period"})
        options, facts = schema.options_of(result), DrawFacts.of(result)
        names = [*_READ, *(TREND_VARIABLES if options.covariate else ())]
        names += ["site_climate"] * facts.climates_vary_by_site
        check_whole(
            result, {*names, *([schema.outer_name(options.regions)] if options.regions else [])}
        )
        result = with_climate_axis(result) if options.covariate else result
        places = Places.of(result)
        if np.isnan(places.degrees[0]).all():
            raise InputError(
                "The result's sites have no latitude and longitude, so there is nothing to "
                "interpolate between. Run a table again with `--stations FILE`, or give the "
                "source the coordinates lat and lon."
            )
        remedy = "Interpolate a part of the sites or of the durations at a time."
        limits.GAUGE_DRAWS.check(result["kept_value"].size, "The result has", remedy)
        held = with_ticks(xr.Dataset({name: result.variables[name] for name in names}).compute())
        has_other_units = result["return_level"].attrs.get("units", facts.units) != facts.units
        if (
            has_other_units
            or held.sizes.get("kept_rank") != facts.count
            or _is_changed(held, options)
        ):
            raise InputError(CHANGED)
        periods = tuple(np.unique(result["return_period"].values).astype(float).tolist())
        return cls(result, held, places, options.model_copy(update={"periods": periods}))

    @property
    def units(self) -> str | None:
        """Those of the draws, which hold even if the levels have lost theirs."""
        return DrawFacts.of(self.result).units

    @cached_property
    def layers(self) -> dict[str, int]:
        """The dimensions, such as duration or member, along which the same gauges repeat."""
        sizes = self.held["status"].sizes
        dims = sorted(
            set(map(str, sizes)) - set(self.places.dims), key=lambda d: (d != "duration", d)
        )
        return {dim: sizes[dim] for dim in dims}

    @cached_property
    def degrees(self) -> tuple[Floats, Floats]:
        lat, lon = self.places.degrees
        return np.ravel(lat), np.ravel(lon)

    @cached_property
    def has_record(self) -> NDArray[np.bool_]:
        """Which sites have enough draws for a level, in any layer."""
        return np.asarray((self._flat("top_count") > 0).any(axis=0))

    @cached_property
    def regions(self) -> tuple[Integers, Array]:
        """Each site's region, or -1, and the regions' labels."""
        if not self.options.regions:
            return np.zeros(len(self.has_record), np.int64), np.array(["all"])
        labels = self.on_sites(schema.outer_name(self.options.regions))
        labels = labels.astype(str) if labels.dtype.kind == "S" else labels
        numbers, names = pd.factorize(pd.Series(labels).replace("", None), sort=True)
        return numbers, np.array(names, None if labels.dtype.kind in "biuf" else str)

    def on_sites(self, name: str) -> Array:
        variable = self.result.variables[name].to_base_variable()
        first = variable.isel({dim: 0 for dim in variable.dims if dim not in self.places.dims})
        return np.ravel(first.set_dims(self.places.sizes).transpose(*self.places.dims).values)

    def subject(self, layer: int, region: int) -> str:
        """Name a flat layer and a region, where there are several."""
        index = np.unravel_index(layer, tuple(self.layers.values()))
        parts = [
            f"{dim} {wording.label(self.result[dim].values[position])}"
            for dim, position in zip(self.layers, index, strict=True)
        ]
        regions = [f"region {wording.label(self.regions[1][region])}"] * bool(self.options.regions)
        return ", ".join(regions + parts)

    def gauges(
        self, used: NDArray[np.bool_], features: Floats
    ) -> Iterator[tuple[int, int, Gauges]]:
        """Give the gauges of each flat layer and region, among the sites that are `used`."""
        options, points, numbers = self.options, points_at(*self.degrees), self.regions[0]
        tops, lengths = np.nan_to_num(self._flat("top_count")), self._flat("record_length")
        kept, years = self._flat("kept_value", "kept_rank"), self._years()
        for layer in range(len(tops)):
            draws, trend = self._in_one_climate(kept[layer], layer, used & (tops[layer] > 0))
            every = Gauges(
                points=points,
                draws=options.sign * draws,
                span=lengths[layer] + (options.sample != "peaks"),
                top=tops[layer].astype(np.int64),
                years=years[layer],
                features=features,
                trend=trend,
                dry=np.zeros(len(draws), np.int64),
            )
            is_gauge = used & (every.top > 0) & np.isfinite(trend).all(axis=(1, 2))
            for region in np.unique(numbers[is_gauge]).tolist():
                yield layer, region, every.at(is_gauge & (numbers == region))

    def _flat(self, name: str, *last: str) -> Floats:
        """Give a variable as (flat layer, site, ...)."""
        variable = self.held.variables[name]
        own = {dim: variable.sizes.get(dim, 1) for dim in last}
        sizes = {**self.layers, **self.places.sizes, **own}
        values = variable.set_dims(sizes).transpose(*sizes).values
        shape = (math.prod(self.layers.values()), -1, *own.values())
        return np.asarray(values.reshape(shape), np.float64)

    def _years(self) -> Integers:
        times, calendar = (
            self._flat("top_time", "rank"),
            self.held["top_time"].attrs.get("calendar"),
        )
        if calendar:
            first_month = self.options.year_start or (self.options.months or (1,))[0]
            # Two days keep a stamp of 1 January in its own year, whatever the leap years.
            years = (times / DAY + 2) / _YEAR_DAYS.get(calendar, 365.2425)
            times = np.floor(years - (first_month - 1) / 12)
        is_held = np.isfinite(times + self._flat("top_value", "rank"))
        times = times - times[is_held].min(initial=np.inf)
        stretch = max(times[is_held].max(initial=0) / _MOST_STRETCHES, 1)
        return np.where(is_held, times / stretch, -1).astype(np.int16)

    def _in_one_climate(
        self, draws: Floats, layer: int, used: NDArray[np.bool_]
    ) -> tuple[Floats, Floats]:
        """Restate each gauge from its own mean climate to the network's. See `Gauges.trend`."""
        if not self.options.covariate or not used.any():
            return draws, np.zeros((len(draws), 2, 2))
        slope, error, centre = (self._flat(name)[layer, :, None] for name in TREND_VARIABLES)
        climates = self.result["climate"].values.astype(np.float64)[None]
        if "site_climate" in self.held:
            climates = self._flat("site_climate", "climate")[layer]
        ahead = climates - centre
        usual = np.nanmean(ahead[used], axis=0)
        moves = slope * (ahead - usual).mean(axis=1, keepdims=True)
        is_scale = self.options.trend == "scale"
        further = (slope * ahead - moves) * (1 if is_scale else self.options.sign)
        trend = np.stack([np.c_[slope, further], np.c_[error, error * np.abs(ahead)]], axis=1)
        return draws * np.exp(moves) if is_scale else draws + moves, trend


def _is_changed(held: xr.Dataset, options: Options) -> bool:
    """Arithmetic on a dataset, and joining two, leave the kept draws as they were."""
    kept = held["kept_value"]
    if not set(held["status"].dims) <= set(kept.dims) or "rank" not in held.dims:
        return True
    counts = held["top_count"].fillna(0)
    if (counts > kept.notnull().sum("kept_rank")).any() or (counts % 1).any():
        return True
    top = held["top_value"].isel(rank=0)
    gap = abs(top - kept.isel(kept_rank=0))
    # With a covariate, the kept draws are restated and the top values are not.
    return not options.covariate and bool((gap > 1e-4 * abs(top)).any())
