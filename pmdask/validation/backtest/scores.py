"""A backtest's tallies as a dataset, with intervals from resampling whole years."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pmdask.common.arrays import Floats
from pmdask.methods.registry import BASELINE_METHOD
from pmdask.validation.backtest.holdout import Tally

_RESAMPLES = 2000
_TAIL = 0.05

_MEANINGS = {
    "observed": "test years above the level, summed over sites; the mean of the splits",
    "expected": "test years ÷ return period, summed over sites; the mean of the splits",
    "exceedance_ratio": "observed ÷ expected",
    "quantile_score": "mean pinball loss, in mean absolute deviations of a site's training years",
    "score_ratio": f"quantile score ÷ that of {BASELINE_METHOD}",
}


def scores_of_tally(
    tally: Tally, methods: Sequence[str], periods: Sequence[float], *, splits: int, seed: int
) -> xr.Dataset:
    """The scores of a tally that is the sum of so many splits."""
    # Sites share storms but years do not, so a resample keeps all the sites of a year together.
    years = np.flatnonzero(tally.tested.any(axis=1))
    weights = np.zeros((_RESAMPLES + 1, len(tally.tested)))
    weights[0] = 1
    if count := years.size:
        chances = np.full(count, 1 / count)
        weights[1:, years] = np.random.default_rng(seed).multinomial(count, chances, _RESAMPLES)
    tested, exceeded, loss = (
        np.einsum("ry,y...->r...", weights, part) / splits
        for part in (tally.tested[:, None], tally.exceeded, tally.loss)
    )
    expected = np.broadcast_to(tested / np.array(periods), exceeded.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        resampled = {"exceedance_ratio": exceeded / expected, "quantile_score": loss / tested}
        if BASELINE_METHOD in methods:
            resampled["score_ratio"] = loss / loss[:, [methods.index(BASELINE_METHOD)]]
        # No resample of years without an exceedance has one: there, use Poisson's limit for none.
        least_upper = -math.log(_TAIL) / expected[0]

    dims = ("method", "return_period")
    found = {"observed": exceeded[0], "expected": expected[0].copy()}
    found |= {name: values[0] for name, values in resampled.items()}
    variables = {name: (dims, found[name], {"long_name": _MEANINGS[name]}) for name in found}
    for name, values in resampled.items():
        lower, upper = _interval(values[1:], years.size)
        if name == "exceedance_ratio":
            upper = np.maximum(upper, least_upper)
        for side, bound in (("lower", lower), ("upper", upper)):
            meaning = f"{side} end of the 90 % interval of {name}"
            variables[f"{name}_{side}"] = (dims, bound, {"long_name": meaning})
    dataset = xr.Dataset(
        variables,
        coords={
            "method": np.array(methods, object),
            "return_period": ("return_period", np.array(periods), {"units": "year"}),
        },
    )
    meaning = "sites at which every method has a level; the mean of the splits"
    return dataset.assign(site_count=(dims[1], tally.sites / splits, {"long_name": meaning}))


def _interval(resamples: Floats, years: int) -> Floats:
    """NaN for a single test year, which says nothing of how years differ."""
    if years < 2:
        return np.full((2, *resamples.shape[1:]), np.nan)
    with warnings.catch_warnings():
        # A period that no site can answer has no scores at all.
        warnings.filterwarnings("ignore", "All-NaN")
        return np.asarray(np.nanquantile(resamples, [_TAIL, 1 - _TAIL], axis=0))
