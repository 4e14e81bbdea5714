"""Every predictor that can be validated, behind one call."""

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.errors import InputError, suggestion
from pmdask.methods.base import Draws
from pmdask.methods.registry import METHODS
from pmdask.methods.ties import constant_top, untied
from pmdask.model.estimator import build_model
from pmdask.status import Status
from pmdask.theory.exponents import RATIOS
from pmdask.theory.limits import LIMIT_PREDICTORS
from pmdask.validation.options import ValidationOptions


def check_predictors(options: ValidationOptions) -> None:
    """Refuse a predictor that does not exist, or that cannot answer what is asked."""
    known = [*METHODS, *LIMIT_PREDICTORS]
    for name in options.predictor:
        if name not in known:
            raise InputError(
                f"There is no predictor {name!r}. Give {', '.join(known)}.{suggestion(name, known)}"
            )
        if name in LIMIT_PREDICTORS and options.ratio[0] <= 1:
            raise InputError(
                f"`--predictor {name}` only extrapolates. Give each `--ratio` above 1."
            )
        if name in METHODS:
            build_model(name, options.exponents).method.check_top(options.top[-1])
            if "exponents" in METHODS[name].options and options.ratio[-1] > RATIOS[-1]:
                raise InputError(
                    f"`--predictor {name}` has no exponents past `--ratio 4096`. Give less."
                )


def needs_every_draw(name: str) -> bool:
    return name in METHODS and build_model(name).method.needs_every_draw(peaks=False)


def predict_levels(name: str, draws: Draws, ratios: Floats, exponents: str | None) -> Floats:
    """Levels by trial and ratio, for trials of one N and span: inf on overflow, NaN for none."""
    if name in LIMIT_PREDICTORS:
        ascending = untied(draws)[:, draws.top[0] - 1 :: -1]
        levels = np.column_stack([LIMIT_PREDICTORS[name](ascending, ratio) for ratio in ratios])
        levels[constant_top(draws)] = np.nan
        return levels
    method = build_model(name, exponents).method
    prediction = method.predict(draws, ratios * draws.span[0])
    overflowed = (prediction.status & Status.OVERFLOW).astype(bool)
    return np.where(np.isnan(prediction.levels) & overflowed[:, None], np.inf, prediction.levels)
