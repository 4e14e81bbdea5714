"""Train on the past of real archives and of a climate model, and test on the years after."""

from collections.abc import Iterator

import xarray as xr

import pmdask
from workflows.climate.common import Setup, markdown
from workflows.climate.splits import FEWEST_TRAINING_YEARS, PERIODS, SPLITS, Sample, cell

_SHOWN = ("pooled", "pooled+covariate")


def by_backtest(sample: Sample, out: str) -> xr.Dataset:
    # Any years between the training and the tests are empty, and so take no part.
    record = xr.concat([sample.training, sample.tests], "year")
    years = range(int(record["year"][0]), int(record["year"][-1]) + 1)
    return pmdask.backtest(
        record.reindex(year=years),
        out,
        method="pooled,gev",
        periods=PERIODS,
        split="time",
        train=sample.training.sizes["year"],
        covariate=sample.covariate,
        trend=sample.trend,
        quiet=True,
    )


def by_calendar(sample: Sample) -> xr.Dataset:
    levels = {method: sample.stationary_levels(method) for method in ("pooled", "gev")}
    return sample.scores(levels | {"pooled+covariate": sample.moving_levels("pooled")})


def report(setup: Setup) -> Iterator[str]:
    tested, split_at_year = [], []
    for number, split in enumerate(SPLITS[:1] if setup.quick else SPLITS):
        sample = split.load(setup)
        name = split.name + ", `scale`" * (split.trend == "scale")
        labels = [name, "{}–{} → {}–{}".format(*split.training, *split.tests)]
        backtest = by_backtest(sample, str(setup.out / f"archive-{number}.zarr"))
        for rows, scores in ((tested, backtest), (split_at_year, by_calendar(sample))):
            sites = f"{scores['site_count'].values[-1]:.0f}"
            rows.append([*labels, sites, *(cell(scores, method) for method in _SHOWN)])

    heading = ["archive", "train → test", "sites", *(f"`{method}`" for method in _SHOWN)]
    yield "## Archives"
    yield (
        "Each cell is observed ÷ expected at T = 20 and 100, and then the quantile score at "
        "T = 100 ÷ that of a stationary GEV. A site's loss is divided by the mean absolute "
        "deviation of its training years. The covariate is global temperature, as a centred "
        f"five-year mean. A site needs {FEWEST_TRAINING_YEARS} of the training years, and one "
        "test year."
    )
    yield (
        "By `pmdask backtest --split time`. Every site trains on as many years as the training "
        "period has, so one with gaps trains on into the test period, and may have no test left:"
    )
    yield markdown(heading, tested)
    yield "By `return_levels` on the training period alone, with the same score:"
    yield markdown(heading, split_at_year)
