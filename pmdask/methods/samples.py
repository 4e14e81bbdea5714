"""Rank plain arrays of samples as the draws that a method takes."""

import numpy as np
from numpy.typing import ArrayLike

from pmdask.common.arrays import Floats
from pmdask.methods.base import Draws, Method, usual_top
from pmdask.methods.ties import dither_keys
from pmdask.theory.sizes import MIN_TOP


def draws_from_samples(
    samples: ArrayLike,
    *,
    top: int | None = None,
    method: Method | None = None,
    resolution: float | None = None,
    seed: int = 0,
    dither: Floats | None = None,
) -> Draws:
    """The `Draws` of a (site, draw) array in which NaN and ±inf are missing.

    A site of M draws uses min(`top`, M) of them, or the default of `method`, and is skipped if M
    is below 3. A draw's index is its year, and keys its dither unless `dither` is given.
    """
    values = np.asarray(samples, np.float64)
    present = np.isfinite(values)
    index = np.arange(values.shape[1])
    keys = np.broadcast_to(dither_keys(seed, index) if dither is None else dither, values.shape)
    negated = np.where(present, -values, np.nan)
    order = np.lexsort((-keys, negated))
    count = present.sum(axis=1)
    if top is None:
        default_top = method.default_top if method else usual_top
        tops = default_top(count.astype(np.float64), peaks=False)
    else:
        tops = np.full_like(count, top)
    return Draws(
        values=-np.take_along_axis(negated, order, axis=1),
        dither=np.take_along_axis(keys, order, axis=1),
        span=count + 1.0,
        top=np.where(count >= MIN_TOP, np.minimum(tops, count), 0),
        resolution=resolution,
        year=order.astype(np.int32),
        year_count=index.size,
        column=order,
    )
