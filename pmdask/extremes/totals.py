"""Turn running totals into their increases, and count all that departs from a steady rise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array
from pmdask.common.jit import inlined, kernel
from pmdask.common.units.reading import understood
from pmdask.extremes.tallies import OF_TOTALS

#: The rise across a gap is looked for over this many earlier steps.
LOOKBACK = 8
#: A running total may fall by this share through rounding or evaporation.
_SMALL_FALL = 0.01
#: In steps of the packing: how far two equal totals can lie apart in files that are packed apart.
_PACKING_FALL = 2.0
#: GRIB packs each field by itself, which leaves this much noise in rain, also once it is converted.
_NOISE_MM = 0.02
_MILLIMETRES = (
    ({"millimeter": 1}, 1.0),
    ({"kilogram": 1, "meter": -2}, 1.0),
    ({"meter": 1}, 1000.0),
)
_RISEN, _RESTARTED, _CORRECTED, _ROUNDED, _UNKNOWN, _DUE, _HELD, _FALLEN = range(len(OF_TOTALS))


class Steps(NamedTuple):
    """What is known of each row."""

    is_restart: Array
    #: Whether the row before it is the step before it.
    follows: Array
    #: Its index into the counts, or -1 if it is not to be counted.
    year: Array
    #: The rows before this one are only there to be looked back on.
    first_wanted: int


class Totals(NamedTuple):
    """How to read the totals, and where to count. The two numbers have the totals' own type."""

    #: The rows hold the totals times this.
    sign: float
    tolerance: float
    #: Whether restarts are due at some steps, so that one may lie in any gap.
    has_schedule: bool
    #: On (year, kind, site), with the kinds of `OF_TOTALS` first, and on (year, site).
    tally: Array
    lost: Array


def fall_tolerance(packing_step: float | None, units: str | None) -> float:
    """The fall that noise explains, however small the total."""
    unit = understood(units)
    sizes = [unit.factor * size for powers, size in _MILLIMETRES if unit and unit.powers == powers]
    return max([_PACKING_FALL * (packing_step or 0), *(_NOISE_MM / size for size in sizes)])


def has_fallen(before: Array, after: Array, tolerance: float) -> NDArray[np.bool_]:
    """Where a running total is lower than before by more than rounding explains."""
    return np.asarray(before - after > np.maximum(_SMALL_FALL * np.abs(before), tolerance))


@kernel
def take_differences(rows: Array, steps: Steps, totals: Totals) -> None:
    """Replace each total by its increase."""
    sign, tally, lost = totals.sign, totals.tally, totals.lost
    nothing, uncounted = np.zeros_like(rows[0]), np.zeros_like(tally[0, 0])
    # Going backwards leaves each earlier row as it was read.
    for row in range(len(rows) - 1, steps.first_wanted - 1, -1):
        year, restarts, follows = steps.year[row], steps.is_restart[row], steps.follows[row]
        after, risen = rows[row], tally[year, _RISEN] if year >= 0 else uncounted
        before = nothing if restarts else rows[max(row - 1, 0)]
        if restarts and follows and year >= 0:
            _check_restart(rows[row - 1], after, sign, totals.tolerance, tally[year], lost[year])
        if (restarts or follows) and _never_falls(before, after, sign):
            _subtract(before, after, sign, risen)
        else:
            _take_with_care(rows, row, steps, totals)


# Most rows have no fall and no gap. They need only these plain loops, which are vectorised.
@inlined
def _never_falls(before: Array, after: Array, sign: float) -> bool:
    faults = np.int32(0)
    for site in range(len(after)):
        rises_or_holds = sign * after[site] >= sign * before[site]
        faults |= np.int32(~rises_or_holds & (after[site] == after[site]))
    return not faults


@inlined
def _subtract(before: Array, after: Array, sign: float, risen: Array) -> None:
    for site in range(len(after)):
        after[site] = increase = after[site] - before[site]
        risen[site] += np.int32(sign * increase > after.dtype.type(0))


@inlined
def _check_restart(
    before: Array, after: Array, sign: float, tolerance: float, tally: Array, lost: Array
) -> None:
    due, held, fallen = tally[_DUE], tally[_HELD], tally[_FALLEN]
    holds = np.int32(0)
    for site in range(len(after)):
        is_positive = sign * before[site] > tolerance
        due[site] += np.int32(is_positive & (after[site] == after[site]))
        fallen[site] += np.int32(is_positive & (sign * after[site] < sign * before[site]))
        holds |= np.int32(is_positive & (after[site] == before[site]))
    for site in range(len(after) if holds else 0):
        if after[site] == before[site] and sign * before[site] > tolerance:
            held[site] += 1
            # A large total that is held has probably missed its restart, and is then too large.
            lost[site] = max(lost[site], after[site]) if sign > 0 else lost[site]


@kernel
def _take_with_care(rows: Array, row: int, steps: Steps, totals: Totals) -> None:
    number, sign, year = rows.dtype.type, totals.sign, steps.year[row]
    restarts, follows = steps.is_restart[row], steps.follows[row]
    tally, lost = totals.tally, totals.lost
    for site in range(rows.shape[1]):
        before, after = number(np.nan), sign * rows[row, site]
        if restarts:
            before = number(0)
        elif follows:
            before = sign * rows[row - 1, site]
        kind, increase, most = -1, after - before, number(np.nan)
        if after > before:
            kind = _RISEN
        elif after == before or after != after:
            pass
        elif before != before:
            kind, most = _UNKNOWN, after
            # With no restart in the gap, the last total before it bounds what the gap held.
            for last in range(row - 1, max(row - 1 - LOOKBACK, -1), -1):
                if not totals.has_schedule and sign * rows[last, site] <= after:
                    most = after - sign * rows[last, site]
                if rows[last, site] == rows[last, site]:
                    break
        elif before - after <= max(number(_SMALL_FALL) * abs(before), totals.tolerance):
            kind, increase = _ROUNDED, number(0)
        elif abs(after) < before / 2:
            kind, increase = _RESTARTED, max(after, number(0))
        else:
            kind, increase, most = _CORRECTED, number(0), after
        rows[row, site] = sign * increase
        if year >= 0 and kind >= 0:
            tally[year, kind, site] += 1
            if sign * most > lost[year, site]:
                lost[year, site] = sign * most
