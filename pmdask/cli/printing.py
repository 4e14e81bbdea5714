"""The lines and tables that the commands print when they end."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from pmdask.errors import for_terminal
from pmdask.methods.registry import BASELINE_METHOD, METHODS
from pmdask.options import spell
from pmdask.pipeline.job import Outcome
from pmdask.pipeline.omissions import change_notes, spell_sites
from pmdask.result.changes import LARGE_MOVE
from pmdask.sources.narrowing import SELECTED
from pmdask.status import Status, plain_words
from pmdask.validation.options import WITH_COVARIATE

_HEADINGS = {
    "delivered_ratio": "delivered/target",
    "standard_error": "standard error",
    "stationary_delivered_ratio": "if stationary",
    "level_ratio": "level/true",
    "coverage": "covered",
    "slope_coverage": "slope covered",
    "score_ratio": "score/stationary",
    "unanswered": "unanswered",
}
_WARMING_HEADING = (
    "Climate 1 is the last year's, and climate 2 lies as far again beyond it.\n"
    '"If stationary" is delivered/target for the same method without the covariate.\n'
)


def print_outcome(outcome: Outcome, *, quiet: bool, is_update: bool = False) -> None:
    job, counts = outcome.job, outcome.counts
    if outcome.dry_run:
        print(outcome.dry_run)
    if quiet or outcome.dry_run:
        return
    if job is None:
        print(f"Nothing to do: {outcome.out} is {'up to date' if is_update else 'complete'}.")
        return
    if is_update:
        print(f"Read {len(job.estimator.recipe.timeline) - job.start:,} time steps.")
        print(f"New records set at {spell_sites(counts['records'])}.")
        print(
            f"Levels moved at {spell_sites(counts['moved'])}, "
            f"by more than {LARGE_MOVE:.0%} at {counts['moved_far']:,}."
        )
    for note in (*job.estimator.conversions, *change_notes(counts, job.estimator)):
        print(note)
    if SELECTED in job.record.coords:
        outside = int((job.record.coords[SELECTED] == 0).sum())
        counts = counts - Counter({"sites": outside, str(Status.NO_DATA.name): outside})
    print_flags(counts, has_covariate=bool(job.identity.options.covariate))
    print(f"Result: {outcome.out}")
    advice = METHODS[job.identity.options.method].advice
    if advice and counts["computed"] and not is_update:
        print(for_terminal(advice))


def print_flags(counts: Counter[str], *, has_covariate: bool) -> None:
    print(f"Computed {counts['computed']:,} of {spell_sites(counts['sites'])}.")
    for flag, words in plain_words(has_covariate=has_covariate).items():
        if count := counts[str(flag.name)]:
            print(f"  {count:,} flagged: {words}")


def as_lines(facts: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for name, value in facts.items():
        if isinstance(value, Mapping):
            yield f"{indent}{name}:"
            yield from as_lines(value, indent + "  ")
        elif isinstance(value, bool):
            yield f"{indent}{name}: {'yes' if value else 'no'}"
        elif name == "cautions" and isinstance(value, list):
            yield f"{indent}{name}:{'' if value else ' none'}"
            yield from (f"{indent}  - {caution}" for caution in value)
        elif isinstance(value, list):
            yield f"{indent}{name}: {', '.join(str(item).removesuffix('.0') for item in value)}"
        elif value is not None:
            yield f"{indent}{name}: {value}"


def validation_table(result: xr.Dataset) -> str:
    names = [name for name in _HEADINGS if name in result]
    frame = result[names].to_dataframe(dim_order=list(map(str, result["delivered_ratio"].dims)))
    frame = frame.reset_index().rename(columns=_HEADINGS | {"sample_size": "size"})
    if "unanswered" in frame and not frame["unanswered"].any():
        del frame["unanswered"]
    labels = [name for name in frame if name not in _HEADINGS.values()]
    frame = frame[labels + [name for name in frame if name not in labels]]
    return (_WARMING_HEADING if "climate" in result.dims else "") + _as_text(frame)


def calibration_table(result: xr.Dataset) -> str:
    names = {"A": "A", "B": "B", "worst_error": "worst error", "paper_worst_error": "the paper's"}
    frame = result[list(names)].to_dataframe(dim_order=["top", "ratio"]).reset_index()
    return _as_text(frame.rename(columns=names))


def backtest_heading(scores: xr.Dataset) -> str:
    train, repeats = scores.attrs["train"], scores.attrs["repeats"]
    years = f"{train} random years" + (f" (mean of {repeats} splits)" if repeats > 1 else "")
    years = f"its first {train} years" if scores.attrs["split"] == "time" else years
    moving = ""
    if "covariate" in scores.attrs:
        moving = (
            f"In the rows NAME{WITH_COVARIATE}, the levels {scores.attrs['trend']} with "
            f"{scores.attrs['covariate']} to each test year's own climate.\n"
            "The other rows are stationary, and the slope has seen no test year.\n"
        )
    return (
        f"Each site trains on {years} and is tested on the rest.\n{moving}"
        "Observed/expected should be near 1, and a lower score is better. "
        "In brackets: 90 % intervals."
    )


def backtest_table(scores: xr.Dataset) -> str:
    order = [dim for dim in ("duration", "return_period", "method") if dim in scores.dims]
    frame = scores.to_dataframe(dim_order=order).reset_index()

    def with_interval(name: str) -> list[str]:
        rows = frame[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        return [
            _number(value) + ("" if math.isnan(low) else f" ({_number(low)}-{_number(high)})")
            for value, low, high in rows
        ]

    columns = {
        "T": frame["return_period"].map("{:g}".format),
        "method": frame["method"],
        "sites": frame["site_count"].map("{:.0f}".format),
        "observed": frame["observed"].map("{:.1f}".format),
        "expected": frame["expected"].map("{:.1f}".format),
        "observed/expected": with_interval("exceedance_ratio"),
        "quantile score": frame["quantile_score"].map("{:#.3g}".format),
    }
    if "score_ratio" in frame:
        columns[f"score/{BASELINE_METHOD}'s"] = with_interval("score_ratio")
    if "duration" in frame:
        lengths = [spell(round(length.total_seconds())) for length in frame["duration"]]
        columns = {"duration": lengths, **columns}
    return str(pd.DataFrame(columns).to_string(index=False))


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}" if 0.1 <= value < 1000 else f"{value:.3g}"


def _as_text(frame: pd.DataFrame) -> str:
    return str(frame.to_string(index=False, na_rep="-", float_format="{:.4g}".format))
