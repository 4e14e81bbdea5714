"""What a covariate adds to a backtest: the climate of each year, and levels in that climate."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats
from pmdask.common.boxes import Box
from pmdask.errors import InputError
from pmdask.model.climate.covariate import spell_years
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
    return History(covariate, history.years, history.number[sites], history.position[sites])


def check_extremes(values: Floats, history: History, stage: TrendStage) -> None:
    """Refuse an extreme that cannot be scored. The stage itself sees only the training years."""
    if (is_lacking := (np.isfinite(values) & np.isnan(history.covariate)).any(axis=0)).any():
        raise InputError(
            f"The covariate has no value for {spell_years(history.years[is_lacking])}, where a "
            "site has an extreme. Extend the covariate, or leave those years out with `--start` or "
            "`--end`."
        )
    if stage.is_scale and (is_wrong := stage.sign * values <= 0).any():
        site, column = np.argwhere(is_wrong)[0]
        raise InputError(
            "`--trend scale` needs positive values, and a site's extreme of "
            f"{history.years[column]} is {stage.sign * values[site, column] + 0.0:g}. Use "
            "`--trend shift`, or leave such sites out."
        )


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
