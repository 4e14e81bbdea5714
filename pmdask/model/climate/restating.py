"""Restate each draw as it would have been in its site's mean climate."""

import math
from dataclasses import replace

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.common.jit import kernel
from pmdask.methods.base import Draws
from pmdask.methods.ties import dithered
from pmdask.model.climate.own_slopes import covariate_means


def restated(draws: Draws, covariate: Floats, slope: Floats, *, is_scale: bool) -> Draws:
    """Give the draws, ranked anew. `covariate` has the value of each, and NaN where none is used.

    A site whose slope is NaN is skipped.
    """
    assert draws.column is not None
    assert draws.year is not None
    # Restating hides the recording step, so ties are broken first.
    values = dithered(draws)
    _move_to_centre(values, covariate, covariate_means(covariate), np.array(slope), is_scale)
    order = np.argsort(-values, axis=1, kind="stable")

    def ranked(array: np.ndarray) -> np.ndarray:
        return np.take_along_axis(array, order, axis=1)

    return replace(
        draws,
        values=ranked(values),
        dither=ranked(draws.dither),
        year=ranked(draws.year),
        column=ranked(draws.column),
        top=np.where(np.isnan(slope), 0, draws.top),
        resolution=None,
        packing_step=None,
    )


@kernel
def _move_to_centre(
    values: Floats, covariate: Floats, centre: Floats, slope: Floats, is_scale: bool
) -> None:
    for site in range(len(values)):
        for i in range(values.shape[1]):
            move = slope[site] * (centre[site] - covariate[site, i])
            values[site, i] = (
                values[site, i] * math.exp(move) if is_scale else values[site, i] + move
            )
