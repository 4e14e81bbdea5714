"""Files of a set that lack the variable, as where a folder holds several variables."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from pmdask.common.arrays import Integers
from pmdask.errors import InputError
from pmdask.sources.arranging.arrange import series_in
from pmdask.sources.arranging.dated import ticks_of
from pmdask.sources.arranging.single_steps import scalar_time_name
from pmdask.sources.cf.time_axis import read_time_axis


class LacksVariable(InputError):
    """A file has no such variable. In a set, others may have it."""

    label: str
    #: The series that it has instead, and their first and last stamps if those can be read.
    others: list[str]
    span: tuple[int, int] | None = None

    @classmethod
    def of(cls, label: str, dataset: xr.Dataset, error: InputError) -> "LacksVariable":
        lack = cls(f"{label}: {error.written}")
        lack.label, lack.others = label, series_in(dataset)
        with suppress(InputError):
            if lack.others and len(ticks := _ticks(dataset, lack.others[0])):
                lack.span = int(ticks.min()), int(ticks.max())
        return lack


def _ticks(dataset: xr.Dataset, name: str) -> Integers:
    try:
        return read_time_axis(dataset, name, None).ticks
    except InputError:
        if (time := scalar_time_name(dataset)) is None:
            raise
        return ticks_of(time, dataset.variables[time])[0].values.reshape(1)


def ask_for_variable(name: str, label: str, lack: LacksVariable) -> InputError:
    held = ", ".join(lack.others) or "no series"
    return InputError(
        f"The files hold different variables: {label} has {name}, and {lack.label} has {held}. "
        f"Choose one, as with `--var {name}`, and the files that lack it are passed over."
    )


def passed_over(name: str, lacks: Sequence[LacksVariable], held: Sequence[Integers]) -> str:
    """The caution for those files. `held` has the stamps of each file that was read."""
    files = "1 file has" if len(lacks) == 1 else f"{len(lacks):,} files have"
    said = f"{files} no variable {name} and {'is' if len(lacks) == 1 else 'are'} passed over"
    ticks = np.unique(np.concatenate(held))
    # Another variable may be stamped at another point of the same steps.
    slack = 0.75 * np.median(np.diff(ticks)) if len(ticks) > 1 else 0
    for lack in lacks:
        if lack.span and not np.ptp(
            np.searchsorted(ticks, np.add(lack.span, [-slack, slack + 0.5]))
        ):
            return (
                f"{said}. No file has {name} for the time of {lack.label}, which holds "
                f"{', '.join(lack.others)}, so the record lacks that time. Check for a lost file, "
                "or a variable that was renamed."
            )
    return f"{said}{':' if len(lacks) == 1 else ', such as'} {lacks[0].label}."
