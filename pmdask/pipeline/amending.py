"""Turn a stored job, and the changes that an update asks for, into a new request."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pmdask.common.settings import as_one_of
from pmdask.errors import InputError
from pmdask.methods.registry import METHODS
from pmdask.options import CLIMATE_OPTIONS, NO_COVARIATE, Options
from pmdask.pipeline.covariates import take_covariate, with_current_covariate
from pmdask.pipeline.masks import MaskRequest
from pmdask.pipeline.options import OutputOptions, UpdateOptions
from pmdask.pipeline.request import Request, with_exponents
from pmdask.result.identity import JobIdentity
from pmdask.result.reader import StoredResult
from pmdask.sources.choosing.masks import PYTHON_MASK
from pmdask.sources.covariates.reading import PYTHON_DATA
from pmdask.sources.kinds import find_source
from pmdask.sources.narrowing import SELECTED

#: Either of these replaces all the climates that a result has.
_CHOICE_OF_CLIMATES = {"climate_years", "climate_values"}


def changed_request(
    stored: StoredResult, changes: Mapping[str, Any], update: UpdateOptions, output: OutputOptions
) -> Request:
    # From here on, None stands for an option that is dropped.
    changes = {name: value for name, value in changes.items() if value is not None}
    covariate = take_covariate(changes)
    # The word that drops a covariate drops a design life too.
    if str(changes.get("design_life")) == NO_COVARIATE:
        changes["design_life"] = None
    old, storage = stored.job, output.storage_options
    options = Options.parse(**(_options_that_last(old.options, changes) | changes))
    given = old.source if update.source is None else update.source
    exponents = old.exponents if options.exponents else None
    if "exponents" in changes:
        options, exponents = with_exponents(options, storage)
    source, mask = find_source(given, old.tables, storage), _mask_again(stored, storage)
    request = Request(source, options, old.tables, exponents, mask=mask)
    if "covariate" not in changes:
        return with_current_covariate(request, stored, storage)
    request = request.reading_covariate(covariate, storage)
    if options.climate_values and "climate_values" not in changes:
        _check_same_covariate(old, request)
    return request


def _mask_again(stored: StoredResult, storage: Mapping[str, Any] | None) -> MaskRequest | None:
    """A mask that was Python data has no path, but the result shows which sites it chose."""
    if stored.options.mask != PYTHON_MASK:
        return MaskRequest.of(stored.options.mask, None, storage)
    sites, coords = stored.record.sites, stored.record.coords
    everywhere = xr.Variable(tuple(sites), np.ones(tuple(sites.values()), np.int8))
    on_sites = {n: v for n, v in coords.variables.items() if set(v.dims) <= set(sites)}
    chosen = xr.DataArray(on_sites.pop(SELECTED, everywhere), on_sites, name="of the result")
    return MaskRequest(chosen, stored.job.mask_stamp, storage)


def _options_that_last(old: Options, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Give the stored options, less those that the changes leave without a meaning."""
    method, covariate = changes.get("method", old.method), changes.get("covariate", old.covariate)
    method = as_one_of(METHODS, method)
    dropped: set[str] = set()
    if covariate is None:
        dropped |= set(CLIMATE_OPTIONS)
    if _CHOICE_OF_CLIMATES & changes.keys():
        dropped |= _CHOICE_OF_CLIMATES
    if method != old.method:
        dropped.add("exponents")
    # Regions serve a method that pools, and any covariate.
    if covariate is None and not all(
        name in METHODS and METHODS[name].pools for name in (old.method, method)
    ):
        dropped.add("regions")
    stored = old.model_dump(mode="json")
    return {name: value for name, value in stored.items() if name not in dropped}


def _check_same_covariate(old: JobIdentity, request: Request) -> None:
    """A value of one covariate says nothing of another."""
    label, series = request.options.covariate, request.covariate
    # All Python data has one label, so only its values can show that it is the same.
    is_other_data = label == PYTHON_DATA and series and series.stamp != old.covariate_stamp
    if label != old.options.covariate or is_other_data:
        raise InputError(
            "The result's climates are values of its present covariate. With another covariate, "
            "give `--climate-values` or `--climate-years` again."
        )
