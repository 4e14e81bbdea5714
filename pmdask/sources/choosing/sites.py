"""Combine `--select`, `--bbox` and `--mask` into the part of a record that is run."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pmdask.common.arrays import Integers
from pmdask.errors import InputError, suggestion
from pmdask.options import Options
from pmdask.sources.cf.record import Record
from pmdask.sources.choosing.geography import Geography
from pmdask.sources.choosing.labels import positions_of
from pmdask.sources.choosing.masks import Mask, inside_mask
from pmdask.sources.choosing.rectangle import cut, enclosing
from pmdask.sources.covariates.placing import member_text

_TIME_NAMES = {"time", "times", "valid_time", "date", "year", "t"}


@dataclass(frozen=True)
class SiteChoice:
    #: For each site dimension that is cut, and for the combined one if members are selected, the
    #: stored positions that are kept, in the order that the result has.
    indices: dict[str, Integers]
    #: The dimensions of which one label was selected. They are scalar coordinates of `record`.
    dropped: tuple[str, ...]
    #: On the sites of `record`: False outside the box or the mask. None if all are inside.
    inside: NDArray[np.bool_] | None
    record: Record


def choose_sites(
    record: Record, options: Options, select: Mapping[str, str], mask: Mask | None
) -> SiteChoice:
    geography = Geography.of_record(record)
    selected = _selected(record, options, select)
    members = selected.pop(options.combine, None) if record.members and options.combine else None
    dropped = tuple(
        dim
        for dim in record.sites
        if len(selected.get(dim, ())) == 1 and dim not in geography.horizontal_dims
    )
    indices, inside = dict(selected), _inside(geography, record, options, mask, selected)
    if inside is not None:
        for dim, run in enclosing(inside, geography).items():
            indices[dim] = run[np.isin(run, selected[dim])] if dim in selected else run
    indices = {
        dim: indices[dim]
        for dim, size in record.sites.items()
        if dim in dropped or (dim in indices and not np.array_equal(indices[dim], range(size)))
    }
    sizes = {dim: len(indices.get(dim, range(size))) for dim, size in record.sites.items()}
    sites = {dim: size for dim, size in sizes.items() if dim not in dropped}
    scalars = dict.fromkeys(dropped, 0)
    coords = cut(record.coords, indices, geography).isel(scalars, missing_dims="ignore")
    narrowed, kept = replace(record, sites=sites, coords=coords), None
    if inside is not None:
        inside = inside.isel(indices, missing_dims="ignore").set_dims(sizes).isel(scalars)
        kept = None if inside.values.all() else np.array(inside.values)
    if members is not None:
        indices[str(options.combine)] = members
        narrowed = replace(narrowed, members=tuple(record.members[i] for i in members))
    return SiteChoice(indices, dropped, kept, narrowed)


def _inside(
    geography: Geography,
    record: Record,
    options: Options,
    mask: Mask | None,
    selected: Mapping[str, Integers],
) -> xr.Variable | None:
    """Whether each site meets all the options, on the dimensions along which that varies."""
    tests = {}
    if options.bbox:
        tests["--bbox"] = geography.in_box(options.bbox)
    if mask is not None:
        tests["--mask"] = inside_mask(mask, geography, record.sites)
    if not tests:
        return None
    inside = xr.Variable((), True)
    for test in tests.values():
        inside = inside & test
    for dim in selected.keys() & set(inside.dims):
        inside = inside & xr.Variable(dim, np.isin(np.arange(record.sites[dim]), selected[dim]))
    if not inside.any():
        flags = " and ".join(f"`{flag}`" for flag in [*tests, *(["--select"] if selected else [])])
        raise InputError(
            f"{flags} have no site in common.{geography.extent()} Widen one, or leave it out."
        )
    return inside


def _selected(record: Record, options: Options, select: Mapping[str, str]) -> dict[str, Integers]:
    """The positions along each dimension that have all the labels that were asked for."""
    selected: dict[str, Integers] = {}
    known = _selectable(record, options) if select else {}
    for name, text in select.items():
        if name not in known:
            raise _unknown_name(name, known, options)
        if not known[name].ndim:
            # The source holds only one, which need only be the one that is asked for.
            positions_of(known[name].set_dims([name]), name, text)
            continue
        dim, found = str(known[name].dims[0]), positions_of(known[name], name, text)
        selected[dim] = np.intersect1d(selected.get(dim, found), found)
        if not len(selected[dim]):
            raise InputError(
                f"No {dim} has both the {name} {text} and the other labels that `--select` gives. "
                "Leave one of them out."
            )
    return selected


def _selectable(record: Record, options: Options) -> dict[str, xr.Variable]:
    """Each name that `--select` takes, with its labels. A bare dimension counts from 0."""
    known = {dim: xr.Variable(dim, np.arange(size)) for dim, size in record.sites.items()}
    for name, variable in record.coords.variables.items():
        is_mapping = str(name) in record.attrs.get("grid_mapping", "").replace(":", " ").split()
        if variable.ndim <= 1 and set(variable.dims) <= set(record.sites) and not is_mapping:
            known[str(name)] = variable.to_base_variable()
    if options.combine and record.members:
        labels = np.array([member_text(text) for text in record.members])
        with suppress(ValueError):
            labels = np.asarray(pd.to_numeric(labels))
        known[options.combine] = xr.Variable((options.combine,), labels)
    return known


def _unknown_name(name: str, known: Mapping[str, xr.Variable], options: Options) -> InputError:
    if name == options.time or name.lower() in _TIME_NAMES:
        return InputError(
            "`--select` does not choose times. Use `--start` and `--end`, or `--months`."
        )
    if name in ("duration", (options.duration_dim or "").split(":")[0]):
        return InputError("`--select` does not choose durations. Use `--durations`.")
    return InputError(
        f"The sites have no dimension or one-dimensional coordinate {name!r}. Give `--select` one "
        f"of: {', '.join(known) or 'none'}." + suggestion(name, known)
    )
