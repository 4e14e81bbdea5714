"""What a result takes over from its source: the sites, their coordinates, and the units."""

import json
import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pmdask.common import limits
from pmdask.common.arrays import Array
from pmdask.common.units.converting import are_equal
from pmdask.errors import InputError, suggestion
from pmdask.options import NO_COVARIATE, YEAR_COVARIATE, Options
from pmdask.sources.cf import wrf
from pmdask.sources.cf.coordinates import (
    direction_of,
    in_degrees,
    is_place,
    places_along_time,
    site_variables,
)
from pmdask.sources.cf.coordinates import plain_coordinate as plain_coordinate
from pmdask.sources.cf.labels import same_labels as same_labels
from pmdask.sources.cf.stamps import stamp_dims
from pmdask.sources.cf.time_axis import DATE_LABELS, holds_dates, time_names
from pmdask.sources.cf.wrf import refuse_bucket

_LEVEL_NAMES = {"height", "level", "plev", "lev", "depth"}
_LINKS = ("bounds", "climatology", "coordinates", "ancillary_variables")


@dataclass(frozen=True)
class Record:
    name: str
    #: The sizes of the result's site dimensions, in the source's order.
    sites: dict[str, int]
    #: Every variable that says where or what the sites are.
    coords: xr.Dataset
    #: Those of `units`, `long_name` and `grid_mapping` that the variable has.
    attrs: dict[str, str]
    #: The labels along the combined dimension.
    members: tuple[str, ...]
    dtype: np.dtype
    packing_step: float | None
    #: The durations that are taken from the source, if it holds maxima by duration.
    durations: tuple[str, ...] = ()
    #: Whether a valid range may remove some of the values.
    has_range: bool = False
    #: What was converted or assumed, in sentences to say once for the whole source.
    cautions: tuple[str, ...] = ()

    @property
    def scan_shape(self) -> tuple[int, ...]:
        """The shape that is scanned: any members, which are summarised apart, then the sites."""
        return (*([len(self.members)] if self.members else []), *self.sites.values())

    def descriptions(self) -> str:
        """The attributes that a result inherits, such as those of its map projection."""
        attributes = {str(name): v.attrs for name, v in self.coords.variables.items()}
        return json.dumps([self.attrs, attributes], sort_keys=True, default=str)

    def regions(self, name: str | None) -> tuple[NDArray[np.int32], Array]:
        """Each site's region number, -1 where it has no label, and the regions' labels."""
        shape = tuple(self.sites.values())
        if name is None:
            return np.broadcast_to(np.int32(0), shape), np.array(["all"])
        if name not in (known := list(map(str, self.coords.variables))):
            raise InputError(
                f"There is no variable {name!r} on the sites to take regions from. Give "
                f"`--regions` one that has no time axis, such as: {', '.join(known)}."
                + suggestion(name, known)
            )
        labels = self.coords.variables[name].set_dims(self.sites).values.reshape(-1)
        labels = labels.astype(str) if labels.dtype.kind == "S" else labels
        codes, names = pd.factorize(pd.Series(labels).replace("", None), sort=True)
        if not len(names):
            raise InputError(f"{name} labels no site. Choose another variable for `--regions`.")
        is_number = labels.dtype.kind in "biuf"
        return codes.astype(np.int32).reshape(shape), np.array(names, None if is_number else str)


def choose_variable(dataset: xr.Dataset, options: Options) -> str:
    covariate = None if options.covariate in (YEAR_COVARIATE, NO_COVARIATE) else options.covariate
    is_named = options.var in dataset.variables and not holds_dates(dataset.variables[options.var])
    if is_named and options.var != covariate:
        return str(options.var)
    candidates = series_names(dataset, options.time)
    if is_named or (not options.var and candidates == [covariate]):
        raise covariate_is_series(str(covariate))
    candidates = [name for name in candidates if name != covariate]
    listed = ", ".join(candidates or map(str, dataset.data_vars)) or "none"
    if options.var:
        raise InputError(
            f"There is no series {options.var!r}. Give `--var` one of: {listed}."
            + suggestion(options.var, candidates)
        )
    if len(candidates) > 1:
        raise InputError(f"Several variables have a time axis: {listed}. Choose one with `--var`.")
    if not candidates:
        raise InputError(
            f"No variable has {f'the axis {options.time!r}' if options.time else 'a time axis'}. "
            f"Name the axis with `--time`; the dimensions are: {', '.join(map(str, dataset.dims))}."
            + suggestion(options.time or "", dataset.dims)
        )
    return candidates[0]


def covariate_is_series(name: str) -> InputError:
    return InputError(
        f"The covariate {name} is the series itself. Give `--covariate` another variable, a file "
        "or the word year."
    )


def series_names(dataset: xr.Dataset, time: str | None = None) -> list[str]:
    """The variables that run along time and do not merely describe another."""
    linked = {
        name
        for variable in dataset.variables.values()
        for link in _LINKS
        for name in str(variable.attrs.get(link, "")).split()
    }
    axis = stamp_dims(dataset.variables[time]) if time in dataset.variables else (time,)
    return sorted(
        str(name)
        for name, data in dataset.data_vars.items()
        if data.dtype.kind in "iuf"
        and name not in {*linked, time}
        and not (name in DATE_LABELS and data.ndim == 1)
        and not re.search(r"_(bnds|bounds)$", str(name))
        and not holds_dates(data.variable)
        and (set(axis) <= set(data.dims) if time else time_names(dataset, data.dims))
    )


def describe(
    dataset: xr.Dataset,
    name: str,
    time_dim: str,
    options: Options,
    dtype: np.dtype,
    packing_step: float | None,
    duration_dim: str | None = None,
    durations: tuple[str, ...] = (),
) -> Record:
    variable, others = dataset.variables[name], (time_dim, duration_dim)
    sites = {str(dim): size for dim, size in variable.sizes.items() if dim not in others}
    if empty := [dim for dim, size in sites.items() if not size]:
        raise InputError(f"The dimension {empty[0]} is empty, so there are no sites. Check it.")
    if options.deaccumulate:
        refuse_bucket(dataset, name)
    members: tuple[str, ...] = ()
    if options.combine:
        if options.combine not in sites:
            raise InputError(
                f"{name} has no dimension {options.combine!r} to combine. "
                f"Give `--combine` one of: {', '.join(sites) or 'none'}."
                + suggestion(options.combine, sites)
            )
        limits.MEMBERS.check(sites[options.combine], f"{name} has", "Check `--combine`.")
        members = tuple(map(str, dataset[options.combine].values.tolist()))
        if len(set(members)) < sites.pop(options.combine):
            members = tuple(map(str, range(len(members))))
    described = {**variable.encoding, **variable.attrs}
    attrs = {key: str(described[key]) for key in ("units", "long_name") if key in described}
    mappings = re.findall(r"(\S+):", mapping := str(described.get("grid_mapping", "")))
    mappings = mappings or mapping.split()
    if not mappings:
        mappings = [str(n) for n, v in dataset.variables.items() if "grid_mapping_name" in v.attrs]
        mapping, mappings = (mappings[0], mappings) if len(mappings) == 1 else ("", [])
    if mappings and set(mappings) <= set(dataset.variables):
        attrs["grid_mapping"] = mapping
    wanted = {*mappings, options.regions, *str(variable.attrs.get("coordinates", "")).split()}
    coords, cautions = _coordinates(dataset.drop_vars(name), time_dim, set(sites), wanted, mappings)
    if not mappings and wrf.MAPPING in coords:
        attrs["grid_mapping"] = wrf.MAPPING
    facts = (members, np.dtype(dtype), packing_step, durations)
    return Record(name, sites, coords, attrs, *facts, cautions=cautions)


def check_levels(record: Record, options: Options) -> None:
    """Refuse a result of absurd size."""
    levels = math.prod(record.sites.values()) * len(options.periods)
    levels *= max(len(record.durations or options.durations), 1)
    limits.LEVELS.check(levels, "The result would have", "Give fewer `--periods` or `--durations`.")


def check_same_sites(
    old: Record, new: Record, names: tuple[str, str], remedy: str, regions: str | None
) -> None:
    """Refuse to join two records by position unless their labels and units agree."""
    problem = None
    if list(old.sites.items()) != list(new.sites.items()):
        problem = f"its sites are {new.sites}, not {old.sites}"
    elif old.members != new.members:
        problem = f"its members are {list(new.members)}, not {list(old.members)}"
    elif old.durations != new.durations:
        problem = f"its durations are {','.join(new.durations)}, not {','.join(old.durations)}"
    elif not are_equal(old.attrs.get("units"), new.attrs.get("units")):
        problem = f"its units are {new.attrs.get('units')!r}, not {old.attrs.get('units')!r}"
    bounds = {variable.attrs.get("bounds") for variable in old.coords.variables.values()}
    for name, variable in old.coords.variables.items():
        if (
            not problem
            and name not in {regions, *bounds}
            and _identifies_sites(str(name), variable)
        ):
            other = new.coords.variables.get(name)
            if other is None or not same_labels(variable, other):
                problem = f"its coordinate {name} has other values, or another order"
    if problem:
        raise InputError(f"{names[1]} does not match {names[0]}: {problem}. {remedy}")


def _identifies_sites(name: str, variable: xr.Variable) -> bool:
    if is_place(name, variable) or variable.dims == (name,):
        return True
    if not variable.ndim:
        return name.lower() in _LEVEL_NAMES or variable.attrs.get("axis") == "Z"
    return variable.dtype.kind != "f" or bool(direction_of(name, variable))


def _coordinates(
    dataset: xr.Dataset, time_dim: str, dims: set[str], wanted: set[str | None], mappings: list[str]
) -> tuple[xr.Dataset, tuple[str, ...]]:
    variables, cautions = in_degrees(site_variables(dataset, dims, wanted, mappings))
    if not {"north", "east"} <= {direction_of(*entry) for entry in variables.items()}:
        places, moving = places_along_time(dataset, time_dim, dims, wanted)
        places, converted = in_degrees(places)
        cautions += moving + converted
        variables |= places
        grid = {} if mappings else wrf.projected_grid(dataset.attrs, places)
        variables |= grid if grid.keys().isdisjoint(variables) else {}
    # Zarr lists a group's arrays in no fixed order.
    return xr.Dataset(coords={name: variables[name].load() for name in sorted(variables)}), cautions
