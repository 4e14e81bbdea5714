"""Find the exponents A and B for any N, and check them on fresh samples, as Dask tasks."""

import numpy as np
import xarray as xr

from pmdask.cluster.connection import connect
from pmdask.cluster.execute import execute
from pmdask.cluster.graph import Graph
from pmdask.cluster.options import ClusterOptions
from pmdask.common.arrays import Arrays, Floats
from pmdask.pipeline.options import OutputOptions
from pmdask.pipeline.study import run_study
from pmdask.storage.location import Location
from pmdask.theory.exponents import PAPER, RATIOS
from pmdask.validation.calibration.minimax import (
    SHAPES,
    check_exponents,
    fit_exponents,
    rounded_trials,
)
from pmdask.validation.options import CalibrationOptions

_DECIMALS = 4


def run_calibration(
    out: Location, options: CalibrationOptions, cluster: ClusterOptions, output: OutputOptions
) -> xr.Dataset:
    """Calibrate each N as one task and write to `out`, or continue a run that was stopped."""

    def compute(checkpoints: Location) -> xr.Dataset:
        graph = Graph(checkpoints=checkpoints)
        parts = [graph.add(_fit_and_check, n, options, checkpoint=f"part-{n}") for n in options.top]
        with connect(cluster, processes=True, visible=[checkpoints]) as client:
            found = execute(client, graph, parts, label="calibrate", quiet=output.quiet)
        return _dataset(options, {name: np.stack([f[name] for f in found]) for name in found[0]})

    return run_study(out, "calibration", options, compute, overwrite=output.overwrite)


def _fit_and_check(top: int, options: CalibrationOptions) -> Arrays:
    """Fit A and B for each ratio, and find delivered ÷ target with them and with the paper's."""
    trials, seed = options.trials, options.seed
    pairs = fit_exponents(top, trials, seed).round(_DECIMALS)
    rivals = [np.transpose(PAPER[top])] if top in PAPER else []
    delivered, error = check_exponents(top, [pairs, *rivals], trials, seed)
    paper = delivered[1] if rivals else np.full_like(delivered[0], np.nan)
    return {"pairs": pairs, "delivered": delivered[0], "error": error[0], "paper": paper}


def _dataset(options: CalibrationOptions, found: Arrays) -> xr.Dataset:
    delivered, error, paper = found["delivered"], found["error"], found["paper"]
    variables = {
        "A": (found["pairs"][..., 0], "exponent that moderates the heavy-tail predictor"),
        "B": (found["pairs"][..., 1], "exponent that moderates the bounded-tail predictor"),
        "delivered_ratio": (delivered, "delivered period ÷ target period, on fresh samples"),
        "standard_error": (error, "standard error of delivered_ratio"),
        "worst_error": (_worst(delivered), "largest factor between delivered and target, less 1"),
        "paper_delivered_ratio": (paper, "delivered_ratio with the paper's A and B"),
        "paper_worst_error": (_worst(paper), "worst_error with the paper's A and B"),
    }
    return xr.Dataset(
        {
            name: (("top", "ratio", "shape")[: values.ndim], values, {"long_name": meaning})
            for name, (values, meaning) in variables.items()
        },
        coords={
            "top": ("top", list(options.top), {"long_name": "top values used, N"}),
            "ratio": ("ratio", RATIOS, {"long_name": "target period ÷ (M + 1)"}),
            "shape": ("shape", SHAPES, {"long_name": "tail index ξ"}),
        },
        attrs={
            "title": "Exponents calibrated on synthetic GPD samples",
            "trials": rounded_trials(options.trials),
        },
    )


def _worst(delivered: Floats) -> Floats:
    return np.maximum(delivered, 1 / delivered).max(axis=-1) - 1
