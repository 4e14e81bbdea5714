"""The options that decide a result."""

import re
from datetime import date, timedelta
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from pmdask.common import limits
from pmdask.common.choices import BoundingBox, Selection
from pmdask.common.settings import AsText, Settings, at_most, flag, hold_to, listed_up_to
from pmdask.common.units import names
from pmdask.methods.registry import DEFAULT_METHOD, METHODS, MethodName, refuse_idle_option

DEFAULT_PERIODS = (2.0, 5.0, 10.0, 25.0, 50.0, 100.0, 200.0, 500.0, 1000.0)
#: The covariate, and the options that mean something only with one.
CLIMATE_OPTIONS = ("covariate", "trend", "climate_years", "climate_values", "design_life")
#: The options that choose a part of the source, or say what its values mean.
READING_OPTIONS = ("bbox", "mask", "select", "to_units", "deaccumulate", "missing_as")
#: Those, and the others that decide how a source is read, as `info` takes them.
SOURCE_OPTIONS = (
    *("var", "time", "sample", "durations", "duration_dim", "accumulate", "start", "end"),
    *("year_start", "months", "minima", "min_coverage", "combine", *READING_OPTIONS),
)
#: What an update may change: the options that act on a summary, and `end`, which only adds steps.
CHANGEABLE = {"periods", "method", "top", "exponents", "regions", "end"}
CHANGEABLE |= {"min_coverage", "min_years", "resolution", *CLIMATE_OPTIONS}
#: The covariate that is the year itself, and the word with which an update drops a covariate.
YEAR_COVARIATE, NO_COVARIATE = "year", "none"
#: The options that only some methods take.
METHOD_OPTIONS = ("regions", "exponents")
DAY = 86400
#: The seconds in the Gregorian calendar's mean month, which stands for a calendar month.
MONTH = names.SECONDS[names.MONTH]
_FARTHEST_YEAR = 200_000
_UNIT_SPELLINGS = {
    7 * DAY: ("w", "week", "weeks"),
    DAY: ("d", "day", "days"),
    3600: ("h", "hr", "hour", "hours"),
    60: ("min", "minute", "minutes"),
    1: ("s", "sec", "second", "seconds"),
}
_DATE = re.compile(r"(\d{1,4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d)(?::(\d\d)(?::(\d\d))?)?)?)?)?")


def seconds(length: str) -> int:
    """The seconds in a length of time such as "3D" or "6h"."""
    # A small m is left out, since it could be minutes.
    if months := re.fullmatch(r"([1-9]\d*)\s*(M|MS|(?i:mon|months?))", length.strip()):
        return int(months[1]) * MONTH
    match = re.fullmatch(r"(\d+\.?\d*)\s*([a-z]+)", length.strip().lower())
    for size, spellings in _UNIT_SPELLINGS.items():
        if match and match[2] in spellings and (total := round(Fraction(match[1]) * size)) > 0:
            return total
    raise ValueError("give a positive length with a unit, such as 30min, 6h, 3D or 3M")


def spell(total_seconds: int) -> str:
    """The shortest spelling of a length of time that `seconds` reads back."""
    if total_seconds and total_seconds % MONTH == 0:
        return f"{total_seconds // MONTH}M"
    size, unit = next(
        pair
        for pair in ((DAY, "D"), (3600, "h"), (60, "min"), (1, "s"))
        if total_seconds % pair[0] == 0
    )
    return f"{total_seconds // size}{unit}"


def date_fields(text: str) -> list[int]:
    """Year, month, day, hour, minute and second, as far as `text` gives them."""
    match = _DATE.fullmatch(text)
    fields = [int(field) for field in match.groups() if field] if match else []
    limits = ((0, 9999), (1, 12), (1, 31), (0, 23), (0, 59), (0, 59))
    if not fields or any(not lo <= n <= hi for n, (lo, hi) in zip(fields, limits, strict=False)):
        raise ValueError("give a date such as 1990, 1990-10 or 1990-10-01")
    return fields


def _length(value: Any) -> str:
    if isinstance(value, timedelta):
        value = f"{value.total_seconds()}s"
    total = seconds(str(value))
    if total > limits.LENGTH_DAYS.most * DAY:
        raise ValueError(f"that makes {limits.LENGTH_DAYS.excess(-(-total // DAY))}. Give less")
    return spell(total)


def _date(value: Any) -> str:
    value = value.values if hasattr(value, "coords") else value
    text = (value.isoformat() if isinstance(value, date) else str(value)).strip().split(".")[0]
    date_fields(text if isinstance(value, date) or "." not in str(value)[:11] else "")
    return text


def _sorted_set(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(set(values)))


def _span_of_years(value: Any) -> str:
    ends = value.split(":") if isinstance(value, str) else value
    try:
        first, last = (float(end) for end in ends)
    except (TypeError, ValueError):
        raise ValueError("give the first and the last year, such as 2030:2080") from None
    if not (first.is_integer() and last.is_integer() and first <= last):
        raise ValueError("give two whole years, the earlier first, such as 2030:2080")
    if max(-first, last) > _FARTHEST_YEAR:
        raise ValueError(f"give years within {_FARTHEST_YEAR:,} of the year 0")
    hold_to(limits.DESIGN_YEARS, int(last - first) + 1)
    return f"{int(first)}:{int(last)}"


def _dimensions(value: Any) -> Any:
    """Several dimensions are combined as one, whose name lists them."""
    dims = value.split(",") if isinstance(value, str) else value
    if not isinstance(dims, list | tuple):
        return value
    return ",".join(dict.fromkeys(str(dim).strip() for dim in dims))


Length = Annotated[str, BeforeValidator(_length)]
Date = Annotated[str, BeforeValidator(_date)]
ExponentsPath = Annotated[
    str | None, AsText, Field(description="exponents made by `pmdask calibrate`")
]
Month = Annotated[int, Field(ge=1, le=12)]
Periods = Annotated[
    tuple[Annotated[float, Field(ge=1)], ...],
    Field(min_length=1),
    listed_up_to(limits.PERIODS),
    AfterValidator(_sorted_set),
]
Trend = Literal["shift", "scale"]
_ClimateYear = Annotated[int, Field(ge=-_FARTHEST_YEAR, le=_FARTHEST_YEAR)]
_ClimateList = listed_up_to(limits.CLIMATES)


class Options(Settings):
    """How a series becomes return levels."""

    var: str | None = Field(None, description="the variable (default: the only one with time)")
    time: str | None = Field(None, description="the time dimension (default: from CF metadata)")
    periods: Periods = Field(DEFAULT_PERIODS, description="return periods")
    method: MethodName = Field(DEFAULT_METHOD, description=f"one of {', '.join(METHODS)}")
    top: int | None = Field(
        None, ge=3, le=127, description="top values a site (default: by record length)"
    )
    exponents: ExponentsPath = None
    regions: str | None = Field(None, description="a variable of labels, to pool regions apart")
    sample: Literal["annual", "peaks", "values"] = Field("annual", description="what a draw is")
    separation: Length | None = Field(
        None, description="a peak is the largest this far each way (default: 5D or the duration)"
    )
    durations: Annotated[tuple[Length, ...], listed_up_to(limits.DURATIONS)] = Field(
        (), description="moving windows, such as 1h,6h,3D"
    )
    duration_dim: str | None = Field(
        None,
        description="a dimension along which the source already holds maxima by duration, as NAME "
        "or, for bare numbers, NAME:min",
    )
    accumulate: Literal["sum", "mean"] = Field("sum", description="what a window gives")
    start: Date | None = Field(None, description="the first date to use")
    end: Date | None = Field(None, description="the last date to use, inclusive")
    year_start: Month | None = Field(
        None, description="the month that starts a year (default: January, or the season's first)"
    )
    months: Annotated[tuple[Month, ...], listed_up_to(limits.LIST_ENTRIES)] = Field(
        (), description="a season, such as 12,1,2"
    )
    minima: bool = Field(False, description="low extremes in place of high")
    min_coverage: float = Field(0.9, ge=0, le=1, description="the share of steps a year needs")
    min_years: Annotated[int, at_most(limits.YEARS)] = Field(
        10, ge=1, description="the usable years a site needs"
    )
    resolution: float | None = Field(
        None, gt=0, description="the recording step, to dither ties (default: inferred)"
    )
    seed: int = Field(0, ge=0, lt=2**63, description="seeds the dither")
    combine: Annotated[str, BeforeValidator(_dimensions)] | None = Field(
        None, description="dimensions whose entries are further years, such as number,lead"
    )
    bbox: BoundingBox | None = Field(None, description="only the sites within W,S,E,N, in degrees")
    mask: Annotated[str | None, AsText] = Field(
        None, description="only the sites in these GeoJSON polygons, or where this field is not 0"
    )
    select: Selection = Field({}, description="only these labels of a dimension, as level=850")
    to_units: str | None = Field(None, description="convert the levels to these units")
    deaccumulate: bool = Field(False, description="the source is a running total")
    missing_as: float | None = Field(
        None, description="what a missing value means at a site that has data, such as 0"
    )
    covariate: Annotated[str | None, AsText] = Field(
        None, description="what the climate moves with: year, FILE, FILE:COLUMN or a variable"
    )
    trend: Trend = Field(
        "shift", description="the covariate adds to the extremes, or multiplies them"
    )
    climate_years: Annotated[
        tuple[_ClimateYear, ...], _ClimateList, AfterValidator(_sorted_set)
    ] = Field((), description="give levels for these years' climates (default: the last year's)")
    climate_values: Annotated[tuple[float, ...], _ClimateList, AfterValidator(_sorted_set)] = Field(
        (), description="give levels for these values of the covariate"
    )
    design_life: Annotated[str, BeforeValidator(_span_of_years)] | None = Field(
        None, description="also the level for these years on average, such as 2030:2080"
    )
    zarr_format: int = Field(2, ge=2, le=3, description="the result's Zarr format, 2 or 3")

    @property
    def sign(self) -> float:
        """The factor that turns the extremes into maxima, and back."""
        return -1.0 if self.minima else 1.0

    @property
    def has_windows(self) -> bool:
        """Whether the durations are moving windows, and not the source's own."""
        return bool(self.durations) and not self.duration_dim

    def with_durations(self, held: tuple[str, ...]) -> Self:
        """The same options, naming any durations that were taken from the source."""
        return self.model_copy(update={"durations": held}) if held else self

    @property
    def design_years(self) -> range:
        """The years of the design life, which is empty if none was asked for."""
        if not self.design_life:
            return range(0)
        first, last = map(int, self.design_life.split(":"))
        return range(first, last + 1)

    @classmethod
    def unwritten_defaults(cls) -> tuple[str, ...]:
        return (*CLIMATE_OPTIONS, "duration_dim", *READING_OPTIONS)

    @field_validator("durations")
    @classmethod
    def _shortest_first(cls, durations: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(durations), key=seconds))

    @model_validator(mode="after")
    def _refuse_idle_options(self) -> Self:
        if self.separation and self.sample != "peaks":
            raise ValueError("`--separation` needs `--sample peaks`: add that, or leave it out.")
        if self.duration_dim and self.sample != "annual":
            raise ValueError(
                f"`--duration-dim` does not work with `--sample {self.sample}`: it takes each "
                "year's extreme from values that are extremes already. Leave `--sample` out, or "
                "give the series itself with `--durations`."
            )
        if self.duration_dim and self.deaccumulate:
            raise ValueError(
                "`--duration-dim` takes maxima, and `--deaccumulate` totals. Leave one out."
            )
        for name in METHOD_OPTIONS:
            # Regions share a slope whatever the method.
            if getattr(self, name) and not (name == "regions" and self.covariate):
                refuse_idle_option(name, [self.method])
        for name in CLIMATE_OPTIONS:
            if not self.covariate and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(
                    f"`{flag(name)}` needs a covariate. Add one, such as `--covariate year`, or "
                    "leave it out."
                )
        if self.covariate and self.sample != "annual":
            raise ValueError(
                f"`--covariate` does not work with `--sample {self.sample}`: a summary keeps only "
                "the highest events, and one that it dropped may rank high in another climate. "
                "Use `--sample annual`."
            )
        return self
