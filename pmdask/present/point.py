"""One place's table of levels, as a dataset that says where it is for."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.present.exports.tables import write_csv
from pmdask.present.geography.locator import distance_km
from pmdask.present.options import SiteOptions
from pmdask.present.site_levels import SiteLevels
from pmdask.present.view import View
from pmdask.result.interpolated import warn_of_poor_skill
from pmdask.storage.files import temporary_folder

_BESIDE_LEVELS = ("status", "record_length", "gauge_distance")
_BY_DURATION = ("return_level", "level_lower", "level_upper", "design_level", *_BESIDE_LEVELS)


@dataclass(frozen=True)
class PointTable:
    site: View
    levels: SiteLevels
    #: What `pmdask.point` gives.
    dataset: xr.Dataset
    #: The place that was asked for, if the site was not named.
    at: tuple[float, float] | None
    is_cell: bool

    @classmethod
    def of(cls, view: View, options: SiteOptions) -> Self:
        places = view.places
        if "return_level" not in view.dataset:
            raise InputError("This result has no return levels. Give one of `pmdask run`.")
        if options.site is None and options.at is None and math.prod(places.shape) > 1:
            raise InputError("Choose the place, with `--at LAT,LON` or `--site ID`.")
        site = view.one_site(options.site, options.at)
        # One pass computes a lazy result.
        wanted = [name for name in (*_BY_DURATION, "site_climate") if name in site.dataset]
        site = replace(site, dataset=site.dataset[wanted].compute())
        levels = SiteLevels.of(site, options)
        dataset = site.dataset.assign(levels.dataset.data_vars)
        own_place = [name for name in (places.latitude, places.longitude) if name]
        mappings = {site.dataset["status"].attrs.get("grid_mapping", "").split(":")[0]}
        dataset = dataset.drop_vars([*own_place, *mappings], errors="ignore")
        dataset = dataset.assign_coords(**_place(view, site, options.at), quantity=levels.quantity)
        return cls(site, levels, _arranged(dataset), options.at, places.is_grid)

    def write_csv(self, path: Path) -> None:
        """The columns are those of an export, with the distance and the quantity."""
        warn_of_poor_skill(self.site.dataset)
        write_csv(View(self.dataset, climates=self.site.climates), path)

    def as_csv(self) -> str:
        with temporary_folder() as folder:
            self.write_csv(path := Path(folder, "table.csv"))
            return path.read_text(encoding="utf-8")


def _place(view: View, site: View, at: tuple[float, float] | None) -> dict[str, Any]:
    places = view.places
    index = tuple(site.chosen[dim] for dim in places.dims)
    # By way of text, a single-precision 50.1 does not become 50.099998.
    lat, lon = (_shortest(float(degrees[index])) for degrees in places.degrees)
    coords: dict[str, Any] = {}
    if places.ids is not None and not any(
        str(coordinate.values) == places.ids[index]
        for coordinate in site.dataset.coords.values()
        if not coordinate.ndim
    ):
        coords["site"] = str(places.ids[index])
    if not math.isnan(lat + lon):
        coords["lat"] = ((), lat, {"standard_name": "latitude", "units": "degrees_north"})
        coords["lon"] = ((), lon, {"standard_name": "longitude", "units": "degrees_east"})
    if at:
        meaning = {"long_name": f"distance of the site from {at[0]:g},{at[1]:g}", "units": "km"}
        coords["distance_km"] = ((), round(float(distance_km(at, (lat, lon))), 3), meaning)
    return coords


def _shortest(degrees: float) -> float:
    single = np.float32(degrees)
    return float(str(single)) if float(single) == degrees else degrees


def _arranged(dataset: xr.Dataset) -> xr.Dataset:
    """Put durations in rows and periods in columns, and keep nothing of the store's layout."""
    dataset = dataset.drop_encoding().copy()
    for data in dataset.data_vars.values():
        data.attrs = {key: value for key, value in data.attrs.items() if key != "grid_mapping"}
    return dataset.transpose(..., "duration", "return_period", missing_dims="ignore")
