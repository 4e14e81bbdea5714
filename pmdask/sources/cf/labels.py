"""Whether two coordinates label the same sites."""

import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common.arrays import Array, Floats

#: What single precision loses of a number, and what arithmetic leaves of a zero.
_ROUNDING, _NEARLY_ZERO = 2e-7, 1e-12
#: As parts of a cell: a difference that never matters, and one that always does.
_SMALL_PART, _REAL_PART = 0.01, 0.1


def same_labels(old: xr.Variable, new: xr.Variable) -> bool:
    """Text must be equal. Numbers may differ by rounding, or by a small part of a grid's cell."""
    if old.dims != new.dims or old.shape != new.shape:
        return False
    kinds = {old.dtype.kind, new.dtype.kind}
    if "f" not in kinds or not kinds <= set("iuf"):
        return np.array_equal(as_text(old.values), as_text(new.values))
    precision = "f4" if np.float32 in (old.dtype, new.dtype) else "f8"
    with np.errstate(over="ignore"):
        if np.array_equal(
            old.values.astype(precision), new.values.astype(precision), equal_nan=True
        ):
            return True
    ours, theirs = (np.asarray(variable.values, np.float64) for variable in (old, new))
    sizes = np.abs(np.r_[ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]])
    # Whole numbers may be the ids of stations, and no rounding has made them differ.
    if not (sizes % 1).any():
        return False
    tolerance = max(_ROUNDING * sizes.max(), _NEARLY_ZERO)
    if cell := _cell_size(ours, is_axis=isinstance(old, xr.IndexVariable)):
        tolerance = min(max(tolerance, _SMALL_PART * cell), _REAL_PART * cell)
    return bool(np.allclose(ours, theirs, rtol=0, atol=tolerance, equal_nan=True))


def as_text(labels: Array) -> Array:
    if labels.dtype.kind == "S":
        return np.char.decode(labels, "utf-8", "replace")
    if labels.dtype.kind in "biuf":
        return labels
    texts = ["" if pd.isna(label) is True else str(label) for label in labels.flat]
    return np.array(texts, str).reshape(labels.shape)


def _cell_size(values: Floats, *, is_axis: bool) -> float:
    """The spacing of a grid's coordinate, or 0 for a list of points."""
    if values.ndim == 1 and not is_axis:
        return 0
    steps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    steps = [step[np.isfinite(step)] for step in steps]
    usual = np.min if is_axis else np.median
    return max((float(usual(step)) for step in steps if step.size), default=0)
