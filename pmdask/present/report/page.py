"""Fill the report's template, and write the file."""

import base64
import io
import math
from collections import Counter
from importlib import resources
from typing import Any

import jinja2
import xarray as xr

from pmdask.errors import InputError, warn
from pmdask.present import wording
from pmdask.present.climates import covariate_name
from pmdask.present.options import ReportOptions, Selection
from pmdask.present.plots.figures import study_figure
from pmdask.present.report.assumptions import assumptions, reading_assumptions
from pmdask.present.report.payload import as_script_text, fitted, payload
from pmdask.present.slopes import in_words, regional_slopes
from pmdask.present.studies import open_study
from pmdask.present.view import View
from pmdask.result import interpolated
from pmdask.result.forms import Result, kind_of, places_read
from pmdask.result.reader import check_readable, count_flags, open_store
from pmdask.status import Status
from pmdask.storage.files import format_of, replacing
from pmdask.storage.location import Location
from pmdask.storage.output import Output

_SCRIPTS = ("data.js", "map.js", "site.js", "climate.js", "main.js")
_MOST_BACKTEST_PICTURES = 6
_MOST_SLOPES = 24


def write_report(
    result: Result, file: Location, options: ReportOptions, backtest: Result | None
) -> None:
    format_of(file, (".html", ".htm"))
    if isinstance(result, Location) and kind_of(result) != interpolated.KIND:
        check_readable(result)
    inputs = [*interpolated.inputs_of(result), *([] if backtest is None else places_read(backtest))]
    with replacing(file, inputs) as draft:
        view = View.of(result, options).first_layer(but="duration")
        scores = None if backtest is None else _backtest(backtest, view)
        draft.write_text(_page(view, options.title, scores), encoding="utf-8")


def _page(view: View, title: str | None, backtest: dict[str, Any] | None) -> str:
    shown, step = fitted(view)
    levels, status = view.dataset["return_level"], view.dataset["status"]
    counts = sum((count_flags(levels[slab], status[slab]) for slab in view.slabs()), Counter[str]())
    outside = _count_outside(view)
    counts.subtract({"sites": outside, str(Status.NO_DATA.name): outside})
    shown_count = math.prod(shown.places.shape) - _count_outside(shown)
    if step > 1:
        warn(f"To keep the report small, it shows {shown_count:,} of {counts['sites']:,} sites.")
    cautions = view.dataset.attrs.get("comment", "").splitlines()
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": wording.number, "commas": "{:,}".format}
    return environment.from_string(_asset("report.html")).render(
        title=title or view.dataset.attrs["title"],
        attrs=view.dataset.attrs,
        captions=view.captions,
        places=view.places,
        counts=counts,
        flags=[(counts[str(flag.name)], words) for flag, words in view.flag_words.items()],
        has_outside=outside > 0,
        step=step,
        shown_count=shown_count,
        assumptions=assumptions(
            view.options,
            covariate_name(view.dataset),
            cautions,
            is_interpolated=view.is_interpolated,
        )
        + reading_assumptions(view),
        made_by=view.made_by,
        skills=interpolated.skills_in_words(view.dataset),
        cautions=cautions,
        climate=_climate(view) if view.climates else None,
        backtest=backtest,
        style=_asset("report.css"),
        data=as_script_text(payload(shown)),
        script="\n".join(map(_asset, _SCRIPTS)),
    )


def _count_outside(view: View) -> int:
    """Sites outside the box or the mask are stored as having no data, but are not counted."""
    return 0 if view.selected is None else int((~view.selected.set_dims(view.places.sizes)).sum())


def _climate(view: View) -> dict[str, Any]:
    slopes = [] if view.is_interpolated else list(regional_slopes(view.dataset))
    sentences = [in_words(slope, view.dataset) for slope in slopes[:_MOST_SLOPES]]
    return {"slopes": sentences, "further": len(slopes) - len(sentences)}


def _backtest(backtest: Result, view: View) -> dict[str, Any]:
    if view.is_interpolated:
        raise InputError(
            "A backtest scores levels at the gauges, and these are interpolated. Leave "
            "`--backtest` out: the report has their own skill."
        )
    if kind_of(backtest) != "backtest":
        given = backtest if isinstance(backtest, Location) else "The dataset"
        raise InputError(f"{given} is not a result of `pmdask backtest`. Check `--backtest`.")
    scores = open_store(Output.open(backtest)) if isinstance(backtest, Location) else backtest
    ours, theirs, notice = view.dataset.attrs.get("source", "<"), scores.attrs["source"], None
    if ours.startswith("<") or theirs.startswith("<"):
        notice = "Nothing shows that this backtest is of the same data, since that has no path."
    elif ours != theirs:
        notice = f"This backtest is of another archive: {theirs}"
        warn(f"The backtest is of another archive, {theirs}. The report says so.")
    has_durations = "duration" in scores.dims
    durations = [wording.label(d) for d in scores["duration"].values] if has_durations else [None]
    parts = []
    for number, duration in enumerate(durations):
        study = open_study(backtest, Selection.parse(duration=duration))
        frame = study.to_dataframe(dim_order=["return_period", "method"]).reset_index()
        picture = _picture(study) if number < _MOST_BACKTEST_PICTURES else None
        parts.append({"duration": duration, "picture": picture, "rows": frame.to_dict("records")})
    return {"attrs": scores.attrs, "parts": parts, "notice": notice}


def _picture(study: xr.Dataset) -> str:
    content = io.BytesIO()
    study_figure(study).savefig(content, format="png", dpi=110)
    return base64.b64encode(content.getvalue()).decode()


def _asset(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")
