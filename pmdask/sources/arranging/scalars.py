"""Coordinates and attributes that have one value in a file, and tell it from other files."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pmdask.common.arrays import Integers
from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.arranging.dated import is_dated
from pmdask.sources.arranging.forecast_parts import is_lead
from pmdask.sources.cf.record import plain_coordinate, same_labels
from pmdask.sources.choosing.labels import label_texts, positions_of

_MEMBER_NAMES = {"realization", "realisation", "number", "member", "member_id", "ensemble", "ens"}
_MEMBER_NAMES |= {"ensemble_member", "ensemble_member_id", "perturbationnumber", "variant_label"}
#: The global attributes by which CMIP and CORDEX tell their runs apart.
_RUN_ATTRIBUTES = ["variant_label", "driving_variant_label", "driving_model_ensemble_member"]
_RUN_ATTRIBUTES += ["realization", "realization_index", "ensemble_member", "source_id", "model_id"]
_LEVEL_NAMES = {"height", "level", "plev", "lev", "depth", "pressure", "pressure_level"}
#: These differ between the files of one series as a matter of course.
_PARTS_OF_TIME = {"year", "month", "day", "hour", "minute", "dayofyear", "season", "time", "date"}
_PARTS_OF_TIME |= {"step", "expver"}
#: Marks a scalar that is a global attribute.
_IS_ATTRIBUTE = "is_global_attribute"


def scalars_of(dataset: xr.Dataset, name: str, options: Options) -> dict[str, xr.Variable]:
    variable = dataset.variables[name]
    asked = {*(options.combine or "").split(","), *options.select} - set(variable.dims)
    linked = {*dataset.coords, *str(variable.attrs.get("coordinates", "")).split(), *asked}
    found = {}
    for other, scalar in ((str(n), v) for n, v in dataset.variables.items()):
        is_text = scalar.dtype == "S1" and scalar.ndim == 1 and scalar.dims[0] not in variable.dims
        is_wanted = other in linked or other.lower() in _MEMBER_NAMES
        if other != name and is_wanted and (is_text or not scalar.ndim):
            is_mapping = {"grid_mapping_name", "crs_wkt", "spatial_ref"} & scalar.attrs.keys()
            if not is_mapping and not is_dated(scalar):
                found[other] = _plain(other, scalar)
    for key in (*_RUN_ATTRIBUTES, *sorted(asked)):
        if key in dataset.attrs and key not in {*dataset.variables, *dataset.dims}:
            value = np.asarray(dataset.attrs[key])
            if value.size == 1:
                found[key] = xr.Variable((), value.reshape(()), {_IS_ATTRIBUTE: True})
    return {key: scalar for key, scalar in found.items() if not scalar.ndim}


def _plain(name: str, scalar: xr.Variable) -> xr.Variable:
    # Decoding takes longer than reading, and this is done for each of many files.
    if scalar.dtype.kind in "iuf" and not {"scale_factor", "add_offset"} & scalar.attrs.keys():
        return xr.Variable((), scalar.values, scalar.attrs)
    return plain_coordinate(name, scalar, is_mapping=False)


def chosen_positions(labels: xr.Variable, name: str, options: Options) -> Integers:
    """What `--select` keeps of a coordinate. A bare number is hours, if the labels are lengths."""
    labels = plain_coordinate(name, labels, is_mapping=False)
    if labels.dtype.kind == "m":
        hours = labels.values / np.timedelta64(1, "h")
        labels = xr.Variable(labels.dims, hours, {"units": "hours"})
    return positions_of(labels, name, options.select[name])


class ScalarComparison:
    """Follows the scalars from file to file, to refuse or report those that differ."""

    def __init__(self, options: Options) -> None:
        self._ignored = {*(options.combine or "").split(","), options.regions}
        self._first: dict[str, tuple[str, xr.Variable]] = {}
        #: For each name whose value changes, a clause that says where.
        self.differences: dict[str, str] = {}

    def add(self, label: str, scalars: Mapping[str, xr.Variable]) -> None:
        for name, scalar in scalars.items():
            if name in self._ignored or name.lower() in _PARTS_OF_TIME or is_lead(name, scalar):
                continue
            first_label, first = self._first.setdefault(name, (label, scalar))
            if name in self.differences or first is scalar or same_labels(first, scalar):
                continue
            kind = "attribute" if _IS_ATTRIBUTE in scalar.attrs else "coordinate"
            old, new = (label_texts(each.values.reshape(1))[0] for each in (first, scalar))
            clause = f"The {kind} {name} is {old} in {first_label} and {new} in {label}"
            if kind == "coordinate" and is_member(name, scalar):
                raise InputError(f"{clause}. {self.remedy(name)}")
            if kind == "coordinate" and _is_level(name, scalar):
                raise InputError(
                    f"{clause}, and levels cannot be joined along time. Choose one, as with "
                    f"`--select {name}={old}`."
                )
            self.differences[name] = clause

    @staticmethod
    def remedy(name: str) -> str:
        return (
            f"Add `--combine {name}` to take each {name} as further years, or choose one with "
            f"`--select {name}=…`."
        )


def is_member(name: str, scalar: xr.Variable) -> bool:
    return name.lower() in _MEMBER_NAMES or scalar.attrs.get("standard_name") == "realization"


def _is_level(name: str, scalar: xr.Variable) -> bool:
    is_marked = scalar.attrs.get("axis") == "Z" or "positive" in scalar.attrs
    return is_marked or name.lower() in _LEVEL_NAMES
