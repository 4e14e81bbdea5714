"""The return period of an event or a threshold at each site, from the draws that a result keeps."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pmdask._version import __version__
from pmdask.api.datasets import check_whole, whole_flags
from pmdask.common.arrays import Array, Floats
from pmdask.errors import InputError
from pmdask.methods.base import BorrowingMethod
from pmdask.methods.registry import METHODS
from pmdask.model.estimator import build_model
from pmdask.model.stages import Model
from pmdask.options import Options, spell
from pmdask.result import climate_schema, schema
from pmdask.result.borrowing_schema import ADJUSTMENT, TAIL
from pmdask.result.kept import CHANGED, KEPT, TREND_VARIABLES, DrawFacts

KIND = "rarity"


def periods_of(result: xr.Dataset, values: xr.DataArray, *, checked: bool) -> xr.Dataset:
    """Invert the result's own method for `values`, which lie as its `status` does.

    If `checked`, the kept draws must give the result's levels again, as they do unless the dataset
    was changed or joined to another.
    """
    check_whole(result, {*KEPT, "return_level", "return_period", "record_length", "top_count"})
    options, facts = schema.options_of(result), DrawFacts.of(result)
    levels, model = result["return_level"], build_model(options.method, facts.exponents)
    check_whole(result, {*model.variables, *(["duration"] if options.durations else [])})
    has_lost_ranks = result.sizes.get("kept_rank") != facts.count
    # Joining datasets can leave all the sites with the draws of the first.
    has_shared_draws = not set(result["status"].dims) <= set(result["kept_value"].dims)
    has_other_units = levels.attrs.get("units", facts.units) != facts.units
    if has_lost_ranks or has_shared_draws or has_other_units:
        raise InputError(CHANGED)
    if options.covariate:
        check_whole(result, {*TREND_VARIABLES, "climate"})
    own_dims = ["climate", "return_period"] if options.covariate else ["return_period"]
    check_whole(result, set(_borrowing_names(options, model)))
    by_period = {
        name: data.expand_dims([d for d in own_dims if d not in data.dims]).transpose(
            *own_dims, ...
        )
        for name in ("return_level", ADJUSTMENT)
        if (data := result.data_vars.get(name)) is not None
    }
    levels, status = by_period["return_level"], result["status"]
    inputs = result.drop_vars([*by_period, *own_dims]).assign(
        {name: data.variable for name, data in by_period.items()}
        | {"status": whole_flags(status).variable, "given": values.variable}
    )
    if options.covariate:
        inputs["site_climate"] = _site_climates(result, levels, facts)
    periods = levels["return_period"].values.astype(np.float64) if checked else None
    invert = partial(_of_duration, options=options, facts=facts, model=model, periods=periods)
    if "duration" in status.dims:
        found = [invert(inputs.isel(duration=i)) for i in range(status.sizes["duration"])]
        answers = {n: xr.Variable.concat([one[n] for one in found], "duration") for n in found[0]}
    else:
        answers = invert(inputs)

    answers = {name: variable.transpose(..., *status.dims) for name, variable in answers.items()}
    attributes = {
        "return_period": {**result["return_period"].attrs, "ancillary_variables": "status"},
        "status": schema.status_attributes(),
        **climate_schema.rarity_attributes(options, facts.units),
    }
    mapping = {key: levels.attrs[key] for key in ("grid_mapping",) if key in levels.attrs}
    for name, variable in answers.items():
        variable.attrs = {**attributes[name], **mapping}
    dataset = xr.Dataset(coords=status.drop_vars("return_period", errors="ignore").coords)
    assumption = "It assumes a stationary record."
    if options.covariate:
        assumption = "It is for each climate, and compares that with the first."
        for name in sorted({"climate", "climate_year"} & set(result.coords)):
            label = result[name].variable
            dataset.coords[name] = ("climate", np.atleast_1d(label.values), label.attrs)
    dataset = dataset.assign(answers).drop_encoding()
    return dataset.assign_attrs(
        Conventions=result.attrs["Conventions"],
        title=f"Return periods of given values of {options.var}",
        summary=f"How rare the given value is at each site. {assumption}",
        history=f"pmdask rarity, from the result of: {result.attrs['history']}",
        pmdask_kind=KIND,
        pmdask_version=__version__,
        pmdask_format=schema.FORMAT_VERSION,
        pmdask_options=result.attrs["pmdask_options"],
    )


def _borrowing_names(options: Options, model: Model) -> list[str]:
    """Name the variables that a method which borrows needs besides the draws."""
    is_ordered = METHODS[options.method].joins(len(options.durations))
    names = [TAIL] if isinstance(model.method, BorrowingMethod) else []
    return [*names, ADJUSTMENT] if is_ordered else names


def _site_climates(result: xr.Dataset, levels: xr.DataArray, facts: DrawFacts) -> xr.Variable:
    """Give the covariate's value at each site in each climate."""
    if facts.climates_vary_by_site:
        check_whole(result, {"site_climate"})
    climates = result.variables["site_climate" if facts.climates_vary_by_site else "climate"]
    sites = {dim: size for dim, size in result["status"].sizes.items() if dim != "duration"}
    return climates.to_base_variable().set_dims({"climate": levels.sizes["climate"], **sites})


def _of_duration(
    result: xr.Dataset, options: Options, facts: DrawFacts, model: Model, periods: Floats | None
) -> dict[str, xr.Variable]:
    """Give the period and the flags of the variable `given`, in a result of one duration."""
    factor = facts.factors[0]
    if options.durations:
        length = int(result["duration"].values / np.timedelta64(1, "s"))
        factor = facts.factors[options.durations.index(spell(length))]
    per_site = {n: result.variables[n] for n in ("given", "record_length", "top_count", "status")}
    per_site["region"] = _region_numbers(result, options, model)
    names = [*per_site, *KEPT, *model.variables, *_borrowing_names(options, model)]
    if periods is not None or ADJUSTMENT in names:
        names.append("return_level")
    outputs, by_climate = {"return_period": "f8", "status": "i2"}, []
    if options.covariate:
        names += [*TREND_VARIABLES, "site_climate"]
        outputs, by_climate = outputs | climate_schema.RARITY_TYPES, ["climate"]
    whole = [result.variables[name] for name in names[len(per_site) :]]
    cores = [[dim for dim in v.dims if dim not in result["status"].dims] for v in whole]
    invert = partial(facts.invert, options, model, factor, periods)
    found = xr.apply_ufunc(
        _on_block,
        *per_site.values(),
        *whole,
        kwargs={"names": names, "model": model, "invert": invert, "outputs": list(outputs)},
        input_core_dims=[[]] * len(per_site) + cores,
        output_core_dims=[by_climate] * len(outputs),
        dask="parallelized",
        output_dtypes=list(outputs.values()),
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return dict(zip(outputs, found, strict=True))


def _region_numbers(result: xr.Dataset, options: Options, model: Model) -> xr.Variable:
    """Give each site's position along the regions, or -1."""
    sizes = result["status"].sizes
    dims = {dim for name in model.variables for dim in result[name].dims} - set(sizes)
    if model.variables and len(dims) != 1:
        raise InputError(CHANGED)
    # A method that does not pool has regions only for the slope, which each site holds by now.
    if not options.regions or not model.variables:
        return xr.Variable(tuple(sizes), np.zeros(tuple(sizes.values()), np.int32))
    name = schema.outer_name(options.regions)
    check_whole(result, {name})
    labels = result.variables[name].to_base_variable().set_dims(sizes)
    numbers = pd.Index(result[dims.pop()].values).get_indexer(pd.Index(labels.values.ravel()))
    return xr.Variable(labels.dims, numbers.reshape(labels.shape))


def _on_block(
    *arrays: Array, names: list[str], model: Model, invert: Callable[..., Any], outputs: list[str]
) -> tuple[Array, ...]:
    named = dict(zip(names, arrays, strict=True))
    shape, region = np.shape(named["given"]), np.maximum(named["region"], 0)[..., None]
    # Each site takes its own copy of the fit, which masking or joining may have spread over sites.
    for name in model.variables:
        by_region = np.broadcast_to(named[name], (*shape, named[name].shape[-1]))
        named[name] = np.take_along_axis(by_region, region, axis=-1)
    found = invert({name: np.ravel(array) for name, array in named.items()})
    return tuple(found[name].reshape(shape + found[name].shape[1:]) for name in outputs)
