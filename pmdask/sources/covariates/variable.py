"""Find a covariate in one dataset, with its time axis, its labels and its coding."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from pmdask.common import limits
from pmdask.errors import InputError, suggestion
from pmdask.extremes.timeline import UNDATED, YEAR_NUMBERS
from pmdask.options import Options
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.record import Record, describe, series_names
from pmdask.sources.cf.time_axis import TimeAxis, holds_dates, read_time_axis, time_names
from pmdask.sources.covariates.steps import decimal_year_ticks
from pmdask.sources.opening import Place, label_of, open_undecoded

#: A NetCDF file, a Zarr group or a dataset that is already open.
Holder = Place | xr.Dataset


@dataclass(frozen=True)
class CovariatePart:
    """The steps of a covariate that one file or dataset holds. Its values are not yet read."""

    holder: Holder
    record: Record
    axis: TimeAxis
    coding: Coding

    @classmethod
    def of(cls, holder: Holder, name: str | None, time: str | None, what: str) -> Self:
        """With no name, the dataset's only series is taken. `time` names a likely time axis."""
        with opened(holder) as (dataset, is_zarr_2):
            name = _choose(dataset, name, name_of(holder))
            variable = dataset.variables[name]
            if holds_dates(variable) or variable.dtype.kind not in "biuf":
                raise InputError(f"{what} does not hold numbers. Give `--covariate` one that does.")
            attrs = dict(variable.attrs)
            # Zarr 2 sets a fill value of 0 unasked, and an anomaly of 0 is not missing.
            if is_zarr_2 and attrs.get("_FillValue") == 0 and not attrs.get("add_offset"):
                del attrs["_FillValue"]
            is_plain = isinstance(variable.dtype, np.dtype) and variable.dtype.kind != "b"
            coding = Coding.of(
                variable.dtype if is_plain else np.dtype("f8"), attrs, variable.encoding
            )
            axis = _time_axis(dataset, name, time, what)
            width = variable.size // max(len(axis.ticks), 1)
            limits.COVARIATE_VALUES.check(width, f"{what} has at least", "Give a part of it.")
            record = describe(dataset, name, axis.dim, Options.parse(), coding.dtype, None)
        if "year" in record.sites:
            raise InputError(f"{what} lies on both year and {axis.dim}. Keep one time axis.")
        return cls(holder, record, axis, coding)


@contextmanager
def opened(holder: Holder) -> Iterator[tuple[xr.Dataset, bool]]:
    """Give the dataset, and whether it is Zarr of format 2."""
    if isinstance(holder, xr.Dataset):
        yield holder, False
        return
    with open_undecoded(holder) as (dataset, group):
        yield dataset, group is not None and group.is_zarr_2


def name_of(holder: Holder) -> str:
    return "The data" if isinstance(holder, xr.Dataset) else label_of(holder)


def _choose(dataset: xr.Dataset, name: str | None, where: str) -> str:
    if name is not None and name in dataset.variables:
        return name
    candidates = series_names(dataset.reset_coords())
    listed = ", ".join(candidates) or "none"
    if name is not None:
        raise InputError(
            f"{where} has no variable {name!r} to take as the covariate. Those with a time axis "
            f"are: {listed}. Give `--covariate` one of them, a file or the word year."
            + suggestion(name, candidates)
        )
    if len(candidates := series_names(dataset) or candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{where} has no variable on years or dates. Give another `--covariate`.")
    raise InputError(
        f"{where} has several variables that could be the covariate: {listed}. Name one, as in "
        f"`--covariate FILE:{candidates[0]}`."
    )


def _time_axis(dataset: xr.Dataset, name: str, time: str | None, what: str) -> TimeAxis:
    dims = dataset.variables[name].dims
    along = {str(n): v for n, v in dataset.variables.items() if v.ndim == 1 and v.dims[0] in dims}
    names = [time] if time in along else time_names(dataset, dims)
    if len(names) > 1:
        raise InputError(f"{what} has several time axes ({', '.join(names)}). Keep one of them.")
    # A dimension with no labels would be counted from year 0.
    for found in (n for n in [*names, "year"] if n in along):
        axis = read_time_axis(dataset, name, found)
        stamps = along[found]
        if axis.calendar in (UNDATED, YEAR_NUMBERS) and stamps.dtype.kind == "f" and stamps.size:
            years = np.asarray(stamps.values, np.float64)
            if axis.calendar == YEAR_NUMBERS or 1500 <= years.min() <= years.max() <= 2500:
                # Years beyond these bounds are refused for their span, and must not overflow.
                return TimeAxis(axis.dim, *decimal_year_ticks(years.clip(-1e9, 1e9)))
        if axis.calendar != UNDATED:
            return axis
    raise InputError(
        f"{what} has neither years nor dates; its dimensions are: "
        f"{', '.join(map(str, dims)) or 'none'}. Give it a coordinate `year` of calendar years, "
        "or `time` of dates."
    )
