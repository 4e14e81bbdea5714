"""Turn running totals into their increases, and count all that departs from a steady rise.

The loops index whole arrays, since a view of each row would cost more than its arithmetic.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array
from pmdask.common.jit import kernel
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
    zero, sites, sign = rows.dtype.type(0), np.uint64(rows.shape[1]), totals.sign
    tally, is_restart, follows, years = totals.tally, steps.is_restart, steps.follows, steps.year
    # Going backwards leaves each earlier row as it was read.
    for number in range(len(rows) - 1, -1, -1):
        row, earlier = np.uint64(number), np.uint64(max(number - 1, 0))
        restarts, year = is_restart[number], np.uint64(max(years[number], 0))
        is_plain = years[number] >= 0 and follows[number]
        if is_plain and restarts:
            tolerance, lost = totals.tolerance, totals.lost
            for site in range(sites):
                before, after = sign * rows[earlier, site], sign * rows[row, site]
                is_due = (before > tolerance) & (after == after)
                is_held = is_due & (after == before)
                tally[year, _DUE, site] += is_due
                tally[year, _HELD, site] += is_held
                # A large total that is held has probably missed its restart.
                is_doubtful = is_held & (sign > 0) & (after > lost[year, site])
                lost[year, site] = after if is_doubtful else lost[year, site]
                tally[year, _FALLEN, site] += is_due & (after < before)
        for site in range(sites):
            before, after = zero if restarts else sign * rows[earlier, site], sign * rows[row, site]
            is_plain &= (after >= before) | (after != after)
        if not is_plain:
            _take_with_care(rows, number, steps, totals)
            continue
        # Most rows have no fall and no gap, and come to this loop, which is vectorised.
        for site in range(sites):
            increase = rows[row, site] - (zero if restarts else rows[earlier, site])
            rows[row, site] = increase
            tally[year, _RISEN, site] += sign * increase > zero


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
