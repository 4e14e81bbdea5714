"""Backtest the methods on an archive: train on some years, and count exceedances in the others."""

import math
import os
from typing import Any

import xarray as xr

from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.common.settings import flag
from pmdask.errors import InputError, warn
from pmdask.methods import load_method
from pmdask.methods.mcrobie.method import Mcrobie, read_exponents
from pmdask.options import Options
from pmdask.pipeline.request import Paths, Request
from pmdask.pipeline.running import run_request
from pmdask.pipeline.study import run_study
from pmdask.result.reader import StoredResult
from pmdask.sources.tables.options import TableOptions
from pmdask.storage.location import Location
from pmdask.storage.workspace import check_apart, check_kind
from pmdask.validation.backtest.scores import scores_of_tally
from pmdask.validation.backtest.splits import Splits
from pmdask.validation.options import SAMPLING, BacktestOptions

KIND = "backtest"

# One split of a few hundred sites is mostly noise, and many splits of a large grid are slow.
_SITE_SPLITS, _FEWEST_SPLITS, _MOST_SPLITS = 40_000, 4, 100


class _Identity(BacktestOptions):
    """All that decides a backtest. Here `exponents` is their text, not their path."""

    reading: dict[str, Any]


def backtest(
    source: Paths, out: str | os.PathLike[str], *, may_spawn: bool = False, **given: Any
) -> xr.Dataset:
    """Run a backtest, or continue one, and write its scores to `out`.

    The keywords are the flags of `pmdask backtest`, with underscores. With `dry_run`, the plan is
    printed and the dataset is empty. `may_spawn` allows local worker processes, which need a
    script with a `__main__` guard.
    """
    cluster, output = ClusterOptions.take(given), OutputOptions.take(given)
    tables, options = TableOptions.take(given), BacktestOptions.take(given)
    storage = output.storage_options
    request = Request.of(source, _reading_options(options, given), tables, storage)
    exponents = options.exponents and read_exponents(options.exponents, storage)
    if options.top and "mcrobie" in options.method:
        Mcrobie(exponents).check_top(options.top)
    options = options.model_copy(update={"exponents": exponents})
    location = Location.of(out, storage)
    check_apart(location, request.locations())
    if output.dry_run:
        check_kind(location, KIND)
        nowhere = location.partial / "extremes.zarr"
        print(run_request(request, nowhere, cluster, output, may_spawn=False).plan)
        return xr.Dataset()

    def compute(checkpoints: Location) -> xr.Dataset:
        processes = may_spawn and (not request.is_table or bool(cluster.memory_limit))
        with connect(cluster, processes=processes, visible=[checkpoints]) as client:
            # A run keeps every year's extreme, so this is the only reading of the archive.
            result, resuming = (
                checkpoints / "run.zarr",
                output.model_copy(update={"overwrite": False}),
            )
            run_request(request, result, ClusterOptions.parse(), resuming, may_spawn=False)
            stored = StoredResult(result)
            splits = Splits.stage(
                stored,
                client,
                checkpoints,
                methods=[
                    load_method(name, _exponents_of(name, options)) for name in options.method
                ],
                periods=options.periods,
                train=options.train,
                repeats=_repeats(options, stored),
                top=options.top,
                seed=options.seed,
            )
            tallies = splits.score(client, quiet=output.quiet)
        scores = [
            scores_of_tally(
                tally, options.method, options.periods, splits=splits.count, seed=options.seed
            )
            for tally in tallies
        ]
        return _labelled(scores, stored, options, splits.count)

    identity = _Identity(**dict(options), reading=request.identity(request.stamp(None)))
    scores = run_study(location, KIND, identity, compute, overwrite=output.overwrite)
    if (unscored := (scores["site_count"] == 0)).any():
        periods = scores["return_period"].where(unscored, drop=True)["return_period"].values
        warn(
            f"No site has a level from every method at T = {', '.join(f'{t:g}' for t in periods)}, "
            "so there is no score. Choose other periods, or fewer methods."
        )
    return scores


def _reading_options(options: BacktestOptions, given: dict[str, Any]) -> Options:
    """The run that reads the archive. If it pools, it also warns of few or dependent sites."""
    if given.get("sample") not in (None, "annual"):
        raise InputError(
            "A backtest holds out whole years and tests their extremes, so it takes only "
            "--sample annual. Leave --sample out."
        )
    if idle := sorted(given.keys() & Options.model_fields.keys() - set(SAMPLING)):
        raise InputError(f"{flag(idle[0])} has no meaning in a backtest. Leave it out.")
    method = "pooled" if "pooled" in options.method else "gev"
    return Options.parse(**given, method=method, periods=10, seed=options.seed)


def _exponents_of(method: str, options: BacktestOptions) -> str | None:
    return options.exponents if method == "mcrobie" else None


def _repeats(options: BacktestOptions, stored: StoredResult) -> int | None:
    """How many random splits to make; None for the split in time."""
    if options.split == "time":
        return None
    affordable = _SITE_SPLITS // (math.prod(stored.record.sites.values()) or 1)
    return options.repeats or min(max(affordable, _FEWEST_SPLITS), _MOST_SPLITS)


def _labelled(
    scores: list[xr.Dataset], stored: StoredResult, options: BacktestOptions, splits: int
) -> xr.Dataset:
    """One dataset from the scores of each duration."""
    dataset = scores[0]
    if stored.options.durations:
        dataset = xr.concat(scores, stored.dataset["duration"].drop_encoding())
        dataset = dataset.transpose(..., "duration")
    return dataset.assign_attrs(
        title=f"Backtest of {stored.record.attrs.get('long_name', stored.record.name)}",
        source=stored.dataset.attrs["source"],
        train=options.train,
        split=options.split,
        repeats=splits,
    )
