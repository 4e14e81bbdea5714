"""Open a GRIB file through cfgrib, one variable at a time, so that it drops or refuses none."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.sources.containers.grib_grids import check_one_grid, geography
from pmdask.sources.containers.grib_messages import (
    ECCODES_LOCK,
    GribArray,
    GribField,
    load_cfgrib,
    message_at,
    scan_fields,
)
from pmdask.sources.containers.parts import FilePart, OpenedFile, lazy_variable
from pmdask.sources.netcdf import slab_shape

_NAMING = ("cfVarName", "shortName", "discipline", "parameterCategory", "parameterNumber")
#: Fields that differ in one of these belong to different variables.
_VARIABLE = ("paramId", "typeOfLevel", "stepType")
#: A field's place in its variable.
_PLACE = ("number", "time", "step", "level:float", "directionNumber", "frequencyNumber")
_GRID = ("gridType", "numberOfPoints", "md5GridSection")
#: These may tell apart two fields that have the same place.
_TELLING = ("stepRange", "bottomLevel", "percentileValue", "upperLimit", "expver", "dataType")


@contextmanager
def open_grib(part: FilePart) -> Iterator[OpenedFile]:
    keys = (*_NAMING, *_VARIABLE, *_PLACE, *_GRID)
    by_name = _variables(scan_fields(part, keys), part.series)
    if part.series == "" and len(by_name) > 1:
        raise InputError(
            f"{part} has several variables: {', '.join(sorted(by_name))}. Choose one with `--var`."
        )
    is_found = part.series in by_name
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    arrays = {}
    with ECCODES_LOCK:
        for name in [str(part.series)] if is_found else by_name:
            fields = _without_repeats(name, by_name[name], must_agree=is_found or not part.series)
            dims, attrs, own, arrays[name] = _described(part, name, fields)
            # Variables may differ in their times, levels or grids, and then each keeps its own.
            new = _renamed_if_different(own, coords, name)
            for old, coordinate in own.items():
                own_dims = [new.get(str(dim), dim) for dim in coordinate.dims]
                coords[new[old]] = xr.Variable(own_dims, coordinate.data, coordinate.attrs)
            attrs["coordinates"] = " ".join(new[old] for old in own if old != "crs")
            if "crs" in own:
                attrs["grid_mapping"] = new["crs"]
            dims = tuple(new.get(dim, dim) for dim in dims)
            variables[name] = lazy_variable(dims, arrays[name], attrs)
    yield OpenedFile(xr.Dataset(variables, xr.Coordinates(coords, indexes={})), arrays.__getitem__)


def _variables(fields: Sequence[GribField], wanted: str | None) -> dict[str, list[GribField]]:
    """Name each variable as briefly as tells it from the others, or as it was asked for."""
    groups = defaultdict(list)
    for field in fields:
        groups[_short_name(field), *(field[key] for key in _VARIABLE)].append(field)
    names = {
        (short, parameter, level, step): [
            short,
            f"{short}_{level}",
            f"{short}_{step}",
            f"{short}_{level}_{step}",
            f"{short}_{level}_{step}_{parameter}",
        ]
        for short, parameter, level, step in groups
    }
    uses = Counter(name for own in names.values() for name in own)
    clear = {key: [name for name in own if uses[name] == 1] for key, own in names.items()}
    return {str(wanted) if wanted in own else own[0]: groups[key] for key, own in clear.items()}


def _short_name(field: GribField) -> str:
    for name in (field["cfVarName"], field["shortName"]):
        if name not in (None, "unknown", "undef", "~"):
            return str(name)
    numbers = [field[key] for key in _NAMING[2:]]
    return "_".join(map(str, ["parameter", *([field["paramId"]] if None in numbers else numbers)]))


def _without_repeats(name: str, fields: list[GribField], *, must_agree: bool) -> list[GribField]:
    """Of two fields in one place, cfgrib would take one in silence."""
    kept: dict[tuple[Any, ...], GribField] = {}
    for field in fields:
        first = kept.setdefault(tuple(field[key] for key in _PLACE), field)
        if first is field or not must_agree:
            continue
        one, other = (message_at(f.part, f.start, f.stop, f.number) for f in (first, field))
        if not np.array_equal(one["values"], other["values"]):
            differing = [key for key in _TELLING if one.get(key) != other.get(key)]
            cause = "".join(f", with {k} {one.get(k)} and {other.get(k)}" for k in differing[:1])
            raise InputError(
                f"{field.part} has two different fields of {name} for {one['validityDate']} at "
                f"{one['validityTime']:04d}{cause}. Keep one kind, as ecCodes' grib_copy can."
            )
    return list(kept.values())


def _described(
    part: FilePart, name: str, fields: list[GribField]
) -> tuple[tuple[str, ...], dict[str, Any], dict[str, xr.Variable], GribArray]:
    """Give a variable's dimensions, attributes, coordinates and array."""
    cfgrib = load_cfgrib(part)
    check_one_grid(name, fields)
    for field in fields:
        field.header |= {key: fields[0][key] for key in _GRID}
    # cfgrib refuses a variable whose fields differ in the other keys, as a control forecast and
    # its ensemble do, or the two editions of GRIB.
    others = set(cfgrib.dataset.INDEX_KEYS) - {*_VARIABLE, *_PLACE, *_GRID}
    found = cfgrib.open_fieldset(fields, computed_keys={}, ignore_keys=others, errors="raise")
    (data,) = (v for v in found.variables.values() if hasattr(v.data, "field_id_index"))
    coords = {
        key: xr.Variable(variable.dimensions, variable.data, dict(variable.attributes))
        for key, variable in found.variables.items()
        if variable is not data
    }
    shape, leading = data.data.shape, len(data.dimensions) - data.data.geo_ndim
    places = np.zeros((*shape[:leading], 3), np.int64)
    for index, (number,) in data.data.field_id_index.items():
        places[index] = fields[number].start, fields[number].stop, fields[number].number
    dtype = np.dtype("f4")
    array = GribArray(part, places, shape, _chunks(data.dimensions, shape, leading, dtype), dtype)
    attrs = {key: value for key, value in data.attributes.items() if str(value) != "unknown"}
    return data.dimensions, attrs, coords | geography(fields[0], coords), array


def _chunks(
    dims: tuple[str, ...], shape: tuple[int, ...], leading: int, dtype: np.dtype
) -> tuple[int, ...]:
    """A field is decoded whole. Small ones are read several times at once."""
    most = [n if axis >= leading or dims[axis] == "time" else 1 for axis, n in enumerate(shape)]
    return slab_shape(most, [1] * leading + most[leading:], dtype)


def _renamed_if_different(
    own: dict[str, xr.Variable], taken: dict[str, xr.Variable], suffix: str
) -> dict[str, str]:
    clashing = {name for name in own.keys() & taken.keys() if not own[name].equals(taken[name])}
    clashing |= {str(d) for name in clashing for d in own[name].dims if d not in own}
    clashing |= {name for name, variable in own.items() if clashing & set(variable.dims)}
    return {name: name for name in own} | {name: f"{name}_{suffix}" for name in clashing}
