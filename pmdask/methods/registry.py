"""The one list of methods. The rest of pmdask knows a method only by its entry here.

This module loads no numerical library, so that the command line's help can read it.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator

from pmdask.common.settings import as_one_of

if TYPE_CHECKING:
    from pmdask.methods.base import Method


@dataclass(frozen=True)
class MethodEntry:
    """All that pmdask needs to know about a method before it loads one."""

    name: str
    #: Makes the method. It gets the text of the job's exponents, or None.
    load: Callable[[str | None], "Method"]
    #: Completes the sentence "The levels were computed by …".
    description: str
    #: What a reader of the report must know about the method.
    assumptions: str
    colour: str
    #: The options that this method takes and others refuse.
    options: tuple[str, ...] = ()
    #: Whether it is a `PoolingMethod`, which learns from all the sites before it predicts.
    pools: bool = False
    #: Whether it gives the variables `level_lower` and `level_upper`.
    gives_bounds: bool = False
    #: Whether a duration borrows from the others, and their levels are kept in order.
    joins_durations: bool = False
    #: What the command line says after a run with this method.
    advice: str = ""

    def joins(self, duration_count: int) -> bool:
        """Whether a job with so many durations fits them together, and orders them."""
        return self.joins_durations and duration_count > 1


def _load_mcrobie(exponents: str | None) -> "Method":
    from pmdask.methods.mcrobie.method import Mcrobie

    return Mcrobie(exponents)


def _load_pooled(_: str | None) -> "Method":
    from pmdask.methods.pooled.method import Pooled

    return Pooled()


def _load_regional(_: str | None) -> "Method":
    from pmdask.methods.regional.method import Regional

    return Regional()


def _load_gev(_: str | None) -> "Method":
    from pmdask.methods.gev.method import Gev

    return Gev()


_BUILT_IN = (
    MethodEntry(
        name="mcrobie",
        load=_load_mcrobie,
        description="McRobie's probability-matching predictor",
        assumptions="The method is McRobie's probability-matching predictor. Over many sites, a "
        "level is exceeded about as often as its period says, whatever the shape of the tail. The "
        "price is that, at periods far beyond the record, most levels stand far above the true "
        "quantile. With many sites of one climate, the regional method gives sharper ones.",
        colour="#0072b2",
        options=("exponents",),
        advice="These levels match probability, but at long periods stand far above the true "
        "quantile.\nWith many sites, choose `--method regional` for sharper ones.",
    ),
    MethodEntry(
        name="pooled",
        load=_load_pooled,
        description="a Bayesian predictor with the tail index pooled over sites",
        assumptions="The method learns the shape of the tail from all the sites of a region, and "
        "assumes that they share one distribution of it. A level allows for the uncertainty that "
        "remains. The 90 % bounds are on the true quantile.",
        colour="#009e73",
        options=("regions",),
        pools=True,
        gives_bounds=True,
    ),
    MethodEntry(
        name="regional",
        load=_load_regional,
        description="a predictor that borrows from the region and from neighbours",
        assumptions="Each site borrows the height, scale and shape of its tail from its region, "
        "its neighbours and its other durations, as far as left-out years show that this helps. A "
        "level allows for the uncertainty that remains. It keeps its promise on average over "
        "sites that look alike. The 90 % bounds are on the true quantile.",
        colour="#cc79a7",
        options=("regions",),
        pools=True,
        gives_bounds=True,
        joins_durations=True,
    ),
    MethodEntry(
        name="gev",
        load=_load_gev,
        description="a distribution fitted by L-moments",
        assumptions="The method fits a distribution to each site by L-moments, and takes the fit "
        "as exact. Levels beyond the record tend to be exceeded more often than their periods say.",
        colour="#d55e00",
    ),
)

METHODS = {entry.name: entry for entry in _BUILT_IN}

# Stored jobs rely on these defaults, so a new method must not change them.
DEFAULT_METHOD = "mcrobie"
DEFAULT_POOLING_METHOD = "pooled"
#: The familiar fit, against which a backtest scores the others.
BASELINE_METHOD = "gev"
#: The one method that allows for a record in which most years are dry.
DRY_YEARS_METHOD = "regional"
COMPARED_BY_DEFAULT = (DEFAULT_METHOD, DEFAULT_POOLING_METHOD, BASELINE_METHOD)


def refuse_idle_option(option: str, chosen: Collection[str], chooser: str = "--method") -> None:
    """Raise `ValueError` unless one of the `chosen` methods takes the option."""
    takers = [name for name, entry in METHODS.items() if option in entry.options]
    if not set(takers) & set(chosen):
        choices = " or ".join(f"`{chooser} {name}`" for name in takers)
        raise ValueError(f"`--{option}` needs {choices}: add that, or leave it out.")


def _check_name(name: str) -> str:
    name = as_one_of(METHODS, name)
    if name not in METHODS:
        *others, last = map(repr, METHODS)
        raise ValueError(f"Input should be {', '.join(others)} or {last}")
    return name


#: The type of an option that names a method.
MethodName = Annotated[str, AfterValidator(_check_name)]
