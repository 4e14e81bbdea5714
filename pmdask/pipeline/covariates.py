"""The covariate of a request: as the user gave it, or as it now stands for a stored result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pmdask.errors import InputError, warn
from pmdask.model.climate.covariate import spell_years
from pmdask.options import NO_COVARIATE
from pmdask.pipeline.request import CUT_URL, Request
from pmdask.result.reader import StoredResult
from pmdask.sources.covariates.placing import place_covariate
from pmdask.sources.covariates.reading import PYTHON_DATA, covariate_label


def take_covariate(given: dict[str, Any]) -> Any:
    """Leave the covariate's label in `given`, as options hold it, and give any Python object."""
    covariate = given.get("covariate")
    if covariate is None:
        return None
    label = covariate_label(covariate)
    given["covariate"] = None if label == NO_COVARIATE else label
    return covariate if label == PYTHON_DATA else None


def with_current_covariate(
    request: Request, stored: StoredResult, storage_options: Mapping[str, Any] | None
) -> Request:
    """Read a stored job's covariate again. Where that cannot be done, the stored values serve."""
    label = request.options.covariate or ""
    if label.endswith(CUT_URL):
        # Without its query, the URL may well give another series.
        warn(
            "The stored covariate is used, since a URL's login and query are never stored. To take "
            "in a revision, give `--covariate` the whole URL again."
        )
    elif label != PYTHON_DATA:
        try:
            return request.reading_covariate(None, storage_options)
        except InputError as error:
            warn(f"The stored covariate is used, since it cannot be read again. {error.written}")
    return replace(request, covariate=stored.covariate)


def covariate_finding(stored: StoredResult, request: Request) -> str | None:
    """Say how the result's own covariate has changed since the result was computed."""
    new, options = request.covariate, request.options
    is_same_name = options.covariate == stored.options.covariate
    if new is None or not is_same_name or new.stamp == stored.job.covariate_stamp:
        return None
    assert stored.estimator.outlook is not None
    old = stored.estimator.outlook.covariate
    new_years, values = (
        new.array["year"].values,
        place_covariate(new.array, stored.record, options.combine),
    )
    _, ours, theirs = np.intersect1d(new_years, old.years, return_indices=True)
    after, before = np.broadcast_arrays(values[ours], old.values[theirs])
    others = tuple(range(1, after.ndim))
    revised = new_years[ours][(~np.isnan(before) & (after != before)).any(axis=others)]
    filled = new_years[ours][(np.isnan(before) & ~np.isnan(after)).any(axis=others)]
    changes = {
        "revised in": revised,
        "extended by": np.union1d(np.setdiff1d(new_years, old.years), filled),
        "shortened by": np.setdiff1d(old.years, new_years),
    }
    told = [f"{words} {spell_years(years)}" for words, years in changes.items() if years.size]
    return f"The covariate has been {', and '.join(told) or 'relabelled'}."
