"""What a covariate adds to a backtest: the climate of each year, and levels in that climate."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Arrays, Floats, Integers
from pmdask.common.boxes import Box
from pmdask.model.climate.outlook import Outlook
from pmdask.model.climate.stage import TrendStage
from pmdask.model.stages import History, Model, SiteBlock


def has_covariate(model: Model) -> bool:
    return any(isinstance(stage, TrendStage) for stage in model.stages)


def history_by_year(outlook: Outlook, box: Box) -> History:
    """Give a box's history with the members side by side in each year, as its extremes are."""
    history = outlook.history(box)
    columns = np.arange(len(history.years)).reshape(outlook.members, -1).T.ravel()
    return replace(history, covariate=history.covariate[:, columns], years=history.years[columns])


def history_at(history: History, sites: NDArray[np.bool_] | Integers | slice) -> History:
    covariate = history.covariate if len(history.covariate) == 1 else history.covariate[sites]
    return History(covariate, history.years)


def levels_by_year(
    model: Model, block: SiteBlock, fitted: Arrays, is_test: NDArray[np.bool_], periods: Floats
) -> list[Floats]:
    """Give each duration's levels as (site, year, period), with one year if they are stationary.

    With a covariate, each test has the levels of its own climate, and other years have zero.
    """
    if block.history is None or not has_covariate(model):
        return [found.levels[:, None] for found in model.predict(block, fitted, periods)]
    years, covariate = is_test.any(axis=0), block.history.covariate
    moved = [
        curve.predict(np.where(is_test, covariate, curve.trend.centre[:, None])[:, years], periods)
        for curve in model.moving_curves(block, fitted)
    ]
    levels = np.zeros((len(moved), *is_test.shape, periods.size))
    levels[:, :, years] = [found.levels for found in model.ordered(moved, block)]
    levels[:, ~is_test] = 0
    return list(levels)
