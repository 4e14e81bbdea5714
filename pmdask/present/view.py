"""A result, narrowed to the part that a plot, a report or an export shows."""

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pmdask.common.boxes import cells, grown, whole_box
from pmdask.errors import InputError, suggestion, warn
from pmdask.options import Options
from pmdask.present import wording
from pmdask.present.geography.locator import Locator, distance_km
from pmdask.present.geography.places import Places
from pmdask.present.options import Selection
from pmdask.result.forms import Result, kind_of
from pmdask.result.reader import StoredResult, open_undecoded
from pmdask.result.schema import SITE_VARIABLES, options_of
from pmdask.storage.output import Output

_FAR_KM = 50
_VALUES_PER_SLAB = 2**19


@dataclass(frozen=True)
class View:
    #: From a store it is read only where it is indexed, and `top_time` is left as numbers.
    dataset: xr.Dataset
    stored: StoredResult | None = None
    #: The position that was chosen along each dimension that the dataset no longer has.
    chosen: Mapping[str, int] = field(default_factory=dict)
    #: Those choices in words.
    captions: tuple[str, ...] = ()

    @classmethod
    def of(cls, result: Result, selection: Selection) -> Self:
        if isinstance(result, xr.Dataset):
            is_one = "duration" in result.coords and "duration" not in result.dims
            captions = (f"duration {wording.label(result['duration'])}",) if is_one else ()
            return cls(result, captions=captions)._narrowed(selection)
        stored = None if kind_of(result) == "rarity" else StoredResult(result)
        dataset = open_undecoded(stored.output if stored else Output.open(result))
        if "duration" in dataset.dims:
            lengths = xr.decode_cf(dataset[["duration"]].reset_coords(drop=True))["duration"]
            dataset = dataset.assign_coords(duration=lengths.variable.to_base_variable())
        return cls(dataset, stored)._narrowed(selection)

    @cached_property
    def places(self) -> Places:
        return Places.of(self.dataset)

    @cached_property
    def options(self) -> Options:
        return options_of(self.dataset)

    @property
    def layers(self) -> list[str]:
        """The dimensions, such as duration or member, along which the same places repeat."""
        return [str(dim) for dim in self.dataset["status"].dims if dim not in self.places.dims]

    @property
    def site_variables(self) -> list[str]:
        """The variables that make a map: all but the top events and the regions' priors."""
        return sorted(
            str(name)
            for name, data in self.dataset.data_vars.items()
            if name in {*SITE_VARIABLES, "return_period"} and "rank" not in data.dims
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
        return replace(view, dataset=dataset, chosen=chosen, captions=captions)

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

    def _narrowed(self, selection: Selection) -> Self:
        view = replace(self, dataset=with_periods(self.dataset, selection.periods))
        for dim, text in selection.labels.items():
            view = view._taken(dim, position_of(self.dataset["status"], dim, text))
        return view

    def _taken(self, dim: str, position: int) -> Self:
        caption = f"{dim} {wording.label(self.dataset[dim].values[position])}"
        return replace(
            self,
            dataset=self.dataset.isel({dim: position}),
            chosen={**self.chosen, dim: position},
            captions=(*self.captions, caption),
        )


def with_periods(dataset: xr.Dataset, periods: tuple[float, ...] | None) -> xr.Dataset:
    if "return_period" in dataset.coords and not dataset["return_period"].ndim:
        dataset = dataset.expand_dims("return_period").assign(
            {
                name: data.variable
                for name, data in dataset.data_vars.items()
                if name not in ("return_level", "level_lower", "level_upper")
            }
        )
    if not periods:
        return dataset
    if "return_period" not in dataset.dims:
        raise InputError("This result has no periods to choose from. Leave out `--periods`.")
    held: list[Any] = dataset["return_period"].values.tolist()
    if absent := [period for period in periods if period not in held]:
        raise InputError(
            f"The result has no period {absent[0]:g}. Give `--periods` some of "
            f"{','.join(map(wording.label, held))}, or add it with `pmdask update OUT --periods …`."
        )
    return dataset.isel(return_period=[held.index(period) for period in periods])


def position_of(data: xr.DataArray | xr.Dataset, dim: str, text: str) -> int:
    """Where a label is along a dimension. One with no coordinate counts from 0."""
    if dim not in data.dims or dim == "return_period":
        dims = ", ".join(str(name) for name in data.dims if name != "return_period")
        raise InputError(
            f"There is no {dim!r} to choose. Leave it out; the dimensions are: {dims or 'none'}."
            + suggestion(dim, set(data.dims) - {"return_period"})
        )
    coordinate = data[dim]
    labels = [wording.label(value) for value in coordinate.values]
    if text in labels:
        return labels.index(text)
    if coordinate.dtype.kind in "iuf":
        try:
            return int(np.flatnonzero(np.isclose(coordinate, float(text), rtol=1e-6, atol=0))[0])
        except (ValueError, IndexError):
            pass
    listed = ", ".join(labels[:12]) + (", …" if len(labels) > 12 else "")
    raise InputError(f"The result has no {dim} {text}. Choose one of: {listed}.")
