"""Backtest the method on real networks, against the reference and against its promise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import xarray as xr

from workflows.climate.common import markdown
from workflows.regional.common import PERIODS, REFERENCE, Setup, cells, verdict

TRAINING_YEARS = (31, 15)
#: The period of an archive's own bar, and the bar on the score's ratio at every period.
_MAIN_PERIOD, _WORST_RATIO = 128, 1.01
#: The periods at which observed ÷ expected has a bar, and its range.
_RANGES = {"T ≤ 128": (slice(128), 0.8, 1.25), "T = 512": (slice(512, 512), 0.7, 1.4)}


@dataclass(frozen=True)
class Archive:
    title: str
    file: str
    #: By training years, the most that the score's ratio may be at the main period. An archive
    #: that has these bars has those on observed ÷ expected too.
    bars: Mapping[int, float] = field(default_factory=dict)


ARCHIVES = {
    "rain": Archive("US rain", "ghcn_centralus_jja_max_precip_mm.csv", {31: 0.91, 15: 0.82}),
    "rivers": Archive("US rivers", "usgs_hcdn_annmax_flow_cfs.csv", {31: 0.99, 15: 0.94}),
    "heat": Archive("US heat", "ushcn_summer_max_temp_degF.csv", {31: 0.99, 15: 0.90}),
    "german-rain": Archive("German rain", "dwd_germany_rx1day_mm.csv"),
    "gusts": Archive("German gusts", "dwd_germany_gust_ms.csv"),
    "texas": Archive("Texas 1-hour rain", "noaa_atlas14_texas_1h_annmax_long.csv"),
    "tides": Archive("tide gauges", "noaa_tide_annmax_detrended_mm.csv"),
}


def score_cells(scores: xr.Dataset, method: str, bar: float | None) -> list[str]:
    """The score's ratio at each period, and then the two verdicts."""
    score = scores["quantile_score"]
    ratio = score.sel({"method": method}) / score.sel({"method": REFERENCE})
    main, worst = ratio.sel(return_period=_MAIN_PERIOD), ratio.max(skipna=False).item()
    return [
        *cells(ratio, 3),
        f"≤ {bar:.2f}: {verdict(main <= bar)}" if bar else "",
        f"{worst:.3f}: {verdict(worst <= _WORST_RATIO)}",
    ]


def count_cells(scores: xr.Dataset, method: str, *, has_bars: bool) -> list[str]:
    """Observed ÷ expected at each period, and then the verdict on each range of periods."""
    ratio = scores["exceedance_ratio"].sel({"method": method})
    verdicts = [
        verdict(((ratio >= low) & (ratio <= high)).sel(return_period=periods).all())
        for periods, low, high in _RANGES.values()
    ]
    return [*cells(ratio, 2), *(text if has_bars else "" for text in verdicts)]


def report(setup: Setup) -> Iterator[str]:
    methods = list(dict.fromkeys([setup.method, REFERENCE, "gev"]))
    periods = [f"T = {PERIODS[0]}", *map(str, PERIODS[1:])]
    names = setup.chosen(ARCHIVES)
    for train in TRAINING_YEARS[: 1 if setup.quick else None] if names else ():
        score_rows, count_rows = [], []
        for name in names:
            archive = ARCHIVES[name]
            source = setup.table(archive.file)
            scores = setup.backtest(f"{name}-{train}", method=methods, train=train, **source)
            sizes = f"{scores['site_count'].min().item():.0f}", scores.attrs["repeats"]
            bar = archive.bars.get(train)
            score_rows.append([archive.title, *sizes, *score_cells(scores, setup.method, bar)])
            for method in methods:
                counts = count_cells(scores, method, has_bars=bool(bar) and method == setup.method)
                count_rows.append([archive.title, f"`{method}`", *counts])

        yield f"## Archives, with {train} training years"
        yield f"The quantile score of `{setup.method}` ÷ that of `{REFERENCE}`:"
        bars = f"at {_MAIN_PERIOD}", f"worst, ≤ {_WORST_RATIO}"
        yield markdown(["archive", "sites", "splits", *periods, *bars], score_rows)
        yield "Observed ÷ expected:"
        ranges = (f"{label}: {low}–{high}" for label, (_, low, high) in _RANGES.items())
        yield markdown(["archive", "method", *periods, *ranges], count_rows)
