"""The options of a Monte Carlo validation and of a calibration."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pmdask.settings import Listed, Settings
from pmdask.theory.exponents import MAX_TOP, MIN_TOP

_LONGEST_RANGE = 1000


def _expand_ranges(items: Any) -> Any:
    """Replace each FIRST:LAST or FIRST:LAST:STEP with its numbers, both ends included."""
    if not isinstance(items, list | tuple):
        return items
    numbers: list[Any] = []
    for item in items:
        numbers += _range(item) if isinstance(item, str) and ":" in item else [item]
    return numbers


def _range(text: str) -> list[float]:
    try:
        first, last, step = map(float, (text + ":1" * (text.count(":") == 1)).split(":"))
        count = int((last - first) / step + 1e-9) + 1
        if step > 0 and first <= last and count <= _LONGEST_RANGE:
            return (np.round(first + step * np.arange(count), 12) + 0.0).tolist()
    except (ValueError, ArithmeticError):
        pass
    raise ValueError(f"give a rising range of at most {_LONGEST_RANGE} numbers, such as 0:4:0.5")


_Ranged = BeforeValidator(_expand_ranges)
_Sorted = AfterValidator(lambda values: tuple(sorted(set(values))))
_Distinct = AfterValidator(lambda values: tuple(dict.fromkeys(values)))

Tops = Annotated[
    tuple[Annotated[int, Field(ge=MIN_TOP, le=MAX_TOP)], ...],
    Field(min_length=1),
    _Ranged,
    Listed,
    _Sorted,
]
Ratios = Annotated[
    tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=1), _Ranged, Listed, _Sorted
]


class ValidationOptions(Settings):
    """What to simulate."""

    predictor: Annotated[tuple[str, ...], Field(min_length=1), Listed, _Distinct] = Field(
        ("mcrobie",), description="one or more predictors"
    )
    dist: str = Field("gpd", description="a built-in distribution, or one of scipy.stats")
    shape: Annotated[tuple[float, ...], _Ranged, Listed, _Sorted] = Field(
        (), description="such as --shape=-1,0,1 or --shape=-4:4:0.5 (default: by distribution)"
    )
    parameters: Annotated[tuple[float, ...], Listed] = Field(
        (), description="the distribution's further shape parameters, which stay fixed"
    )
    top: Tops = Field((7, 15), description="the top values N that the predictor uses")
    size: int | None = Field(
        None, ge=MIN_TOP, le=10**6, description="the draws M in a sample (default: N)"
    )
    ratio: Ratios = Field((2.0, 16.0), description="target periods, in multiples of M + 1")
    trials: int = Field(100_000, ge=2, description="trials for each predictor, shape and N")
    rounding: float | None = Field(None, gt=0, description="round the samples to this step")
    exponents: str | None = Field(None, description="exponents made by `pmdask calibrate`")
    seed: int = Field(0, ge=0, lt=2**63, description="seeds the samples")

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.size and self.size < self.top[-1]:
            raise ValueError(
                f"A sample of --size {self.size} has no top {self.top[-1]}: lower --top, or raise "
                "--size."
            )
        if self.ratio[0] * (size := self.size or self.top[0]) < 1 - 1e-12:
            raise ValueError(
                f"--ratio {self.ratio[0]:g} lies below the smallest of {size} draws: give at least "
                f"1/{size}, or raise --size."
            )
        if self.exponents and "mcrobie" not in self.predictor:
            raise ValueError("--exponents needs --predictor mcrobie: add that, or leave it out.")
        return self


class CalibrationOptions(Settings):
    """What to calibrate."""

    top: Tops = Field(description="the values of N, such as 5,63 or 32:127")
    trials: int = Field(
        65_536, ge=1, description="trials for each N and shape: 16384 or more, in steps of 4096"
    )
    seed: int = Field(0, ge=0, lt=2**63, description="seeds the samples")
