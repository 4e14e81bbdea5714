"""A result, narrowed to the part that a plot, a report or an export shows."""

import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from pmdask.common.boxes import cells, grown, whole_box
from pmdask.errors import InputError, suggestion, warn
from pmdask.options import Options
from pmdask.present import wording
from pmdask.present.climates import (
    Climate,
    climates_of,
    find_climate,
    reference_climate,
    usual_climate,
    with_climate_axis,
)
from pmdask.present.geography.cropping import cropped, selected_sites
from pmdask.present.geography.locator import Locator, distance_km
from pmdask.present.geography.places import Places
from pmdask.present.options import AreaOptions, Selection
from pmdask.present.selecting import position_of, with_periods
from pmdask.result import climate_schema, interpolated
from pmdask.result.borrowing_schema import ADJUSTMENT, SHARE
from pmdask.result.forms import Result, kind_of
from pmdask.result.reader import StoredResult, open_undecoded
from pmdask.result.schema import SITE_VARIABLES, options_of
from pmdask.sources.choosing.geography import Edges
from pmdask.sources.narrowing import SELECTED
from pmdask.status import Status, plain_words
from pmdask.storage.output import Output

#: The attribute in which an export says how its units were converted.
CONVERSION = "units_conversion"
_FAR_KM = 50
_VALUES_PER_SLAB = 2**19


def with_decoded_durations(dataset: xr.Dataset) -> xr.Dataset:
    """Give the durations as lengths of time, if they were read as numbers."""
    if "duration" not in dataset.coords or dataset["duration"].dtype.kind == "m":
        return dataset
    stored = xr.Dataset({"lengths": dataset["duration"].variable.to_base_variable()})
    lengths = xr.decode_cf(stored, decode_timedelta=True)["lengths"]
    return dataset.assign_coords(duration=lengths.variable)


@dataclass(frozen=True)
class View:
    #: From a store it is read only where it is indexed, and `top_time` is left as numbers.
    dataset: xr.Dataset
    stored: StoredResult | None = None
    #: The position that was chosen along each dimension that the dataset no longer has.
    chosen: Mapping[str, int] = field(default_factory=dict)
    #: Those choices in words.
    captions: tuple[str, ...] = ()
    #: With a covariate, the climates along the dimension `climate`. That stays when one is chosen
    #: and is in no caption, since some variables hold for every climate.
    climates: tuple[Climate, ...] = ()
    #: The climate that a rarity compares the others with, if it is known.
    reference: Climate | None = None
    #: The box that it was cut to. Its sites are then not at the positions that `stored` has.
    bbox: Edges | None = None

    @classmethod
    def of(cls, result: Result, selection: Selection, *, every_climate: bool = False) -> Self:
        """With `every_climate`, a choice of climate is left to the caller."""
        if isinstance(result, xr.Dataset):
            result = with_decoded_durations(result)
            is_one = "duration" in result.coords and "duration" not in result.dims
            captions = (f"duration {wording.label(result['duration'])}",) if is_one else ()
            return cls(result, captions=captions)._narrowed(selection, every_climate)
        is_derived = kind_of(result) in ("rarity", interpolated.KIND)
        stored = None if is_derived else StoredResult(result)
        dataset = open_undecoded(stored.output if stored else Output.open(result))
        return cls(with_decoded_durations(dataset), stored)._narrowed(selection, every_climate)

    @cached_property
    def places(self) -> Places:
        # A rarity has a status for each climate.
        return Places.of(self.dataset.isel(climate=0, drop=True) if self.climates else self.dataset)

    @cached_property
    def options(self) -> Options:
        return options_of(self.dataset)

    @cached_property
    def selected(self) -> xr.Variable | None:
        """Whether each site is inside the box and the mask, unless they all are."""
        return selected_sites(self.dataset)

    @property
    def is_interpolated(self) -> bool:
        """Whether the sites are places between gauges, which have levels but no record."""
        return interpolated.is_interpolated(self.dataset)

    @property
    def made_by(self) -> str:
        """How the levels were found, in a word or two."""
        return "kriged from gauges" if self.is_interpolated else f"method {self.options.method}"

    @property
    def layers(self) -> list[str]:
        """The dimensions, such as duration or member, along which the same places repeat."""
        others = (*self.places.dims, *self.climate_dims)
        return [str(dim) for dim in self.dataset["status"].dims if dim not in others]

    @property
    def climate_dims(self) -> list[str]:
        return ["climate"] if self.climates else []

    @property
    def flag_words(self) -> dict[Status, str]:
        return plain_words(has_covariate=bool(self.options.covariate))

    @property
    def site_variables(self) -> list[str]:
        """The variables that make a map: all but the top events and the regions' priors."""
        known = {*SITE_VARIABLES, "return_period", interpolated.DISTANCE, SHARE, ADJUSTMENT}
        if self.options.covariate:
            known |= (climate_schema.SITE_VARIABLES | climate_schema.RARITY_TYPES.keys()) - {
                "annual_extreme"
            }
        return sorted(
            str(name)
            for name, data in self.dataset.data_vars.items()
            if name in known and "rank" not in data.dims
        )

    def variable(self, name: str | None) -> xr.DataArray:
        """One of those: by default the levels, or the periods that `rarity` found."""
        known = self.site_variables
        name = name or ("return_level" if "return_level" in known else "return_period")
        if name not in known:
            raise InputError(
                f"There is no map of {name!r}. Give `--var` one of: {', '.join(known)}."
                + suggestion(name, known)
            )
        return self.dataset[name]

    def first_layer(self, *, but: str | None = None) -> Self:
        """The first entry of each layer that is still to be chosen, with a warning."""
        view = self
        for dim in (dim for dim in self.layers if dim != but):
            view = view._taken(dim, 0)
            if (size := self.dataset.sizes[dim]) > 1:
                flag = "`--duration`" if dim == "duration" else f"`--select {dim}=LABEL`"
                warn(f"Showing {view.captions[-1]}, the first of {size}. Choose with {flag}.")
        return view

    def climate_position(self, text: str | None = None) -> int:
        """Find the climate that was asked for or else, with a warning, the usual one."""
        if text is not None:
            return find_climate(self.climates, text)
        position = usual_climate(self.dataset, self.climates)
        if (count := len(self.climates)) > 1:
            name = self.climates[position].name
            warn(f"Showing the {name}, one of {count}. Choose with `--select climate=VALUE`.")
        return position

    def in_climate(self, position: int) -> Self:
        one = slice(position, position + 1)
        return replace(self, dataset=self.dataset.isel(climate=one), climates=self.climates[one])

    def near_periods(self, wanted: Sequence[float]) -> Self:
        """Keep only the periods that are nearest to those."""
        gaps = np.abs(np.log(self.dataset["return_period"].values[:, None] / np.array(wanted)))
        return replace(self, dataset=self.dataset.isel(return_period=np.unique(gaps.argmin(0))))

    def thinned(self, most_sites: int) -> tuple[Self, int]:
        """Every n-th site along each dimension of the places, with the least n that will do."""
        sizes, step = self.places.sizes, 1
        while math.prod(math.ceil(size / step) for size in sizes.values()) > max(most_sites, 1):
            step += 1
        if step == 1:
            return self, 1
        # Sites that are known only by their positions must keep them.
        numbered = {dim: np.arange(size) for dim, size in sizes.items() if dim not in self.dataset}
        every = {dim: slice(None, None, step) for dim in sizes}
        return replace(self, dataset=self.dataset.assign_coords(numbered).isel(every)), step

    def slabs(self) -> Iterator[dict[str, slice]]:
        """Runs of sites, in order, that are each small enough to read at once."""
        places = self.places
        depth = self.variable(None).size / math.prod(places.shape)
        size = grown((1,) * len(places.shape), places.shape, _VALUES_PER_SLAB / depth)
        for _, box in cells(whole_box(places.shape), size):
            yield dict(zip(places.dims, box, strict=True))

    def one_site(self, site: str | None, at: tuple[float, float] | None) -> Self:
        places = self.places
        if site is None and at is None and math.prod(places.shape) > 1:
            raise InputError(
                "Curves are for one site. Choose it with `--site ID` or `--at LAT,LON`."
            )
        flat = self._named(site) if site is not None else self._nearest(at) if at else 0
        index = tuple(int(i) for i in np.unravel_index(flat, places.shape))
        lat, lon = (degrees[index] for degrees in places.degrees)
        where = "" if np.isnan(lat) else f"{wording.latitude(lat)} {wording.longitude(lon)}"
        positions = dict(zip(places.dims, index, strict=True))
        view = self.first_layer(but="duration")
        captions = (*filter(None, (places.label(index), where)), *view.captions)
        dataset, chosen = view.dataset.isel(positions), {**view.chosen, **positions}
        if (selected := selected_sites(dataset)) is not None:
            if not selected.all():
                raise InputError(
                    f"The site {', '.join(captions)} is outside the box or the mask of the run, so "
                    "it has no level. Choose a site inside."
                )
            dataset = dataset.drop_vars(SELECTED)
        climates = view.climates
        if climates and "site_climate" in dataset:
            climates = tuple(map(Climate.at_site, climates, dataset["site_climate"].values))
        return replace(view, dataset=dataset, chosen=chosen, captions=captions, climates=climates)

    def _named(self, site: str) -> int:
        known = [
            texts.ravel() for texts in (self.places.ids, self.places.names) if texts is not None
        ]
        if not known:
            raise InputError(
                "These sites have no ids for `--site`. Choose one with `--at LAT,LON`."
            )
        for texts in known:
            if len(found := np.flatnonzero(texts == site)) == 1:
                return int(found[0])
            if len(found):
                raise InputError(f"{len(found)} sites are called {site!r}. Use an id, or `--at`.")
        candidates = np.concatenate([texts[:20_000] for texts in known]).tolist()
        close = difflib.get_close_matches(site, candidates) or candidates[:3]
        raise InputError(
            f"There is no site {site!r}. Give `--site` one such as: {', '.join(close)}."
        )

    def _nearest(self, at: tuple[float, float]) -> int:
        lat, lon = self.places.degrees
        if np.isnan(lat).all():
            raise InputError(
                "The sites have no latitude and longitude, so `--at` cannot find one. "
                "Use `--site ID`, or `--select` with a label for each dimension."
            )
        flat = int(Locator(self.places).find(np.array(at[:1]), np.array(at[1:]))[0])
        if flat < 0:
            raise InputError(
                f"`--at {at[0]:g},{at[1]:g}` is outside the grid, whose latitudes run from "
                f"{np.nanmin(lat):g} to {np.nanmax(lat):g} and longitudes from {np.nanmin(lon):g} "
                f"to {np.nanmax(lon):g}. Give a place inside it, as LAT,LON."
            )
        distance = float(distance_km(at, (lat.flat[flat], lon.flat[flat])))
        if distance > _FAR_KM and not self.places.is_grid:
            warn(f"The nearest site is {distance:,.0f} km from {at[0]:g},{at[1]:g}.")
        return flat

    def _narrowed(self, selection: Selection, every_climate: bool) -> Self:
        view = replace(self, dataset=with_periods(self.dataset, selection.periods))
        view = view._with_climates() if self.options.covariate else view
        choices = view.variable(None) if view.climates else self.dataset["status"]
        for dim, text in selection.labels.items():
            if dim in choices.coords and not choices[dim].ndim and dim != "climate":
                # It has been selected already, so it need only be the one that is asked for.
                position_of(choices[dim].expand_dims(dim), dim, text)
            elif dim not in view.climate_dims:
                view = view._taken(dim, position_of(choices, dim, text))
            elif not every_climate:
                view = view.in_climate(view.climate_position(text))
        if isinstance(selection, AreaOptions) and (edges := selection.bbox):
            return replace(view, dataset=cropped(view.dataset, view.places, edges), bbox=edges)
        return view

    def _with_climates(self) -> Self:
        dataset = with_climate_axis(self.dataset)
        if "climate" not in dataset.dims:
            return self
        climates, reference = climates_of(dataset), reference_climate(dataset)
        return replace(self, dataset=dataset, climates=climates, reference=reference)

    def _taken(self, dim: str, position: int) -> Self:
        caption = f"{dim} {wording.label(self.dataset[dim].values[position])}"
        return replace(
            self,
            dataset=self.dataset.isel({dim: position}),
            chosen={**self.chosen, dim: position},
            captions=(*self.captions, caption),
        )
