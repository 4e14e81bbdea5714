"""Cut a result to a box of degrees, as `pmdask run --bbox` cuts an archive."""

from functools import partial

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.present.geography.places import Places
from pmdask.present.lazy import changed
from pmdask.sources.choosing.geography import Edges, Geography, box_text
from pmdask.sources.choosing.rectangle import cut, enclosing
from pmdask.sources.narrowing import SELECTED
from pmdask.status import Status

#: These describe a site's climate, whether or not it has a level.
_NEVER_BLANK = ("covariate", "site_climate")


def selected_sites(dataset: xr.Dataset) -> xr.Variable | None:
    """Whether each site is inside the box and the mask, unless they all are."""
    flags = dataset.coords.variables.get(SELECTED)
    if flags is None or flags.dtype != np.int8:
        return None
    return flags.to_base_variable().compute() != 0


def cropped(dataset: xr.Dataset, places: Places, edges: Edges) -> xr.Dataset:
    status = dataset["status"]
    dims, mapping = list(map(str, status.dims)), status.attrs.get("grid_mapping", "")
    geography = Geography.of(status.coords.variables, dims, mapping)
    inside = geography.in_box(edges)
    if (selected := selected_sites(dataset)) is not None:
        inside = inside & selected
    if not inside.any():
        raise InputError(
            f"All the sites within `--bbox {box_text(edges)}` are outside the box or the mask of "
            "the run, so they have no levels. Give another box."
        )
    indices = enclosing(inside, geography)
    # Sites that are known only by their positions must keep them.
    numbered = {dim: np.arange(size) for dim, size in places.sizes.items() if dim not in dataset}
    part = cut(dataset.assign_coords(numbered), indices, geography)
    part.attrs, inside = dict(dataset.attrs), inside.isel(indices)
    if inside.all():
        return part.drop_vars([SELECTED] if selected is not None else [])
    blanked = {
        name: changed(data.variable, partial(_blanked, fill=fill), inside)
        for name, data in part.data_vars.items()
        if set(inside.dims) <= set(data.dims) and (fill := _blank_value(data)) is not None
    }
    meaning = {
        "long_name": "whether the site is inside the chosen area",
        "flag_values": np.array([0, 1], np.int8),
        "flag_meanings": "outside inside",
    }
    flags = xr.Variable(inside.dims, inside.values.astype(np.int8), meaning)
    return part.assign(blanked).assign_coords({SELECTED: flags})


def _blank_value(data: xr.DataArray) -> float | None:
    """What a run stores at a site that has no data, or None if the variable is left alone."""
    # In some calendars a missing date would be read back as 1970.
    has_no_missing_date = data.name == "top_time" and "comment" in data.attrs
    if data.name in _NEVER_BLANK or has_no_missing_date or data.dtype.kind not in "iuf":
        return None
    if data.name == "status":
        return int(Status.NO_DATA)
    return np.nan if data.dtype.kind == "f" and data.name != "record_length" else 0


def _blanked(values: xr.Variable, inside: xr.Variable, fill: float) -> xr.Variable:
    return values.where(inside, fill)
