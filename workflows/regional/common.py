"""What the parts share: their folders and choices, the calls of pmdask, and the verdicts."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

import pmdask

#: The method that the measured one must improve on.
REFERENCE = "pooled"
PERIODS = (10, 16, 32, 64, 128, 256, 512)


@dataclass(frozen=True)
class Setup:
    data: Path
    #: The folder for the backtests, results and pictures.
    out: Path
    method: str = "regional"
    #: The archives to use. Empty means all.
    only: tuple[str, ...] = ()
    splits: int | None = None
    quick: bool = False

    @property
    def compared(self) -> list[str]:
        return list(dict.fromkeys([REFERENCE, self.method]))

    def chosen(self, names: Iterable[str]) -> list[str]:
        if self.only:
            return [name for name in names if name in self.only]
        return list(names)[: 1 if self.quick else None]

    def table(self, name: str) -> dict[str, Any]:
        """Give the keywords that read a table of `stations/` with its station list."""
        stem = name.partition(".")[0].removesuffix("_long")
        folder = self.data / "stations"
        return {"source": folder / name, "stations": folder / f"{stem}_stations.csv"}

    # A stored job counts as done whatever has since changed in the method, so both overwrite.

    def run(self, name: str, **options: Any) -> xr.Dataset:
        out = self.out / f"{name}.zarr"
        return pmdask.run(out=out, overwrite=True, quiet=True, **options).load()

    def backtest(self, name: str, **options: Any) -> xr.Dataset:
        return pmdask.backtest(
            out=self.out / f"{name}.zarr",
            periods=PERIODS,
            repeats=self.splits or (1 if self.quick else None),
            overwrite=True,
            quiet=True,
            **options,
        )


def verdict(is_met: object) -> str:
    return "met" if is_met else "**missed**"


def cells(values: xr.DataArray, digits: int) -> list[str]:
    return [f"{value:.{digits}f}" for value in values.values]
