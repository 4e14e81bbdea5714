"""The ranked draws that a dataset carries beside its levels, so that `rarity` needs nothing else.

They are coordinates along `kept_rank`. Arithmetic and loops over the variables pass them by, and
selecting or saving the dataset takes them along. With a covariate, they are restated to each site's
mean climate.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import TaskRef

from pmdask.cluster.graph import lazy_variable
from pmdask.common.arrays import Arrays, Floats
from pmdask.common.boxes import Index
from pmdask.common.settings import Settings
from pmdask.errors import InputError
from pmdask.extremes.sample import SAMPLE_FLAGS
from pmdask.methods.base import Draws
from pmdask.model.climate.attribution import rarities
from pmdask.model.climate.stage import TrendStage
from pmdask.model.estimator import Estimator
from pmdask.model.stages import Model, SiteBlock
from pmdask.options import Options
from pmdask.result.borrowing_schema import ADJUSTMENT, TAIL
from pmdask.result.schema import restored
from pmdask.status import Status

KEPT = {
    "kept_value": "every draw that the method may use, the most extreme first",
    "kept_dither": "the number that breaks each kept draw's ties",
}
#: With a covariate, these say how the kept draws move to another climate.
TREND_VARIABLES = ("trend_slope", "trend_slope_error", "covariate_mean")
CHANGED = (
    "The dataset's levels, units or attributes are not those that pmdask gave with its kept draws. "
    "Give one result unchanged, or a selection of its sites."
)
_FACTS = "pmdask_draws"


class DrawFacts(Settings):
    """What a method must know about the kept draws, beyond the job's options."""

    exponents: str | None
    units: str | None
    #: For each duration of the job, the factor that turns the source's step into those units.
    factors: tuple[float, ...]
    packing_step: float | None
    noise: float
    count: int
    #: Whether the covariate differs between sites, so that `site_climate` is needed.
    climates_vary_by_site: bool = False

    @classmethod
    def unwritten_defaults(cls) -> tuple[str, ...]:
        return ("climates_vary_by_site",)

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "DrawFacts":
        if _FACTS not in dataset["kept_value"].attrs:
            raise InputError(CHANGED)
        return restored(cls, dataset["kept_value"].attrs[_FACTS])

    def invert(
        self, options: Options, model: Model, factor: float, periods: Floats | None, arrays: Arrays
    ) -> Arrays:
        """Find the period of each site's value `given`, from one duration's flat arrays.

        With `periods`, first make sure that the draws give the levels that the arrays hold.
        """
        block = SiteBlock((self._draws(options, factor, arrays),))
        fitted = {name: arrays[name][None] for name in model.variables}
        given = _before_ordering(options.sign * arrays["given"], options, arrays)
        of_sample = arrays["status"] & int(SAMPLE_FLAGS)
        if not options.covariate:
            if periods is not None:
                _check_levels(model.predict(block, fitted, periods)[0].levels, options, arrays)
            ((found, flags),) = model.invert(block, fitted, given.T)
            return {"return_period": found, "status": (flags | of_sample).astype(np.int16)}

        # The kept draws are restated already, so the model needs no stage for the slope.
        stage = TrendStage.of(options)
        slope, error, centre = (np.array(arrays[name], np.float64) for name in TREND_VARIABLES)
        is_constant = (arrays["status"] & int(Status.CONSTANT_TOP)).astype(np.int16)
        trend = stage.stored_trend(slope, error, centre, is_constant)
        (curve,) = model.moving_curves(replace(block, trends=(trend,)), fitted)
        climates = arrays["site_climate"].reshape(len(given), -1).astype(np.float64)
        if periods is not None:
            _check_levels(curve.predict(climates, periods).levels, options, arrays)
        answers = rarities(curve, climates, given, stage.slope_sign)
        return answers | {"status": (answers["status"] | of_sample[:, None]).astype(np.int16)}

    def _draws(self, options: Options, factor: float, arrays: Arrays) -> Draws:
        top = np.nan_to_num(arrays["top_count"]).astype(np.int64)
        kept, dither = (arrays[name].reshape(len(top), -1) for name in KEPT)
        is_peaks = options.sample == "peaks"
        draws = Draws(
            values=options.sign * kept + 0.0,
            dither=dither.copy(),
            span=np.nan_to_num(arrays["record_length"].astype("f8")) + (0 if is_peaks else 1),
            top=top,
            peaks=is_peaks,
            resolution=options.resolution and options.resolution * factor,
            packing_step=self.packing_step and self.packing_step * factor,
            noise=self.noise,
            region=np.arange(len(top), dtype=np.int32),
            region_count=len(top),
            annual=options.sample == "annual",
            borrowed=arrays[TAIL].reshape(len(top), -1).astype("f8") if TAIL in arrays else None,
        )
        # Restated draws have been dithered, and no longer have a step.
        return replace(draws, resolution=None, packing_step=None) if options.covariate else draws


def _before_ordering(given: Floats, options: Options, arrays: Arrays) -> Floats:
    """Undo for each value what ordering the durations did to the levels around it.

    The answer is on (site, climate), with one climate if it is the same in all.
    """
    if ADJUSTMENT not in arrays:
        return given[:, None]
    climates = arrays["site_climate"].size // len(given) if options.covariate else 1
    levels, moves = (
        options.sign * arrays[name].reshape(len(given), climates, -1)
        for name in ("return_level", ADJUSTMENT)
    )
    unmoved = np.repeat(given[:, None], climates, axis=1).astype(np.float64)
    for site, climate in zip(*np.nonzero((np.abs(moves) > 0).any(axis=2)), strict=True):
        is_known = ~np.isnan(moves[site, climate])
        at, by = levels[site, climate, is_known], moves[site, climate, is_known]
        unmoved[site, climate] -= np.interp(given[site], np.sort(at), by[np.argsort(at)])
    return unmoved


def _check_levels(again: Floats, options: Options, arrays: Arrays) -> None:
    held = arrays["return_level"] - arrays.get(ADJUSTMENT, 0)
    held = options.sign * held.reshape(again.shape)
    # The tolerance allows for a copy that was saved in single precision.
    if not (np.isclose(again, held, rtol=1e-4, atol=0) | np.isnan(held)).all():
        raise InputError(CHANGED)


def with_kept_draws(
    dataset: xr.Dataset,
    estimator: Estimator,
    layers: HighLevelGraph,
    blocks: Mapping[Index, TaskRef],
) -> xr.Dataset:
    """Attach the draws lazily, from tasks that give them for each chunk of the dataset's sites."""
    status, recipe = dataset.variables["status"], estimator.recipe
    durations = (len(estimator.factors),) if recipe.options.durations else ()
    chunks = (status.chunks or ())[len(durations) :]
    facts = DrawFacts(
        exponents=estimator.exponents,
        units=estimator.units,
        factors=estimator.factors,
        packing_step=estimator.packing_step,
        noise=recipe.noise,
        count=recipe.kept_count,
        climates_vary_by_site=bool(
            estimator.outlook and estimator.outlook.covariate.varies_by_site
        ),
    )
    # With labels, xarray can still join and subtract results whose records differ in length.
    ranks = np.arange(1, facts.count + 1, dtype=np.int32)
    coords: dict[str, Any] = {"kept_rank": ("kept_rank", ranks, {"long_name": "rank of a draw"})}
    for name, meaning in KEPT.items():
        values = lazy_variable(layers, blocks, chunks, name, (facts.count, *durations), "f8")
        coords[name] = xr.Variable(("kept_rank", *status.dims), values, {"long_name": meaning})
    coords["kept_value"].attrs[_FACTS] = facts.model_dump_json()
    return dataset.assign_coords(coords)
