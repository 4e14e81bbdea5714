"""Find the exponents A and B for any N, and check them on fresh samples, as Dask tasks."""

import os
from functools import partial

import numpy as np
import xarray as xr

from pmdask.cluster.options import ClusterOptions, OutputOptions
from pmdask.common.arrays import Floats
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
from pmdask.validation.parts import run_parts

_DECIMALS = 4


def calibrate(
    out: str | os.PathLike[str],
    options: CalibrationOptions,
    cluster: ClusterOptions | None = None,
    output: OutputOptions | None = None,
    *,
    processes: bool = False,
) -> xr.Dataset:
    """Calibrate each N as one task and write to `out`, or continue a run that was stopped."""
    output = output or OutputOptions.parse()

    def compute(checkpoints: Location) -> xr.Dataset:
        found = run_parts(
            [partial(_fit_and_check, top, options.trials, options.seed) for top in options.top],
            checkpoints,
            cluster or ClusterOptions.parse(),
            label="calibrate",
            quiet=output.quiet,
            processes=processes,
        )
        return _dataset(options, np.stack(found))

    location = Location.of(out, output.storage_options)
    return run_study(location, "calibration", options, compute, overwrite=output.overwrite)


def _fit_and_check(top: int, trials: int, seed: int) -> Floats:
    """By ratio: A, B, then by shape delivered ÷ target, its standard error, and the paper's."""
    pairs = fit_exponents(top, trials, seed).round(_DECIMALS)
    rivals = [np.transpose(PAPER[top])] if top in PAPER else []
    delivered, error = check_exponents(top, [pairs, *rivals], trials, seed)
    paper = delivered[1] if rivals else np.full_like(delivered[0], np.nan)
    return np.hstack([pairs, delivered[0], error[0], paper])


def _dataset(options: CalibrationOptions, found: Floats) -> xr.Dataset:
    delivered, error, paper = np.split(found[..., 2:], 3, axis=-1)
    variables = {
        "A": (found[..., 0], "exponent that moderates the heavy-tail predictor"),
        "B": (found[..., 1], "exponent that moderates the bounded-tail predictor"),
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
