"""What every Monte Carlo study shares: cases split into parts, run as tasks, and one dataset."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice, product
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.common.arrays import Floats
from pmdask.errors import warn
from pmdask.methods.mcrobie.method import read_exponents
from pmdask.pipeline.study import run_study
from pmdask.storage.location import Location
from pmdask.validation.options import ValidationOptions
from pmdask.validation.parts import Part, run_parts

Chosen = TypeVar("Chosen", bound=ValidationOptions)

#: A predictor, a shape and an N.
Labels = tuple[str, float, int]

_MEANINGS = {
    "delivered_ratio": "delivered period ÷ target period",
    "standard_error": "standard error of delivered_ratio",
    "level_ratio": "median of level ÷ true quantile",
    "unanswered": "share of the samples that have no level, and are left out",
    "coverage": "share of the sites whose 90 % bounds hold the true quantile",
}


class Simulation(ABC, Generic[Chosen]):
    """One case for each predictor, shape and N. A subclass says how a case is simulated."""

    def __init__(
        self,
        options: Chosen,
        output: OutputOptions | None,
        *,
        shapes: tuple[float, ...],
        shape_name: str | None,
    ) -> None:
        self.output = output or OutputOptions.parse()
        # The exponents themselves, not their path, say whether a stored result is this one.
        text = options.exponents and read_exponents(options.exponents, self.output.storage_options)
        resolved = {"shape": shapes if shape_name else (), "exponents": text}
        self.options = options.model_copy(update=resolved)
        self.shapes, self.shape_name = shapes, shape_name
        self.cases: list[Labels] = list(product(options.predictor, shapes, options.top))

    @abstractmethod
    def parts(self, case: Labels) -> list[Part]:
        """A case's work. It depends on the options alone, so every cluster adds up the same."""

    @abstractmethod
    def estimates(self, case: Labels, sums: Floats) -> dict[str, Floats]:
        """A case's variables by ratio, from the sum of its parts."""

    @abstractmethod
    def attributes(self) -> dict[str, Any]:
        """The result's title, and whatever else describes it."""

    @abstractmethod
    def describe_case(self) -> str:
        """What one case simulates."""

    def describe(self) -> str:
        tasks = sum(len(self.parts(case)) for case in self.cases)
        return f"{len(self.cases)} cases of {self.describe_case()}, in {tasks} tasks."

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
        parts = [self.parts(case) for case in self.cases]
        sums = iter(run([part for of_case in parts for part in of_case]))
        found = [
            self.estimates(case, np.sum(list(islice(sums, len(of_case))), axis=0))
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
                if name in found[0]
            },
            coords={
                **{name: (name, labels, {"long_name": m}) for name, (labels, m) in axes.items()},
                "sample_size": ("top", sizes, {"long_name": "draws in a sample, M"}),
            },
            attrs={**self.attributes(), "distribution": options.dist, "trials": options.trials},
        )
