"""What a covariate adds to a backtest: the climate of each year, and levels in that climate."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats
from pmdask.common.boxes import Box
from pmdask.model.climate.moving import MovingCurve
from pmdask.model.climate.outlook import Outlook
from pmdask.model.climate.stage import TrendStage
from pmdask.model.stages import History, Model


def has_covariate(model: Model) -> bool:
    return any(isinstance(stage, TrendStage) for stage in model.stages)


def history_by_year(outlook: Outlook, box: Box) -> History:
    """Give a box's history with the members side by side in each year, as its extremes are."""
    history = outlook.history(box)
    columns = np.arange(len(history.years)).reshape(outlook.members, -1).T.ravel()
    return replace(history, covariate=history.covariate[:, columns], years=history.years[columns])


def history_at(history: History, sites: NDArray[np.bool_] | slice) -> History:
    covariate = history.covariate if len(history.covariate) == 1 else history.covariate[sites]
    return History(covariate, history.years)


def levels_by_year(
    curve: MovingCurve, history: History, is_test: NDArray[np.bool_], periods: Floats
) -> Floats:
    """Give each test's levels in its own climate, as (site, year, period), and zero elsewhere."""
    years = is_test.any(axis=0)
    climates = np.where(is_test, history.covariate, curve.trend.centre[:, None])
    levels = np.zeros((*is_test.shape, periods.size))
    levels[:, years] = curve.predict(climates[:, years], periods).levels
    levels[~is_test] = 0
    return levels
