"""Find the periods and labels that a user has chosen, in a result or a study."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from pmdask.errors import InputError, suggestion
from pmdask.present import wording
from pmdask.result.interpolated import is_interpolated
from pmdask.sources.choosing.labels import positions_of

_BY_PERIOD = ("return_level", "level_lower", "level_upper", "design_level")


def with_periods(dataset: xr.Dataset, periods: tuple[float, ...] | None) -> xr.Dataset:
    if "return_period" in dataset.coords and not dataset["return_period"].ndim:
        dataset = dataset.expand_dims("return_period").assign(
            {
                name: data.variable
                for name, data in dataset.data_vars.items()
                if name not in _BY_PERIOD
            }
        )
    if not periods:
        return dataset
    if "return_period" not in dataset.dims:
        raise InputError("This result has no periods to choose from. Leave out `--periods`.")
    held: list[Any] = dataset["return_period"].values.tolist()
    if absent := [period for period in periods if period not in held]:
        remedy = "with `pmdask update OUT --periods …`"
        if is_interpolated(dataset):
            remedy = f"to the gauges' result {remedy}, and interpolate again"
        raise InputError(
            f"The result has no period {absent[0]:g}. Give `--periods` some of "
            f"{','.join(map(wording.label, held))}, or add it {remedy}."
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
    # A length of time or a date has several spellings.
    with suppress(InputError):
        if len(found := positions_of(coordinate.variable, dim, text)) == 1:
            return int(found[0])
    listed = ", ".join(labels[:12]) + (", …" if len(labels) > 12 else "")
    raise InputError(f"The result has no {dim} {text}. Choose one of: {listed}.")
