"""The Monte Carlo behind the figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

import pmdask
from pmdask.errors import InputError

# With fewer, a point is mostly noise, and `pmdask validate` warns.
_TRIALS_PER_RATIO = 100
_LEAST_TRIALS = 4 * _TRIALS_PER_RATIO


@dataclass(frozen=True)
class Studies:
    """Runs `pmdask validate` on the active cluster, and keeps each result in `folder`."""

    folder: Path
    trials: int

    def __post_init__(self) -> None:
        if self.trials < _LEAST_TRIALS:
            raise InputError(f"--trials cannot be {self.trials}: give {_LEAST_TRIALS} or more.")

    def run(self, name: str, ratios: Sequence[float], **options: Any) -> xr.Dataset:
        """The study of that name, at those of `ratios` for which there are enough trials."""
        within_reach = [ratio for ratio in ratios if ratio * _TRIALS_PER_RATIO <= self.trials]
        out = self.folder / f"{name}.zarr"
        return pmdask.validate(out, ratio=within_reach, trials=self.trials, quiet=True, **options)
