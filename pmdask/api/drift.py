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
from pmdask.result.interpolated import OF_SOME_PLACES

#: A field may be missing at up to this share of the gauges, which are then left out.
_MOST_UNCOVERED = 0.2
#: A grid and the gauges may differ by this factor in a field's size. Feet are 3.3 to the metre.
_MOST_DISAGREEMENT = 2.5
#: These stand for no value, as does any huge number, if they lie well past a field's other values.
_CODES: tuple[float, ...] = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -9999.99,
    -32767,
    -32768,
    -99999,
    -99999.9,
    -999999,
    -9999999,
    9999,
    9999.9,
    32767,
    65535,
    99999,
    999999,
)
_HUGE, _WELL_PAST = 9.9e19, 1.25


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
            values = _as_numbers(name, field.values)
            if (is_code := _is_code(values)).any():
                cautions.append(
                    f"{name} is {values[is_code][0]:g}, a code for a missing value, at "
                    f"{is_code.sum():,} places. {OF_SOME_PLACES}"
                )
            at_targets[..., column] = np.where(is_code, np.nan, values)
            if np.isnan(at_targets[..., column]).all():
                raise InputError(f"{name} is missing at every place of `--onto`. Check the field.")
            field = field.copy(data=at_targets[..., column])
            at_gauges[:, column], codes = _at_gauges(name, field, network, targets, used)
            if len(codes):
                cautions.append(
                    f"{name} is {codes[0]:g} at {len(codes):,} gauges, which is read as missing."
                )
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
                cautions.append(f"{far} {count:,} places. {OF_SOME_PLACES}")
        return cls(at_gauges, at_targets, covered, scale, cautions)


def _at_gauges(
    name: str, field: xr.Variable, network: Network, targets: Targets, used: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Take each gauge's own value, or else that of the cell in which it lies.

    A gauge whose own is a code for a missing value gets none. Those codes are given too.
    """
    in_cells = np.full(len(used), np.nan)
    if targets.places.is_grid:
        lat, lon = (degrees[used] for degrees in network.degrees)
        cells = Locator(targets.places).find(lat, lon)
        in_cells[used] = np.where(cells >= 0, field.values.ravel()[cells], np.nan)
    values, codes = in_cells, np.empty(0)
    if name in network.result.variables:
        own = _as_numbers(name, network.on_sites(name))
        is_code = _is_code(own)
        codes = own[is_code & used]
        own[is_code] = in_cells[is_code] = np.nan
        _check_alike(name, network.result.variables[name], field, own, in_cells)
        values = np.where(np.isnan(own), in_cells, own)
    lacking = int(np.isnan(values[used]).sum())
    if lacking > _MOST_UNCOVERED * used.sum():
        raise InputError(
            f"{name} does not cover the gauges: {lacking:,} of {used.sum():,} have no value, or a "
            "code for none. Give `--onto` a grid that reaches them, or give the gauges a "
            f"coordinate called {name}, as a column of `--stations FILE` does."
        )
    return values, codes


def _is_code(values: Floats) -> NDArray[np.bool_]:
    """Find codes such as −9999. One alone would flatten the slope on the field."""
    # In single precision, −999.9 is the same number however it was stored.
    single = np.clip(values, -2 * _HUGE, 2 * _HUGE).astype(np.float32)
    may_be = np.isin(single, np.array(_CODES, np.float32)) | (np.abs(single) >= _HUGE)
    others = values[~may_be & ~np.isnan(values)]
    low, high = _WELL_PAST * others.min(initial=0), _WELL_PAST * others.max(initial=0)
    return np.asarray(may_be & ((values < low) | (values > high)))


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
