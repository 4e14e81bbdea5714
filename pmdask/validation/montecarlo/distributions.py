"""The distributions that a predictor is tried against, each described from its upper tail."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from pmdask.common.arrays import Floats
from pmdask.errors import InputError, suggestion

_SCIPY_PREFIX = "scipy.stats."


@dataclass(frozen=True)
class Distribution:
    """Both functions take an array with one row a trial."""

    #: The value that is exceeded with a given probability.
    quantile: Callable[[Floats], Floats]
    #: The probability that a value is exceeded.
    survival: Callable[[Floats], Floats]
    #: Values are measured from here. Measured from an upper bound, the top ones keep their digits.
    origin: float = 0.0


def _power_tail(shape: float, inward: Callable[..., Any], outward: Callable[..., Any]) -> Any:
    """The values (y^−ξ − 1) / ξ, where y is `inward` of their survival, and `outward` undoes it."""
    if shape == 0:
        return Distribution(lambda s: -np.log(inward(s)), lambda x: outward(np.exp(-x)))
    if shape < -0.01:
        return Distribution(
            lambda s: inward(s) ** -shape / shape,
            lambda x: outward(np.maximum(shape * x, 0) ** (-1 / shape)),
            origin=-1 / shape,
        )
    return Distribution(
        lambda s: np.expm1(-shape * np.log(inward(s))) / shape,
        lambda x: outward(np.exp(-np.log1p(np.maximum(shape * x, -1)) / shape)),
    )


def _gpd(shape: float) -> Distribution:
    return _power_tail(shape, lambda s: s, lambda y: np.minimum(y, 1))


def _gev(shape: float) -> Distribution:
    return _power_tail(shape, lambda s: -np.log1p(-s), lambda y: -np.expm1(-y))


def _normal() -> Distribution:
    return Distribution(lambda s: -special.ndtri(s), lambda x: special.ndtr(-x))


def _cauchy(sides: int) -> Distribution:
    angle = sides * math.pi / 2
    return Distribution(
        lambda s: 1 / np.tan(angle * s), lambda x: np.minimum(np.arctan2(1, x) / angle, 1)
    )


def _burr(a: float | Floats, b: float | Floats) -> Distribution:
    return Distribution(
        lambda s: np.expm1(-np.log(s) / b) ** (1 / a),
        lambda x: np.exp(-b * np.logaddexp(0, a * np.log(np.maximum(x, 0)))),
    )


def _random_burr(rng: np.random.Generator, trials: int) -> Distribution:
    # Kept away from 0, where the values themselves would overflow.
    a, b = 0.25 + np.abs(rng.normal(1, 1, (2, trials, 1)))
    return _burr(a, b)


def _weibull(shape: float) -> Distribution:
    return Distribution(
        lambda s: (-np.log(s)) ** (1 / shape), lambda x: np.exp(-(np.maximum(x, 0) ** shape))
    )


def _beta(second: float, first: float) -> Distribution:
    return Distribution(
        lambda s: -special.betaincinv(second, first, s),
        lambda x: special.betainc(second, first, np.clip(-x, 0, 1)),
        origin=1.0,
    )


def _two_populations(share: float) -> Distribution:
    """Uniform on 0 to 0.01, but for a share that is uniform on 0.9 to 1."""
    return Distribution(
        lambda s: np.where(s < share, 1 - 0.1 * s / share, 0.01 * (1 - s) / (1 - share)),
        lambda x: np.interp(x, [0, 0.01, 0.9, 1], [1, share, share, 0]),
    )


def _from_scipy(name: str, *shapes: float) -> Distribution:
    frozen = _scipy_distributions()[name](*shapes)
    return Distribution(frozen.isf, frozen.sf)


def _scipy_distributions() -> dict[str, Any]:
    # Imported here, since it takes each worker a second.
    from scipy import stats

    return {name: d for name, d in vars(stats).items() if isinstance(d, stats.rv_continuous)}


@dataclass(frozen=True)
class Family:
    """Distributions that differ in one shape parameter, or a single one that has none."""

    build: Callable[..., Distribution]
    #: What `--shape` means; None if there is no shape.
    shape_name: str | None = None
    default_shapes: tuple[float, ...] = ()
    #: The defaults of `--parameters`; NaN where the user must give one.
    default_parameters: tuple[float, ...] = ()
    #: Every parameter lies strictly between these.
    limits: tuple[float, float] = (0, math.inf)
    #: Whether each trial has its own parameters, so that `build` takes a generator and a count.
    random: bool = False

    def member(
        self, shape: float, parameters: tuple[float, ...], rng: np.random.Generator, trials: int
    ) -> Distribution:
        if self.random:
            return self.build(rng, trials)
        return self.build(shape, *parameters) if self.shape_name else self.build()


# Beyond these, a long record's values leave the range of float64.
_TAIL_LIMITS = (-16.0, 16.0)

FAMILIES = {
    "gpd": Family(_gpd, "tail index ξ", (-1.0, 0.0, 1.0), limits=_TAIL_LIMITS),
    "gev": Family(_gev, "tail index ξ", (-0.2, 0.0, 0.2), limits=_TAIL_LIMITS),
    "uniform": Family(partial(_gpd, -1)),
    "normal": Family(_normal),
    "cauchy": Family(partial(_cauchy, 2)),
    "half-cauchy": Family(partial(_cauchy, 1)),
    "burr": Family(_burr, "Burr's A", (2.0,), (1.0,)),
    "random-burr": Family(_random_burr, random=True),
    "weibull": Family(_weibull, "Weibull shape", (0.2,)),
    "beta": Family(_beta, "second beta parameter", (0.1,), (0.1,)),
    "two-populations": Family(_two_populations, "share of the upper one", (0.01,), limits=(0, 1)),
}


def find_family(name: str) -> Family:
    """The built-in family of that name, or else the continuous distribution in `scipy.stats`."""
    if family := FAMILIES.get(name.lower().replace("_", "-")):
        return family
    bare = name.removeprefix(_SCIPY_PREFIX)
    known = _scipy_distributions()
    if bare not in known:
        raise InputError(
            f"There is no distribution {name!r}. Give one of {', '.join(FAMILIES)}, or a "
            "continuous one of scipy.stats." + suggestion(bare, [*FAMILIES, *known])
        )
    shapes = known[bare].shapes.split(", ") if known[bare].shapes else []
    return Family(
        partial(_from_scipy, bare),
        f"{_SCIPY_PREFIX}{bare}'s {shapes[0]}" if shapes else None,
        default_parameters=(math.nan,) * len(shapes[1:]),
        limits=(-math.inf, math.inf),
    )


def resolve_parameters(
    name: str, shapes: tuple[float, ...], parameters: tuple[float, ...]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The shapes and fixed parameters to use. A distribution with no shape has the shape NaN."""
    family = find_family(name)
    parameters = parameters or family.default_parameters
    if len(parameters) != len(family.default_parameters) or np.isnan(parameters).any():
        raise InputError(
            f"`--dist {name}` takes {len(family.default_parameters)} of its parameters from "
            "`--parameters`. Give that many; its first shape parameter comes from `--shape`."
        )
    if not family.shape_name:
        return (math.nan,), ()
    shapes = shapes or family.default_shapes
    if not shapes:
        raise InputError(
            f"`--dist {name}` has no default shape. Give {family.shape_name} as `--shape`."
        )
    low, high = family.limits
    for shape in shapes:
        given = (shape, *parameters)
        if not all(low < number < high for number in given):
            raise InputError(
                f"The parameters of `--dist {name}` must lie between {low} and {high}."
            )
        if np.isnan(family.build(*given).quantile(np.array([0.5]))).any():
            raise InputError(
                f"`--dist {name}` is not defined for the parameters {given}. Check `--shape` and "
                "`--parameters` against its page in the SciPy manual."
            )
    return shapes, parameters
