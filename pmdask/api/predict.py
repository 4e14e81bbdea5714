"""The paper's predictor on plain arrays."""

from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike

from pmdask.api.keywords import public
from pmdask.common import limits
from pmdask.common.arrays import Floats
from pmdask.errors import InputError
from pmdask.methods.registry import DEFAULT_METHOD, METHODS
from pmdask.methods.samples import draws_from_samples
from pmdask.options import Options
from pmdask.theory.sizes import MIN_TOP

# Sites are sorted this many values at a time, so that the work needs little memory of its own.
_BLOCK_VALUES = 2**18
_IN_PARTS = "Give a part of the sample at a time, or use `pmdask run`."


@public()
def predict(
    sample: ArrayLike,
    periods: ArrayLike,
    *,
    top: int | None = None,
    axis: int = -1,
    resolution: float | None = None,
    seed: int = 0,
) -> Floats:
    """The levels that the next draw exceeds with probability 1 / period.

    Parameters
    ----------
    sample
        Independent draws along `axis`. NaN, infinite and masked values are missing.
    periods
        Return periods, counted in draws. Each is at least 1.
    top
        How many of the largest draws to use, from 3 to 63; a series with fewer uses all that it
        has. The default is half of the draws, kept within 7 to 31.
    axis
        The axis of the draws.
    resolution
        The recording step. By default it is inferred, for the series that have ties.
    seed
        Seeds the dither that breaks ties.

    Returns
    -------
    An array like `sample`, with the periods along `axis` in the order given. A level is NaN if
    its series has fewer than 3 draws or a constant top, if it would overflow, or if its period
    is below (M + 1) / M or above 4096 (M + 1), for M draws.

    Examples
    --------
    >>> predict([10, 11, 12.5, 14, 17, 21, 30], [4, 8, 16]).round(2)
    array([21.  , 30.  , 51.73])
    """
    options = Options.parse(top=top, resolution=resolution, seed=seed)
    limits.PERIODS.check(_count(periods), "`periods` has", "Give fewer.")
    limits.ARRAY_NUMBERS.check(_count(sample), "`sample` has", _IN_PARTS)
    wanted = _numbers(periods, "periods")
    if wanted.ndim > 1 or not wanted.size or not (np.isfinite(wanted) & (wanted >= 1)).all():
        raise InputError("`periods` must be a list of finite numbers, each at least 1.")
    values = _numbers(sample, "sample")
    if not isinstance(axis, int | np.integer) or not -values.ndim <= axis < values.ndim:
        raise InputError(
            f"`sample` has {values.ndim} dimensions and no axis {axis!r}. Give the axis of draws."
        )
    values = np.moveaxis(values, axis, -1)
    size = values.shape[-1]
    if size < (needed := options.top or MIN_TOP):
        raise InputError(
            f"Axis {axis} of `sample` holds {size} draws, and at least {needed} are needed. "
            "Check `axis` and `top`, or give a longer sample."
        )
    method = METHODS[DEFAULT_METHOD].load(None)
    method.check_top(needed)
    limits.ARRAY_NUMBERS.check(values.size // size * wanted.size, "The levels make", _IN_PARTS)
    rows = values.reshape(-1, size)
    levels = np.empty((len(rows), wanted.size))
    block = max(1, _BLOCK_VALUES // size)
    for start in range(0, len(rows), block):
        draws = draws_from_samples(
            rows[start : start + block],
            top=options.top,
            resolution=options.resolution,
            seed=options.seed,
        )
        levels[start : start + block] = method.predict(draws, wanted.ravel()).levels
    return np.moveaxis(levels.reshape(*values.shape[:-1], wanted.size), -1, axis)


def _count(given: object) -> int:
    """Count without making an array, which a range or a lazy array may be too large for."""
    size = getattr(given, "size", None)
    return size if isinstance(size, int) else len(given) if isinstance(given, Sized) else 1


def _numbers(given: ArrayLike, name: str) -> Floats:
    try:
        array: np.ma.MaskedArray = np.ma.asanyarray(given)
        if array.dtype.kind in "iufO":
            return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError(f"`{name}` must be a rectangular array of real numbers. Use NaN for gaps.")
