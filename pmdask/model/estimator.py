"""From a summary to the values of the result's variables, for one box of sites."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Array, Arrays, Flags, Floats, Integers
from pmdask.common.boxes import Box, box_shape
from pmdask.errors import InputError
from pmdask.extremes.accumulator import close
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.sample import Sample, take_sample
from pmdask.extremes.summary import Summary
from pmdask.extremes.timeline import Timeline
from pmdask.methods import load_method
from pmdask.methods.base import Method, PoolingMethod, Prior
from pmdask.options import Options
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.units import summed
from pmdask.status import Status

#: The priors of a pooling method: each of its variables, on (duration, region).
Priors = dict[str, Any]


@dataclass(frozen=True)
class Estimator:
    """A method, with all that it needs to know about one job. Boxes here exclude the members."""

    recipe: Recipe
    method: Method
    #: The result's units, and for each duration the factor that turns a window's sum into them.
    units: str | None
    factors: tuple[float, ...]
    packing_step: float | None
    #: Each site's region, -1 for none, and the regions' labels.
    region: NDArray[np.int32] | None
    region_labels: Array

    @classmethod
    def build(
        cls, record: Record, timeline: Timeline, options: Options, exponents: str | None
    ) -> "Estimator":
        method = load_method(options.method, exponents)
        recipe = Recipe.build(options, timeline, record.dtype, method, record.members)
        if options.top and hasattr(method, "check_top"):
            method.check_top(options.top)
        if recipe.capacity > 2**26:
            raise InputError(
                f"These periods need {recipe.capacity:,} values kept for each site. "
                "Choose longer periods, or another --sample."
            )
        units, factors = record.attrs.get("units"), 1 / recipe.windows
        if options.durations and options.accumulate == "sum":
            total, factor = summed(units or "", timeline.spacing)
            units, factors = units and total, np.full(len(factors), factor)
        region, labels = record.regions(options.regions)
        region_of = region if options.regions else None
        return cls(recipe, method, units, tuple(factors), record.packing_step, region_of, labels)

    @property
    def pools(self) -> bool:
        return isinstance(self.method, PoolingMethod)

    def with_members(self, box: Box) -> Box:
        members = slice(0, len(self.recipe.shifts))
        return (members, *box) if self.recipe.options.combine else box

    def survey(self, whole: Summary, box: Box) -> Integers:
        assert isinstance(self.method, PoolingMethod)
        return np.stack([self.method.survey(sample.draws) for sample in self._samples(whole, box)])

    def fit(self, evidence: Integers) -> Priors:
        assert isinstance(self.method, PoolingMethod)
        each = [self.method.fit(of_duration) for of_duration in evidence]
        return {name: np.stack([prior[name] for prior in each]) for name in each[0]}

    def cautions(self, priors: Priors) -> list[str]:
        assert isinstance(self.method, PoolingMethod)
        names = [str(label) for label in self.region_labels]
        each = (_prior(priors, duration) or {} for duration in range(len(self.factors)))
        found = (text for prior in each for text in self.method.cautions(prior, names))
        return list(dict.fromkeys(found))

    def levels(self, whole: Summary, box: Box, priors: Priors | None) -> Arrays:
        """Each variable on ([period or rank], duration, sites), with `top_step` for `top_time`."""
        options = self.recipe.options
        each = [
            self._predict(sample, _prior(priors, duration))
            for duration, sample in enumerate(self._samples(whole, box))
        ]
        arrays = {name: np.stack([one[name] for one in each], axis=-2) for name in each[0]}
        if options.accumulate == "sum":
            arrays["status"] |= _crossing(arrays["return_level"])
        return {name: a.reshape(*a.shape[:-1], *box_shape(box)) for name, a in arrays.items()}

    def periods(self, whole: Summary, box: Box, priors: Priors | None, values: Floats) -> Arrays:
        """The return period of `values`, which are on (duration, sites), and its status."""
        sign = -1 if self.recipe.options.minima else 1
        periods, flags = [], []
        for duration, sample in enumerate(self._samples(whole, box)):
            levels = np.ascontiguousarray(sign * values[duration], np.float64).reshape(-1)
            period, status = self.method.invert(sample.draws, levels, _prior(priors, duration))
            periods.append(period)
            flags.append(status | sample.status)
        shape = values.shape
        return {"return_period": np.reshape(periods, shape), "status": np.reshape(flags, shape)}

    def _samples(self, whole: Summary, box: Box) -> list[Sample]:
        closed = close(self.recipe, self.with_members(box), whole)
        samples = [
            take_sample(
                closed, self.recipe, duration, self.method, factor=f, packing_step=self.packing_step
            )
            for duration, f in enumerate(self.factors)
        ]
        if self.region is None:
            return samples
        region = self.region[box].reshape(-1)
        unlabelled = np.where(region < 0, Status.NO_REGION, 0).astype(np.int16)
        placed: dict[str, Any] = {"region": np.maximum(region, 0)}
        placed["region_count"] = len(self.region_labels)
        return [
            replace(
                sample,
                draws=replace(sample.draws, top=sample.draws.top * (region >= 0), **placed),
                status=sample.status | unlabelled,
            )
            for sample in samples
        ]

    def _predict(self, sample: Sample, prior: Prior | None) -> Arrays:
        options, draws, ranks = self.recipe.options, sample.draws, self.recipe.top
        prediction = self.method.predict(draws, np.array(options.periods), prior)
        sign = -1.0 if options.minima else 1.0
        used = np.arange(ranks)[:, None] < draws.top
        arrays = {
            "return_level": sign * prediction.levels.T + 0.0,
            "status": sample.status | prediction.status,
            "record_length": sample.record_length,
            "top_count": draws.top.astype(np.int16),
            "tail_index": prediction.tail_index,
            "top_value": np.where(used, sign * _first(draws.values, ranks) + 0.0, np.nan),
            "top_step": np.where(used, _first(sample.steps, ranks), -1),
        }
        if prediction.lower is not None and prediction.upper is not None:
            bounds = [sign * prediction.lower.T, sign * prediction.upper.T]
            arrays["level_lower"], arrays["level_upper"] = bounds[:: int(sign)]
        return arrays


def _prior(priors: Priors | None, duration: int) -> Prior | None:
    return None if priors is None else {name: array[duration] for name, array in priors.items()}


def _first(rows: Array, count: int) -> Array:
    """The first `count` of each row, as (rank, site). Any padding is masked by the caller."""
    return np.pad(rows[:, :count], ((0, 0), (0, max(count - rows.shape[1], 0)))).T


def _crossing(levels: Floats) -> Flags:
    """Flag both durations of any pair in which the longer has the lower total."""
    highest_shorter = np.fmax.accumulate(levels, axis=1)
    lowest_longer = np.fmin.accumulate(levels[:, ::-1], axis=1)[:, ::-1]
    crossed = ((levels < highest_shorter) | (levels > lowest_longer)).any(axis=0)
    return np.where(crossed, Status.DURATIONS_CROSS, 0).astype(np.int16)
