"""Validate predictors by Monte Carlo, as Dask tasks."""

import math

from dask.task_spec import TaskRef

from pmdask.cluster.graph import Graph
from pmdask.common.arrays import Floats
from pmdask.errors import warn
from pmdask.pipeline.options import OutputOptions
from pmdask.validation.montecarlo.distributions import find_family, resolve_parameters
from pmdask.validation.montecarlo.predictors import check_predictors
from pmdask.validation.montecarlo.simulation import Case, Simulation
from pmdask.validation.montecarlo.trials import Trials, estimates, run_batches
from pmdask.validation.options import ValidationOptions

_BATCHES_PER_TASK, _MOST_TASKS_PER_CASE = 4, 256
# With this many trials for each unit of the ratio, the standard error is at most about 10 %.
_TRIALS_PER_RATIO = 100


class Validation(Simulation[ValidationOptions]):
    """Independent samples from one distribution."""

    def __init__(self, options: ValidationOptions, output: OutputOptions | None = None) -> None:
        shapes, parameters = resolve_parameters(options.dist, options.shape, options.parameters)
        shape_name = find_family(options.dist).shape_name
        if options.shape and not shape_name:
            warn(f"`--dist {options.dist}` has no shape, so `--shape` is not used.")
        options = options.model_copy(update={"parameters": parameters})
        super().__init__(options, output, shapes=shapes, shape_name=shape_name)
        check_predictors(self.options)
        self.subject = f"{options.dist} with {options.trials:,} trials each"
        self.attributes = {"title": f"Monte Carlo validation on synthetic {options.dist} samples"}
        if options.trials < (enough := math.ceil(_TRIALS_PER_RATIO * options.ratio[-1])):
            warn(
                f"{options.trials} trials are too few for `--ratio {options.ratio[-1]:g}`: both "
                f"the result and its standard error are unreliable. Use `--trials {enough}` or "
                "more."
            )

    def parts(self, case: Case) -> list[range]:
        batches = Trials(self.options, *case).batch_count
        count = min(math.ceil(batches / _BATCHES_PER_TASK), _MOST_TASKS_PER_CASE)
        return [range(i, batches, count) for i in range(count)]

    def add_part(self, graph: Graph, case: Case, batches: range, checkpoint: str) -> TaskRef:
        return graph.add(run_batches, Trials(self.options, *case), batches, checkpoint=checkpoint)

    def estimates(self, case: Case, sums: Floats) -> dict[str, Floats]:
        return estimates(Trials(self.options, *case), sums)
