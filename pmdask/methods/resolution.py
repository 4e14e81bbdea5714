"""Find the ties among a site's top values, and the step to which they were recorded."""

import math

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel

_SINGLE_PRECISION_NOISE = 4 * float(np.finfo(np.float32).eps)
# In steps of the packing: how far apart it can leave two sums that should be equal.
_PACKING_NOISE = 2.5
# A gap lies on a lattice if it misses a whole number of steps by less than this share of one.
_LATTICE_SLACK = 0.02
# A step finer than the smallest gap is believed until the odds against it pass these.
_ODDS_AGAINST_LATTICE = 100.0
_ODDS_AGAINST_PACKING = 10_000.0
# A lattice is sought down to this fraction of the smallest gap. Past it, chance would supply one.
_FINEST_DIVISOR = 50.0
# So few ties may be duplicates in finely recorded data, unless the smallest gap is so few steps
# that it may be one step of another unit.
_CHANCE_TIES, _CONVERSION_DIVISOR = 2, 12.5
# Rounding seldom puts this many times more values on the lowest mark than above it.
_FLOOR_SHARE = 4


@kernel
def may_tie(row: Floats, count: int, noise: float, packing_step: float) -> bool:
    """A quick test that passes every row in which `measure_gaps` finds a tie among `count` gaps."""
    size = max(abs(row[0]), abs(row[count]))
    limit = max(max(noise, _SINGLE_PRECISION_NOISE) * size, _PACKING_NOISE * packing_step)
    close = False
    for i in range(count):
        close |= row[i] - row[i + 1] <= limit
    return close


@kernel
def measure_gaps(row: Floats, gaps: Floats, noise: float, packing_step: float) -> None:
    """Fill `gaps` with the differences of neighbours, and with 0 for each tie."""
    largest_doubtful, smallest_sure, sure_count = 0.0, math.inf, 0
    for i in range(gaps.size):
        size = max(abs(row[i]), abs(row[i + 1]))
        gap = row[i] - row[i + 1]
        gaps[i] = gap = gap if gap > noise * size else 0.0
        if gap <= max(_SINGLE_PRECISION_NOISE * size, _PACKING_NOISE * packing_step):
            largest_doubtful = max(largest_doubtful, gap)
        else:
            smallest_sure, sure_count = min(smallest_sure, gap), sure_count + 1
    # Arithmetic on coarse data, in single precision or after packing, leaves ties a little
    # apart. They are told from true small gaps by the lattice on which all the others lie.
    if largest_doubtful > 0 and gaps.size >= 7 and sure_count >= 3:
        finest = min(_FINEST_DIVISOR, smallest_sure / (20 * largest_doubtful))
        if _lattice_step(gaps, smallest_sure, finest):
            for i in range(gaps.size):
                if gaps[i] <= largest_doubtful:
                    gaps[i] = 0.0


@kernel
def _on_lattice(gap: float, step: float) -> bool:
    multiple = gap / step
    return abs(multiple - np.rint(multiple)) < _LATTICE_SLACK


@kernel
def _lattice_step(gaps: Floats, smallest: float, finest: float) -> float:
    """The largest `smallest / k`, with k at most `finest`, that divides the larger gaps; or 0."""
    for divisor in range(1, int(finest) + 1):
        step = smallest / divisor
        for gap in gaps:
            if gap >= smallest and not _on_lattice(gap, step):
                break
        else:
            return step
    return 0.0


@kernel
def infer_steps(gaps: Floats, packing_step: float, spread: float, steps: Floats) -> None:
    """Fill `steps` with the recording step of each value that `gaps` separates."""
    steps[: gaps.size + 1] = _common_step(gaps, packing_step, spread)
    _widen_by_decades(gaps, steps)


@kernel
def _common_step(gaps: Floats, packing_step: float, spread: float) -> float:
    smallest, ties, tied_pairs, run = math.inf, 0, 0, 0
    for gap in gaps:
        if gap:
            smallest = min(smallest, gap)
            ties, tied_pairs, run = ties + run, tied_pairs + run * (run + 1) // 2, 0
        else:
            run += 1
    if smallest == math.inf:
        return max(packing_step, spread)
    heaping_step = _heaping_step(gaps, smallest, tied_pairs)
    if heaping_step:
        return heaping_step
    # The lowest run may be a floor, such as dry years, whose length says nothing of the step.
    # Nor does the gap above it, if there is no other.
    above = gaps.size - run
    lone_gap = run + 1 >= _FLOOR_SHARE * above and not gaps[: above - 1].any()
    ties = 1 if lone_gap else max(ties + min(run, 1), 1)
    # If the smallest gap were k steps, each tie would have beaten odds of about 2k − 1 against
    # a near miss. So many ties mean coarse data written finely, such as whole °F in 0.1 °C.
    if packing_step and 2 * smallest / packing_step - 1 <= _ODDS_AGAINST_PACKING ** (1 / ties):
        return packing_step
    finest = (_ODDS_AGAINST_LATTICE ** (1 / ties) + 1) / 2
    step = 0.0 if lone_gap else _lattice_step(gaps, smallest, _FINEST_DIVISOR)
    if ties <= _CHANCE_TIES and step * _CONVERSION_DIVISOR < smallest:
        return step if step else smallest / finest
    return step if step * (int(finest) + 0.5) > smallest else smallest


@kernel
def _heaping_step(gaps: Floats, smallest: float, tied_pairs: int) -> float:
    """The step of a record that is mostly coarse but partly fine; 0 if it is not such a record.

    With one step throughout, about twice as many pairs lie a step apart as tie. Where far fewer
    do, the step is the distance within which the pairs first outnumber the ties.
    """
    reach = math.sqrt(2) * smallest
    pairs, step = _pairs_within(gaps, reach)
    if tied_pairs < 2 * pairs + 5:
        return 0.0
    while pairs < tied_pairs and reach < gaps.sum():
        reach *= 1.1
        pairs, step = _pairs_within(gaps, reach)
    return step


@kernel
def _pairs_within(gaps: Floats, reach: float) -> tuple[int, float]:
    """How many pairs of unequal values lie within `reach`, and the widest of their distances."""
    pairs, widest, run = 0, 0.0, 1
    for first in range(gaps.size):
        if not gaps[first]:
            run += 1
            continue
        distance = 0.0
        for last in range(first, gaps.size):
            distance += gaps[last]
            if distance > reach:
                break
            pairs, widest = pairs + run, max(widest, distance)
        run = 1
    return pairs, widest


@kernel
def _widen_by_decades(gaps: Floats, steps: Floats) -> None:
    """Data kept to a few significant digits has a tenfold step above each power of ten."""
    while True:
        step, count, distinct = 10 * steps[0], 0, 0
        while count < gaps.size and _on_lattice(gaps[count], step):
            distinct += gaps[count] > step / 2
            count += 1
        if distinct < 3:
            return
        steps[: count + 1] = step
