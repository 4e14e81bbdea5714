"""CSV, with a row for each site, climate and period, and GeoJSON, with a point for each site."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
from pyarrow import csv

from pmdask.common.arrays import Array
from pmdask.errors import InputError
from pmdask.present import wording
from pmdask.present.climates import COMPARISONS, covariate_name, design_life
from pmdask.present.geography.axes import wrapped
from pmdask.present.slopes import slope_units
from pmdask.present.view import CONVERSION, View
from pmdask.sources.narrowing import SELECTED
from pmdask.status import Status

Columns = dict[str, xr.Variable]

_FIRST = ("return_level", "level_lower", "level_upper")
#: These only set a flag. They stay in the source's units, which need not be those of the levels.
_LEFT_OUT = ("left_out_max", "left_out_min")
#: This is no column: it says which sites have a row.
_INSIDE = "<inside>"
#: A spreadsheet runs a cell that starts so as a formula, unless an apostrophe comes first.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def write_csv(view: View, path: Path) -> None:
    by_period = ["return_period"] if "return_period" in view.dataset.dims else []
    conversion = view.dataset.attrs.get(CONVERSION)
    unsaid = [conversion]
    with path.open("wb") as file:
        for slab in _slabs(view):
            table = _table(slab, [*view.places.dims, *view.layers, *view.climate_dims, *by_period])
            if conversion:
                # CSV has no place for a note, so the first row holds it.
                notes, unsaid = unsaid[: len(table)], unsaid[len(table) :]
                blanks = pa.nulls(len(table) - len(notes), pa.string())
                column = pa.concat_arrays([pa.array(notes, pa.string()), blanks])
                table = table.append_column(CONVERSION, column)
            columns = [_as_inert_text(column) for column in table.columns]
            names = _as_inert_text(pa.array(table.column_names)).to_pylist()
            options = csv.WriteOptions(include_header=not file.tell())
            csv.write_csv(pa.table(columns, names=names), file, options)


def write_geojson(view: View, path: Path) -> None:
    places = view.places
    if not places.is_located:
        raise InputError(
            "The sites have no latitude and longitude, so GeoJSON could not place them. "
            "Use .csv, or run a table with `--stations FILE`."
        )
    lat, lon = places.latitude or "latitude", places.longitude or "longitude"
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        separator = "\n"
        for slab in _slabs(view):
            dims = [*places.dims, *view.layers, *view.climate_dims]
            table = _table(_periods_side_by_side(slab), dims)
            north = table[lat].cast(pa.float64()).to_numpy()
            east = wrapped(table[lon].cast(pa.float64()).to_numpy())
            rows = (row for batch in table.to_batches(4096) for row in batch.to_pylist())
            for row, x, y in zip(rows, east.tolist(), north.tolist(), strict=True):
                is_placed = math.isfinite(x) and abs(y) <= 90
                point = {"type": "Point", "coordinates": [x, y]} if is_placed else None
                feature = {"type": "Feature", "geometry": point, "properties": row}
                file.write(separator + json.dumps(feature, ensure_ascii=False, allow_nan=False))
                separator = ",\n"
        conversion = view.dataset.attrs.get(CONVERSION)
        note = f', "{CONVERSION}": {json.dumps(conversion)}' if conversion else ""
        file.write(f"\n]{note}}}\n")


def _slabs(view: View) -> Iterator[Columns]:
    """The variables on the sites and their coordinates, in the order of the columns."""
    places, dataset, status = view.places, view.dataset, view.dataset["status"]
    on_sites = [name for name in view.site_variables if name not in (*_FIRST, "status")]
    # A rarity's period comes before the variables that compare it between climates.
    on_sites.sort(key=lambda name: name in COMPARISONS)
    main = view.variable(None)
    known = {str(name): variable for name, variable in main.coords.variables.items()}
    known |= {str(dim): main[dim].variable for dim in main.dims}
    if places.crs and not places.latitude:
        degrees = zip(("latitude", "longitude"), places.degrees, strict=True)
        known |= {name: xr.Variable(places.dims, values) for name, values in degrees}
    known.pop(status.attrs.get("grid_mapping", "").split(":")[0], None)
    of_climate = ("covariate", "climate", "climate_year") if view.climates else ()
    if view.climates:
        known["covariate"] = xr.Variable((), covariate_name(dataset))
    last = (*view.layers, "duration", *of_climate, "return_period")
    labels = dict.fromkeys([*places.dims, *(name for name in known if name not in last), *last])
    columns = {name: known[name] for name in labels if name in known and name not in _LEFT_OUT}
    if view.selected is not None:
        del columns[SELECTED]
        columns[_INSIDE] = view.selected
    columns |= {name: dataset[name].variable for name in _FIRST if name in dataset}
    if "units" in main.attrs:
        columns["units"] = xr.Variable((), main.attrs["units"])
    notes = _notes(view) if view.climates else {}
    for name in [*on_sites, "status"]:
        columns[name] = dataset[name].variable
        columns |= {key: xr.Variable((), note) for key, note in notes.get(name, {}).items()}
    for slab in view.slabs():
        yield {name: v.isel(slab, missing_dims="ignore").compute() for name, v in columns.items()}


def _notes(view: View) -> dict[str, dict[str, Any]]:
    """The constant columns that follow a variable, and say what its numbers mean."""
    dataset, reference = view.dataset, view.reference
    notes: dict[str, dict[str, Any]] = {}
    if "design_level" in dataset:
        notes["design_level"] = {"design_life": design_life(dataset)}
    if "trend_slope" in dataset:
        notes["trend_slope"] = {"trend": view.options.trend, "slope_units": slope_units(dataset)}
    if "intensity_change" in dataset:
        units = dataset["intensity_change"].attrs.get("units", "")
        notes["intensity_change"] = {"intensity_change_units": units}
    notes["ratio_limit"] = {"reference_climate": reference.value if reference else np.nan}
    return notes


def _periods_side_by_side(slab: Columns) -> Columns:
    columns = {}
    for name, variable in slab.items():
        if "return_period" not in variable.dims:
            columns[name] = variable
        elif name != "return_period":
            for index, period in enumerate(slab["return_period"].values):
                columns[f"{name}_{wording.label(period)}"] = variable.isel(return_period=index)
    return columns


def _table(slab: Columns, dims: list[str]) -> pa.Table:
    sizes = {dim: slab[dim].size for dim in dims}

    def column(variable: xr.Variable, values: Array) -> pa.Array:
        positions = xr.Variable(variable.dims, np.arange(variable.size).reshape(variable.shape))
        return _arrow(values.ravel()).take(positions.set_dims(sizes).values.ravel())

    columns = {name: column(v, v.values) for name, v in slab.items()}
    status = slab["status"]
    kinds, kind_of = np.unique(status.values, return_inverse=True)
    words = [" ".join(str(flag.name).lower() for flag in Status(int(kind))) for kind in kinds]
    columns["flags"] = column(status, np.array(words, object)[kind_of.ravel()])
    inside = columns.pop(_INSIDE, None)
    return pa.table(columns) if inside is None else pa.table(columns).filter(inside)


def _arrow(values: Array) -> pa.Array:
    if values.dtype.kind == "f":
        # By way of text, a single-precision 50.1 does not become 50.099998.
        exact = values.astype(str).astype(float) if values.dtype == np.float32 else values
        return pa.array(exact, mask=~np.isfinite(values))
    if values.dtype.kind in "biu":
        return pa.array(values)
    spell = wording.label if values.dtype.kind == "m" else str
    return pa.array([spell(value) for value in values], pa.string())


def _as_inert_text(column: pa.Array) -> pa.Array:
    is_text = pa.types.is_string(column.type)
    return pc.replace_substring_regex(column, _FORMULA, r"'\1") if is_text else column
