"""Backtest the methods on an archive: train on some years, and count exceedances in the others."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr

from pmdask.api.inputs import GivenCovariate, GivenSource, take_regions
from pmdask.api.keywords import Counts, Day, Lengths, Numbers, PathLike, Texts, public
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from pmdask.common.settings import flag
from pmdask.errors import InputError, SetupError, warn
from pmdask.methods.exponents import read_exponents
from pmdask.methods.registry import BASELINE_METHOD, COMPARED_BY_DEFAULT, METHODS
from pmdask.model.climate.stage import TrendStage
from pmdask.model.durations import DurationOrder
from pmdask.model.estimator import build_model
from pmdask.model.stages import Model
from pmdask.options import DEFAULT_PERIODS, Options
from pmdask.pipeline.covariates import take_covariate
from pmdask.pipeline.masks import take_mask
from pmdask.pipeline.options import OutputOptions
from pmdask.pipeline.provenance import Provenance
from pmdask.pipeline.request import Request
from pmdask.pipeline.running import distrust_earlier_work, run_request
from pmdask.pipeline.study import run_study
from pmdask.result.identity import JobIdentity
from pmdask.result.reader import StoredResult
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.versions import SourceState, changed_while_read
from pmdask.storage.claim import check_apart, check_kind
from pmdask.storage.location import Location
from pmdask.validation.backtest.scores import scores_of_tally
from pmdask.validation.backtest.splits import Splits
from pmdask.validation.options import (
    CLIMATE_REFUSALS,
    COVARIATE_OPTIONS,
    SAMPLING,
    WITH_COVARIATE,
    BacktestOptions,
)

KIND = "backtest"

# One split of a few hundred sites is mostly noise, and many splits of a large grid are slow.
_SITE_SPLITS, _FEWEST_SPLITS, _MOST_SPLITS = 40_000, 4, 100
_READING = (*SAMPLING, *COVARIATE_OPTIONS)
_IDLE = {
    name: f"`{flag(name)}` has no meaning in a backtest. Leave it out."
    for name in Options.model_fields.keys() - {*_READING, *BacktestOptions.model_fields}
} | CLIMATE_REFUSALS


class _BacktestIdentity(BacktestOptions):
    """All that decides a backtest. Here `exponents` is their text, not their path."""

    reading: JobIdentity


@public(BacktestOptions, Options, TableOptions, OutputOptions, ClusterOptions, refusals=_IDLE)
def backtest(
    source: GivenSource,
    out: PathLike,
    *,
    method: Texts = COMPARED_BY_DEFAULT,
    periods: Numbers = DEFAULT_PERIODS,
    train: int = 31,
    split: Literal["random", "time"] = "random",
    repeats: int | None = None,
    top: int | None = None,
    exponents: PathLike | None = None,
    seed: int = 0,
    var: str | None = None,
    time: str | None = None,
    regions: str | xr.DataArray | None = None,
    sample: Literal["annual"] = "annual",
    durations: Lengths = (),
    duration_dim: str | None = None,
    accumulate: Literal["sum", "mean"] = "sum",
    start: Day | None = None,
    end: Day | None = None,
    year_start: int | None = None,
    months: Counts = (),
    minima: bool = False,
    min_coverage: float = 0.9,
    min_years: int = 10,
    resolution: float | None = None,
    combine: Texts | None = None,
    bbox: Numbers | None = None,
    mask: PathLike | xr.DataArray | None = None,
    select: Mapping[str, Any] | Texts | None = None,
    to_units: str | None = None,
    deaccumulate: bool = False,
    missing_as: float | None = None,
    covariate: GivenCovariate | None = None,
    trend: Literal["shift", "scale"] = "shift",
    stations: PathLike | None = None,
    layout: Literal["auto", "long", "wide"] = "auto",
    station_column: str | None = None,
    columns: Texts = (),
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto",
    decimal: str = "auto",
    encoding: str | None = None,
    missing: Sequence[str | float] | str | float = (),
    duplicates: Literal["refuse", "merge", "max", "min"] = "refuse",
    last_year: int | None = None,
    max_gap: int = 150,
    units: str | None = None,
    format: str | None = None,
    skip_lines: int = 0,
    sheet: str | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    quiet: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    worker_timeout: float | None = None,
    interface: str | None = None,
    may_spawn: bool = False,
) -> xr.Dataset:
    """Train on some years of an archive, and count how often the others exceed the levels.

    After an interruption the same call continues.

    Parameters
    ----------
    source
        Any source that `run` takes.
    out
        The Zarr store to write the scores to.
    covariate
        Any covariate that `run` takes. Each method is then scored twice: as it is, and as
        "NAME+covariate", which has levels for each test year's own climate.

    Returns
    -------
    Observed ÷ expected and the quantile score, by method and period, with 90 % intervals. With
    `dry_run`, the plan is printed and the dataset is empty.
    """
    given = dict(locals())
    source, options = take_regions(source, given), BacktestOptions.take(given)
    series, mask = take_covariate(given), take_mask(given)
    reading = _reading_options(options, {name: given[name] for name in _READING})
    cluster_options, output = ClusterOptions.take(given), OutputOptions.take(given)
    tables = TableOptions.take(given)
    request = Request.of(source, reading, tables, output.storage_options, series, mask)
    location = Location.of(out, output.storage_options)
    return _run(request, location, options, cluster_options, output)


def _run(
    request: Request,
    out: Location,
    options: BacktestOptions,
    cluster: ClusterOptions,
    output: OutputOptions,
) -> xr.Dataset:
    """Run a backtest, or continue one. `request` is the run that reads the archive."""
    exponents = options.exponents and read_exponents(options.exponents, output.storage_options)
    options = options.model_copy(update={"exponents": exponents})
    if options.top:
        for model in _models(options, request.options).values():
            model.method.check_top(options.top)
    check_apart(out, request.locations())
    if output.dry_run:
        check_kind(out, KIND)
        print(run_request(request, out.partial / "extremes.zarr", cluster, output).dry_run)
        return xr.Dataset()

    def compute(checkpoints: Location) -> xr.Dataset:
        processes = request.source.opens_quickly or bool(cluster.memory_limit)
        with connect(cluster, processes=processes, visible=[checkpoints]) as client:
            # A run keeps every year's extreme, so this is the only reading of the archive.
            stored = _run_or_resume(request, checkpoints / "run.zarr", output)
            # The scores are filed under the state that the source had before that run.
            if not request.source.is_still(state, None, request.options):
                raise changed_while_read()
            sites = tuple(stored.record.sites.values())
            count = _split_count(options, math.prod(sites))
            # Only now are any durations known that the source holds.
            models = _models(options, stored.options)
            splits = Splits(options, models, count, stored.estimator, stored.summaries, checkpoints)
            tallies = splits.score(client, sites, quiet=output.quiet)
        scores = [
            scores_of_tally(tally, list(models), options.periods, splits=count, seed=options.seed)
            for tally in tallies
        ]
        return _labelled(scores, stored, options, count)

    state = request.source.state(None)
    reading = request.identity(_stamp_for(out, state, overwrite=output.overwrite))
    identity = _BacktestIdentity(**dict(options), reading=reading)
    afresh = distrust_earlier_work(request.source, out, output)
    scores = run_study(out, KIND, identity, compute, overwrite=output.overwrite, afresh=afresh)
    if (unscored := (scores["site_count"] == 0)).any():
        periods = scores["return_period"].where(unscored, drop=True)["return_period"].values
        warn(
            f"No site has a level from every method at T = {', '.join(f'{t:g}' for t in periods)}, "
            "so there is no score. Choose other periods, or fewer methods."
        )
    return scores


def _models(options: BacktestOptions, reading: Options) -> dict[str, Model]:
    """Each method as it is, and after it the same method with any covariate."""
    trends = {"": None, WITH_COVARIATE: TrendStage.of(reading)} if reading.covariate else {"": None}
    return {
        name + suffix: build_model(name, options.exponents, trend, DurationOrder.of(reading))
        for name in options.method
        for suffix, trend in trends.items()
    }


def _run_or_resume(request: Request, place: Location, output: OutputOptions) -> StoredResult:
    if place.names() and not _is_whole_result(place):
        warn(f"The unfinished work at {place} is damaged, so the archive is read again.")
        place.remove()
    resuming = output.model_copy(update={"overwrite": False})
    with warnings.catch_warnings():
        # The levels of this run are not used, so their climate does not matter.
        warnings.filterwarnings("ignore", "A climate .* lies far outside")
        run_request(_in_a_common_climate(request), place, ClusterOptions.parse(), resuming)
    return StoredResult(place)


def _in_a_common_climate(request: Request) -> Request:
    """A site's own covariate may end with its record, and so lack the last year's climate."""
    if request.covariate is None or request.covariate.array.ndim == 1:
        return request
    climate = {"climate_values": (float(request.covariate.array.mean()),)}
    return replace(request, options=request.options.model_copy(update=climate))


def _is_whole_result(place: Location) -> bool:
    try:
        StoredResult(place).output.verify()
    except SetupError:
        raise
    except InputError:
        return False
    return True


def _stamp_for(out: Location, state: SourceState, *, overwrite: bool) -> str:
    """Give the stamp of the source, in the form in which the backtest at OUT may hold it."""
    # An earlier release stored the plain stamp, which misses a file whose times were put back.
    stored = str((out.zarr_attributes() or {}).get("pmdask_options"))
    is_earlier = not overwrite and f'"source_stamp": "{state.stamp}"' in stored
    return state.stamp if is_earlier or not state.content else f"{state.stamp}+{state.content}"


def _reading_options(options: BacktestOptions, sampling: Mapping[str, Any]) -> Options:
    """The options of the run that reads the archive. If it pools, it warns of too few sites."""
    if sampling.get("sample") not in (None, "annual"):
        raise InputError(
            "A backtest holds out whole years and tests their extremes, so it takes only "
            "`--sample annual`. Leave `--sample` out."
        )
    method = next((name for name in options.method if METHODS[name].pools), BASELINE_METHOD)
    return Options.parse(**sampling, method=method, periods=10, seed=options.seed)


def _split_count(options: BacktestOptions, sites: int) -> int:
    if options.split == "time":
        return 1
    return options.repeats or min(max(_SITE_SPLITS // sites, _FEWEST_SPLITS), _MOST_SPLITS)


def _labelled(
    scores: list[xr.Dataset], stored: StoredResult, options: BacktestOptions, splits: int
) -> xr.Dataset:
    """One dataset from the scores of each duration."""
    dataset = scores[0]
    if stored.options.durations:
        dataset = xr.concat(scores, stored.dataset["duration"].drop_encoding())
        dataset = dataset.transpose(..., "duration")
    if outlook := stored.estimator.outlook:
        dataset = dataset.assign_attrs(covariate=outlook.covariate.name, trend=stored.options.trend)
    return dataset.assign_attrs(
        title=f"Backtest of {stored.record.attrs.get('long_name', stored.record.name)}",
        source=stored.dataset.attrs["source"],
        train=options.train,
        split=options.split,
        repeats=splits,
        **Provenance.kept(stored.source_versions).attributes,
    )
