"""The fields that levels vary with, such as elevation: at the gauges, and at the places to map."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pmdask.api.network import Network
from pmdask.api.targets import Targets
from pmdask.common.arrays import Floats
from pmdask.common.units.reading import understood
from pmdask.errors import InputError
from pmdask.interpolation.atlas import FieldScale
from pmdask.present.geography.locator import Locator

#: A field may be missing at up to this share of the gauges, which are then left out.
_MOST_UNCOVERED = 0.2
#: A grid and the gauges may differ by this factor in a field's size. Feet are 3.3 to the metre.
_MOST_DISAGREEMENT = 2.5


@dataclass(frozen=True)
class Drift:
    #: As (gauge, field), and (*places, field). They are NaN where a value is missing.
    at_gauges: Floats
    at_targets: Floats
    #: The gauges that have every field, and the fields' range there.
    covered: NDArray[np.bool_]
    scale: FieldScale
    cautions: list[str]

    @classmethod
    def of(
        cls, names: tuple[str, ...], network: Network, targets: Targets, used: NDArray[np.bool_]
    ) -> "Drift":
        at_gauges = np.empty((len(used), len(names)))
        at_targets = np.empty((*targets.places.shape, len(names)))
        cautions = []
        for column, name in enumerate(names):
            field = targets.field(name)
            at_targets[..., column] = _as_numbers(name, field.values)
            if np.isnan(at_targets[..., column]).all():
                raise InputError(f"{name} is missing at every place of `--onto`. Check the field.")
            field = field.copy(data=at_targets[..., column])
            at_gauges[:, column] = _at_gauges(name, field, network, targets, used)
        covered = used & np.isfinite(at_gauges).all(axis=1)
        if lost := int((used & ~covered).sum()):
            cautions.append(f"{lost:,} gauges have no {' or '.join(names)}, and are left out.")
        scale = FieldScale.of(at_gauges[covered])
        outside = scale.is_outside(at_targets)
        for column, name in enumerate(names):
            low, high = scale.low[column], scale.high[column]
            if low == high:
                raise InputError(
                    f"{name} is {low:g} at every gauge, so its effect cannot be learnt. Leave it "
                    "out of `--using`."
                )
            count, values = int(outside[..., column].sum()), at_targets[..., column]
            far = f"{name} lies far outside its range at the gauges, {low:g} to {high:g}, at"
            if count == np.isfinite(values).sum():
                raise InputError(
                    f"{far} every place of `--onto`, where it runs from {np.nanmin(values):g} to "
                    f"{np.nanmax(values):g}. Give both in the same units, or leave it out of "
                    "`--using`."
                )
            if count:
                cautions.append(f"{far} {count:,} places. They have no level.")
        return cls(at_gauges, at_targets, covered, scale, cautions)


def _at_gauges(
    name: str, field: xr.Variable, network: Network, targets: Targets, used: NDArray[np.bool_]
) -> Floats:
    """Take each gauge's own value, or else that of the cell in which it lies."""
    in_cells = np.full(len(used), np.nan)
    if targets.places.is_grid:
        lat, lon = (degrees[used] for degrees in network.degrees)
        cells = Locator(targets.places).find(lat, lon)
        in_cells[used] = np.where(cells >= 0, field.values.ravel()[cells], np.nan)
    values = in_cells
    if name in network.result.variables:
        own = _as_numbers(name, network.on_sites(name))
        _check_alike(name, network.result.variables[name], field, own, in_cells)
        values = np.where(np.isnan(own), in_cells, own)
    lacking = int(np.isnan(values[used]).sum())
    if lacking > _MOST_UNCOVERED * used.sum():
        raise InputError(
            f"{name} does not cover the gauges: {lacking:,} of {used.sum():,} have no value. Give "
            f"`--onto` a grid that reaches them, or give the gauges a coordinate called {name}, "
            "as a column of `--stations FILE` does."
        )
    return values


def _check_alike(
    name: str, at_gauges: xr.Variable, field: xr.Variable, own: Floats, in_cells: Floats
) -> None:
    ours, theirs = (str(variable.attrs.get("units") or "") for variable in (at_gauges, field))
    if ours and theirs and (understood(ours) or ours) != (understood(theirs) or theirs):
        raise InputError(
            f"{name} is in {ours!r} at the gauges, and in {theirs!r} in `--onto`. Convert one."
        )
    both = np.isfinite(own + in_cells)
    if both.sum() < max(10, np.isfinite(own).sum() / 2) or not np.ptp(own[both]):
        return
    # Sizes are compared and not spreads, which a coarse grid smooths away.
    sizes = [float(np.abs(values[both]).mean()) for values in (own, in_cells)]
    if max(sizes) > _MOST_DISAGREEMENT * min(sizes):
        raise InputError(
            f"{name} is about {sizes[0]:.3g} at the gauges, but {sizes[1]:.3g} in the cells of "
            "`--onto` where they lie. Give both in the same units."
        )


def _as_numbers(name: str, values: np.ndarray) -> Floats:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} is not all numbers. Give `--using` a field such as elevation.")
    return np.where(np.isfinite(values), values, np.nan).astype(np.float64)
