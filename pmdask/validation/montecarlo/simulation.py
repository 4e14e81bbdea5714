"""What every Monte Carlo study shares: cases split into parts, run as tasks, and one dataset."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice, product
from typing import Any, Generic, TypeVar

import dask
import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from pmdask.cluster.connection import connect
from pmdask.cluster.execute import execute
from pmdask.cluster.graph import Graph
from pmdask.cluster.options import ClusterOptions
from pmdask.common.arrays import Array, Arrays, Floats
from pmdask.errors import warn
from pmdask.methods.exponents import read_exponents
from pmdask.pipeline.options import OutputOptions
from pmdask.pipeline.study import run_study
from pmdask.storage.location import Location
from pmdask.validation.options import ValidationOptions

Chosen = TypeVar("Chosen", bound=ValidationOptions)

#: A predictor, a shape and an N.
Case = tuple[str, float, int]
#: The labels along a dimension of a study, and their meaning.
Axis = tuple[Array, str]

_MEANINGS = {
    "delivered_ratio": "delivered period ÷ target period",
    "standard_error": "standard error of delivered_ratio",
    "level_ratio": "median of level ÷ true quantile",
    "unanswered": "share of the samples that have no level, and are left out",
    "coverage": "share of the sites whose 90 % bounds hold the true quantile",
    "stationary_delivered_ratio": "delivered_ratio of the same method without the covariate",
    "score_ratio": "expected quantile score ÷ that of the same method without the covariate",
    "slope_coverage": "share of the sites whose slope ± 1.645 errors holds the true slope",
}


class Simulation(ABC, Generic[Chosen]):
    """One case for each predictor, shape and N. A subclass says how a case is simulated."""

    #: What one case simulates, in words.
    subject: str
    #: The result's title, and whatever else describes it.
    attributes: dict[str, Any]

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
        self.cases: list[Case] = list(product(options.predictor, shapes, options.top))

    @abstractmethod
    def parts(self, case: Case) -> list[range]:
        """Share out a case's batches, by the options alone, so that any cluster adds the same."""

    @abstractmethod
    def add_part(self, graph: Graph, case: Case, batches: range, checkpoint: str) -> TaskRef:
        """Add the tasks that give one part's "sums"."""

    @abstractmethod
    def estimates(self, case: Case, sums: Floats) -> dict[str, Floats]:
        """A case's variables by ratio, from the sum of its parts."""

    def describe(self) -> str:
        tasks = sum(len(self.parts(case)) for case in self.cases)
        return f"{len(self.cases)} cases of {self.subject}, in {tasks} tasks."

    def run(self, out: Location, cluster: ClusterOptions) -> xr.Dataset:
        """Compute on a cluster and write to `out`, or continue from where a stopped run got to."""

        def compute(checkpoints: Location) -> xr.Dataset:
            graph = Graph(checkpoints=checkpoints)
            parts = self._add_parts(graph)
            with connect(cluster, processes=True, visible=[checkpoints]) as client:
                sums = execute(client, graph, parts, label="validate", quiet=self.output.quiet)
            return self._dataset(sums)

        overwrite = self.output.overwrite
        result = run_study(out, "validation", self.options, compute, overwrite=overwrite)
        if "unanswered" in result and (share := float(result["unanswered"].max())) > 0.01:
            warn(
                f"Up to {share:.0%} of the samples have no level, mostly as their top values are "
                "all the same. The result describes the other samples only."
            )
        return result

    def simulate(self) -> xr.Dataset:
        """Give the numbers that `run` gives, computed in this thread and not stored."""
        graph = Graph()
        keys = [part.key for part in self._add_parts(graph)]
        return self._dataset(dask.get(graph.nodes, keys))

    def _add_parts(self, graph: Graph) -> list[TaskRef]:
        parts = ((case, batches) for case in self.cases for batches in self.parts(case))
        return [self.add_part(graph, *part, f"part-{i}") for i, part in enumerate(parts)]

    def _dataset(self, parts: Sequence[Arrays]) -> xr.Dataset:
        sums = (part["sums"] for part in parts)
        found = [
            self.estimates(case, np.sum(list(islice(sums, len(self.parts(case)))), axis=0))
            for case in self.cases
        ]
        return self.labelled(found)

    def axes(self) -> dict[str, Axis]:
        """The dimensions of the cases, and then those of a case's estimates."""
        options = self.options
        return {
            "predictor": (np.array(options.predictor, object), "predictor"),
            "shape": (np.array(self.shapes), self.shape_name or "none"),
            "top": (np.array(options.top), "top values used, N"),
            "ratio": (np.array(options.ratio), "target period ÷ (M + 1)"),
        }

    def labelled(self, found: list[dict[str, Floats]]) -> xr.Dataset:
        """Make the study from the estimates of each case."""
        options, axes = self.options, self.axes()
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
            attrs={**self.attributes, "distribution": options.dist, "trials": options.trials},
        )
