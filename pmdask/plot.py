"""Draw results on Matplotlib axes.

Each function takes a dataset or the path of one. All but `save` draw on `ax` or on the current
axes, and return those axes. `select` picks one entry of other dimensions, as in
`{"member": "r2"}`.

Examples
--------
>>> figure, (left, right) = plt.subplots(1, 2, layout="constrained")  # doctest: +SKIP
>>> pmdask.plot.level_map("levels.zarr", 100, ax=left)  # doctest: +SKIP
>>> pmdask.plot.site_curves("levels.zarr", at=(50.5, -3.5), ax=right)  # doctest: +SKIP
"""

from pmdask.api.plot import (
    calibration,
    duration_curves,
    level_map,
    save,
    sharpness,
    site_curves,
    site_record,
)

__all__ = [
    "calibration",
    "duration_curves",
    "level_map",
    "save",
    "sharpness",
    "site_curves",
    "site_record",
]
