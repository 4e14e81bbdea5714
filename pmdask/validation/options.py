"""The options of validations, calibrations and backtests. They load no heavy library."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pmdask.common import limits
from pmdask.common.settings import Listed, Settings, as_one_of, at_most, flag, hold_to, listed_up_to
from pmdask.methods.registry import (
    COMPARED_BY_DEFAULT,
    DEFAULT_METHOD,
    DEFAULT_POOLING_METHOD,
    METHODS,
    MethodName,
    refuse_idle_option,
)
from pmdask.options import (
    CLIMATE_OPTIONS,
    DEFAULT_PERIODS,
    READING_OPTIONS,
    ExponentsPath,
    Periods,
    Trend,
)
from pmdask.theory.sizes import MAX_TOP, MIN_TOP

#: The paper's limiting predictors, which can be validated beside the methods.
LIMIT_NAMES = (
    *("heavy", "heavy-equal-terms", "heavy-least-log", "heavy-moderated"),
    *("bounded", "bounded-moderated", "exponential", "uniform"),
)
DISTRIBUTIONS = (
    *("gpd", "gev", "uniform", "normal", "cauchy", "half-cauchy", "burr", "random-burr"),
    *("weibull", "beta", "two-populations"),
)
#: The options that only a simulation of regions has.
REGION_OPTIONS = ("spread", "sites", "correlation")
WARMING_OPTIONS = ("warming", "warming_spread", "trend")
#: The options of `pmdask run` that say how an archive becomes annual extremes.
SAMPLING = (
    *("var", "time", "regions", "sample", "durations", "duration_dim", "accumulate"),
    *("start", "end", "year_start", "months", "minima", "min_coverage", "min_years"),
    *("resolution", "combine", *READING_OPTIONS),
)
#: The options of a covariate that a backtest takes, and its reasons for refusing the others.
COVARIATE_OPTIONS = ("covariate", "trend")
CLIMATE_REFUSALS = {
    name: f"`{flag(name)}` has no meaning in a backtest, which scores each test year in its own "
    "climate. Leave it out."
    for name in CLIMATE_OPTIONS
    if name not in COVARIATE_OPTIONS
}
#: In a backtest, this follows the name of a method that was given the covariate.
WITH_COVARIATE = "+covariate"

_LONGEST_RANGE = 1000


def _expand_ranges(items: Any) -> Any:
    """Replace each FIRST:LAST or FIRST:LAST:STEP with its numbers, both ends included."""
    if not isinstance(items, list | tuple):
        return items
    numbers: list[Any] = []
    for item in items:
        numbers += _range(item) if isinstance(item, str) and ":" in item else [item]
        hold_to(limits.LIST_ENTRIES, len(numbers))
    return numbers


def _range(text: str) -> list[float]:
    try:
        first, last, step = map(float, (text + ":1" * (text.count(":") == 1)).split(":"))
        count = int((last - first) / step + 1e-9) + 1
        if step > 0 and first <= last and count <= _LONGEST_RANGE:
            return [round(first + step * i, 12) + 0.0 for i in range(count)]
    except (ValueError, ArithmeticError):
        pass
    raise ValueError(f"give a rising range of at most {_LONGEST_RANGE} numbers, such as 0:4:0.5")


_Ranged = BeforeValidator(_expand_ranges)
_Numbers = listed_up_to(limits.LIST_ENTRIES)
_Size = Annotated[int, at_most(limits.SAMPLE_DRAWS)]
_Sorted = AfterValidator(lambda values: tuple(sorted(set(values))))
_Distinct = AfterValidator(lambda values: tuple(dict.fromkeys(values)))

Tops = Annotated[
    tuple[Annotated[int, Field(ge=MIN_TOP, le=MAX_TOP)], ...],
    Field(min_length=1),
    _Ranged,
    _Numbers,
    _Sorted,
]
Ratios = Annotated[
    tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=1), _Ranged, _Numbers, _Sorted
]
Methods = Annotated[tuple[MethodName, ...], Field(min_length=1), Listed, _Distinct]
_Predictor = Annotated[str, AfterValidator(lambda name: as_one_of([*METHODS, *LIMIT_NAMES], name))]
_Distribution = Annotated[str, AfterValidator(lambda name: as_one_of(DISTRIBUTIONS, name))]
Predictors = Annotated[tuple[_Predictor, ...], Field(min_length=1), Listed, _Distinct]


class ValidationOptions(Settings):
    """What to simulate."""

    predictor: Predictors = Field((DEFAULT_METHOD,), description="one or more predictors")
    dist: _Distribution = Field("gpd", description="a built-in distribution, or one of scipy.stats")
    shape: Annotated[tuple[float, ...], _Ranged, _Numbers, _Sorted] = Field(
        (), description="such as `--shape=-1,0,1` or `--shape=-4:4:0.5` (default: by distribution)"
    )
    parameters: Annotated[tuple[float, ...], _Numbers] = Field(
        (), description="the distribution's further shape parameters, which stay fixed"
    )
    top: Tops = Field((7, 15), description="the top values N that the predictor uses")
    size: _Size | None = Field(None, ge=MIN_TOP, description="the draws M in a sample (default: N)")
    ratio: Ratios = Field((2.0, 16.0), description="target periods, in multiples of M + 1")
    trials: Annotated[int, at_most(limits.TRIALS)] = Field(
        100_000, ge=2, description="trials for each predictor, shape and N"
    )
    rounding: float | None = Field(None, gt=0, description="round the samples to this step")
    exponents: ExponentsPath = None
    seed: int = Field(0, ge=0, lt=2**63, description="seeds the samples")

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        cases = len(self.predictor) * max(len(self.shape), 1) * len(self.top)
        limits.CASES.check(cases, "The study has", "Give fewer, or divide it into several.")
        if self.size and self.size < self.top[-1]:
            raise ValueError(
                f"A sample of `--size {self.size}` has no top {self.top[-1]}: lower `--top`, or "
                "raise `--size`."
            )
        if self.ratio[0] * (size := self.size or self.top[0]) < 1 - 1e-12:
            raise ValueError(
                f"`--ratio {self.ratio[0]:g}` lies below the smallest of {size} draws: give at "
                f"least 1/{size}, or raise `--size`."
            )
        if self.exponents:
            refuse_idle_option("exponents", self.predictor, "--predictor")
        return self


class RegionOptions(ValidationOptions):
    """What to simulate. `shape` is a region's mean of ξ, and a trial is a site."""

    predictor: Predictors = (DEFAULT_POOLING_METHOD,)
    size: _Size = Field(63, ge=MIN_TOP)
    spread: float = Field(0.07, ge=0, le=1, description="the standard deviation of ξ in a region")
    sites: int | None = Field(
        None, ge=1, description="sites a region (default: a tenth of `--trials`, at most 10000)"
    )
    correlation: float = Field(0, ge=0, le=1, description="between the years of any two sites")

    @model_validator(mode="before")
    @classmethod
    def _default_top(cls, given: dict[str, Any]) -> dict[str, Any]:
        # Imported here, so that `--help` does not load NumPy.
        import numpy as np

        size = str(given.get("size", cls.model_fields["size"].default))
        length = np.array([float(size) if size.isdecimal() else 0])
        top = METHODS[DEFAULT_POOLING_METHOD].load(None).default_top(length, peaks=False)
        return {"top": max(int(top[0]), MIN_TOP), **given}

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Any:
        # Without this, the defaults would make a study of single samples pass for one of regions.
        return (
            cls.model_validate(stored) if "spread" in stored else ValidationOptions.restore(stored)
        )

    @model_validator(mode="after")
    def _refuse_what_regions_lack(self) -> Self:
        if unknown := set(self.predictor) - set(METHODS):
            known = ", ".join(METHODS)
            raise ValueError(f"`--predictor {min(unknown)}` does not run on regions. Give {known}.")
        if self.dist not in ("gpd", "gev") or self.parameters:
            raise ValueError(
                "Regions are simulated for `--dist` gpd or gev, with no `--parameters`."
            )
        if self.ratio[-1] > 4096:
            raise ValueError("No level is given past `--ratio 4096`. Give less.")
        if any(abs(shape) > 4 for shape in self.shape):
            raise ValueError("A region's `--shape` must lie from -4 to 4.")
        values = self.region_sites * self.size
        limits.REGION_VALUES.check(values, "There would be", "Lower `--sites` or `--size`.")
        return self

    @property
    def region_sites(self) -> int:
        return self.sites or min(max(self.trials // 10, 1), 10_000)

    @property
    def region_count(self) -> int:
        return math.ceil(self.trials / self.region_sites)

    @property
    def periods(self) -> list[float]:
        return [ratio * (self.size + 1) for ratio in self.ratio]


class WarmingOptions(RegionOptions):
    """Regions whose extremes move with a covariate."""

    warming: float = Field(
        ge=-100,
        le=100,
        description="how far the location moves over the record, in scale parameters; it may be 0",
    )
    warming_spread: float = Field(
        0, ge=0, le=100, description="the standard deviation of the warming between sites"
    )
    trend: Trend = Field("shift", description="the warming adds to the values, or multiplies them")

    @model_validator(mode="before")
    @classmethod
    def _need_warming(cls, given: dict[str, Any]) -> dict[str, Any]:
        for name in WARMING_OPTIONS:
            if name in given and "warming" not in given:
                raise ValueError(f"`{flag(name)}` needs `--warming`: add that, or leave it out.")
        return given

    @model_validator(mode="after")
    def _keep_values_positive(self) -> Self:
        if self.trend == "scale" and self.rounding:
            raise ValueError(
                "`--rounding` could round a value to zero, which `--trend scale` cannot take. "
                "Leave one of them out."
            )
        return self


class BacktestOptions(Settings):
    """What to compare, and on which years."""

    method: Methods = Field(COMPARED_BY_DEFAULT, description="one or more methods")
    periods: Periods = Field(DEFAULT_PERIODS, description="return periods")
    train: Annotated[int, at_most(limits.YEARS)] = Field(
        31, ge=3, description="the years that each site trains on"
    )
    split: Literal["random", "time"] = Field(
        "random", description="train on random years, or on the earliest"
    )
    repeats: Annotated[int, at_most(limits.SPLITS)] | None = Field(
        None, ge=1, description="random splits to average (default: 4 to 100, by size)"
    )
    top: int | None = Field(
        None, ge=MIN_TOP, le=MAX_TOP, description="top values a site (default: by method)"
    )
    exponents: ExponentsPath = None
    seed: int = Field(0, ge=0, lt=2**62, description="seeds the splits, dither and resampling")

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.top and self.top > self.train:
            raise ValueError(f"`--train {self.train}` years have no top {self.top}: lower `--top`.")
        if self.split == "time" and (self.repeats or 1) > 1:
            raise ValueError("There is only one `--split time`. Leave out `--repeats`.")
        if self.exponents:
            refuse_idle_option("exponents", self.method)
        return self


class CalibrationOptions(Settings):
    """What to calibrate."""

    top: Tops = Field(description="the values of N, such as 5,63 or 32:127")
    trials: Annotated[int, at_most(limits.CALIBRATION_TRIALS)] = Field(
        65_536, ge=1, description="trials for each N and shape: 16384 or more, in steps of 4096"
    )
    seed: int = Field(0, ge=0, lt=2**63, description="seeds the samples")
