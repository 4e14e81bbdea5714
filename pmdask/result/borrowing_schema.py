"""The variables that a method which borrows adds to a result."""

from typing import Any

from pmdask.errors import InputError
from pmdask.methods.base import BorrowingMethod
from pmdask.model.estimator import Estimator
from pmdask.sources.cf.record import Record

SHARE, TAIL, ADJUSTMENT = "borrowed_share", "borrowed_tail", "duration_adjustment"
TAIL_DIM = "tail_parameter"
SITE_VARIABLES = frozenset({SHARE, TAIL, ADJUSTMENT})

_Described = tuple[dict[str, int], dict[str, Any]]


def site_variables(
    record: Record, estimator: Estimator, durations: dict[str, int], of_levels: dict[str, int]
) -> dict[str, _Described]:
    """Give the leading dimensions and the attributes of each. Other methods have none."""
    method = estimator.model.method
    if not isinstance(method, BorrowingMethod):
        return {}
    in_source = {*map(str, record.coords.variables), *record.sites}
    if taken := sorted({*SITE_VARIABLES, TAIL_DIM} & in_source):
        raise InputError(
            f"The source has a coordinate called {taken[0]}, and a result of this method needs "
            "that name. Rename it in the source."
        )
    share = {"long_name": "share of the site's doubt that borrowing removed", "units": "1"}
    tail = {
        "long_name": "the tail that the site has borrowed, as rarity and the plots need it",
        "comment": f"along {TAIL_DIM}: {' '.join(method.borrowed_columns)}",
    }
    variables: dict[str, _Described] = {
        SHARE: (durations, share),
        TAIL: ({TAIL_DIM: len(method.borrowed_columns), **durations}, tail),
    }
    if estimator.model.order:
        units = {"units": estimator.units} if estimator.units is not None else {}
        moved = {"long_name": "how far the level moved to keep the durations in order", **units}
        variables[ADJUSTMENT] = (of_levels, moved)
    return variables
