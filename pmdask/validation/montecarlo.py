"""Validate predictors by Monte Carlo, as Dask tasks."""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice, product

import numpy as np
import xarray as xr

from pmdask.engine.options import ClusterOptions, OutputOptions
from pmdask.engine.study import run_study
from pmdask.errors import warn
from pmdask.methods.base import Floats
from pmdask.methods.mcrobie import read_exponents
from pmdask.storage import Location
from pmdask.validation.distributions import find_family, resolve_parameters
from pmdask.validation.options import ValidationOptions
from pmdask.validation.parts import Part, run_parts
from pmdask.validation.predictors import check_predictors
from pmdask.validation.trials import Case, estimates, run_batches

# The split into tasks depends on the options alone, so every cluster adds up the same numbers.
_BATCHES_A_TASK, _MOST_TASKS_A_CASE = 4, 256
# With this many trials for each unit of the ratio, the standard error is at most about 10 %.
_TRIALS_A_RATIO = 100

_MEANINGS = {
    "delivered_ratio": "delivered period ÷ target period",
    "standard_error": "standard error of delivered_ratio",
    "level_ratio": "median of level ÷ true quantile",
    "unanswered": "share of the samples that have no level, and are left out",
}


class Validation:
    """A checked set of options, and the cases that it asks for."""

    def __init__(self, options: ValidationOptions, output: OutputOptions | None = None) -> None:
        self.output = output or OutputOptions.parse()
        shapes, parameters = resolve_parameters(options.dist, options.shape, options.parameters)
        self.shape_name = find_family(options.dist).shape_name
        if options.shape and not self.shape_name:
            warn(f"--dist {options.dist} has no shape, so --shape is not used.")
        # The exponents themselves, not their path, say whether a stored result is this one.
        text = options.exponents and read_exponents(options.exponents, self.output.storage_options)
        resolved = {"shape": shapes if self.shape_name else (), "parameters": parameters}
        self.options = options.model_copy(update={**resolved, "exponents": text})
        check_predictors(self.options)
        self.shapes = shapes
        self.cases = [
            Case(self.options, *labels)
            for labels in product(options.predictor, shapes, options.top)
        ]
        if options.trials < (enough := math.ceil(_TRIALS_A_RATIO * options.ratio[-1])):
            warn(
                f"{options.trials} trials are too few for --ratio {options.ratio[-1]:g}: both the "
                f"result and its standard error are unreliable. Use --trials {enough} or more."
            )

    def describe(self) -> str:
        tasks = sum(len(_parts(case)) for case in self.cases)
        return (
            f"{len(self.cases)} cases of {self.options.dist} with {self.options.trials:,} trials "
            f"each, in {tasks} tasks."
        )

    def run(
        self,
        out: str | os.PathLike[str],
        cluster: ClusterOptions | None = None,
        *,
        processes: bool = False,
    ) -> xr.Dataset:
        """Compute on a cluster and write to `out`, or continue from where a stopped run got to."""

        def compute(checkpoints: Location) -> xr.Dataset:
            on_cluster = partial(
                run_parts,
                checkpoints=checkpoints,
                cluster=cluster or ClusterOptions.parse(),
                label="validate",
                quiet=self.output.quiet,
                processes=processes,
            )
            return self._compute(on_cluster)

        location = Location.of(out, self.output.storage_options)
        result = run_study(
            location, "validation", self.options, compute, overwrite=self.output.overwrite
        )
        if "unanswered" in result and (share := float(result["unanswered"].max())) > 0.01:
            warn(
                f"Up to {share:.0%} of the samples have no level, mostly as their top values are "
                "all the same. The result describes the other samples only."
            )
        return result

    def simulate(self) -> xr.Dataset:
        """The numbers that `run` gives, computed in this thread and not stored."""
        return self._compute(lambda parts: [part() for part in parts])

    def _compute(self, run: Callable[[Sequence[Part]], list[Floats]]) -> xr.Dataset:
        parts = [_parts(case) for case in self.cases]
        sums = iter(run([part for of_case in parts for part in of_case]))
        found = [
            estimates(case, np.sum(list(islice(sums, len(of_case))), axis=0))
            for case, of_case in zip(self.cases, parts, strict=True)
        ]
        return self._dataset(found)

    def _dataset(self, found: list[dict[str, Floats]]) -> xr.Dataset:
        options = self.options
        axes = {
            "predictor": (np.array(options.predictor, object), "predictor"),
            "shape": (np.array(self.shapes), self.shape_name or "none"),
            "top": (np.array(options.top), "top values used, N"),
            "ratio": (np.array(options.ratio), "target period ÷ (M + 1)"),
        }
        lengths = [len(labels) for labels, _ in axes.values()]
        sizes = [options.size or top for top in options.top]
        return xr.Dataset(
            {
                name: (tuple(axes), np.reshape([c[name] for c in found], lengths), {"long_name": m})
                for name, m in _MEANINGS.items()
            },
            coords={
                **{name: (name, labels, {"long_name": m}) for name, (labels, m) in axes.items()},
                "sample_size": ("top", sizes, {"long_name": "draws in a sample, M"}),
            },
            attrs={
                "title": f"Monte Carlo validation on synthetic {options.dist} samples",
                "distribution": options.dist,
                "trials": options.trials,
            },
        )


def _parts(case: Case) -> list[Part]:
    count = min(math.ceil(case.batch_count / _BATCHES_A_TASK), _MOST_TASKS_A_CASE)
    return [partial(run_batches, case, range(i, case.batch_count, count)) for i in range(count)]
