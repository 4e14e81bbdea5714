"""Name one site in a message."""

import numpy as np

from pmdask.sources.cf.positions import latitude_longitude
from pmdask.sources.cf.record import Record


def name_site(record: Record, number: int) -> str:
    """Give the labels of the site at that flat position. A lone site needs none."""
    if all(size == 1 for size in record.sites.values()):
        return ""
    places = np.unravel_index(number, tuple(record.sites.values()))
    index = dict(zip(record.sites, map(int, places), strict=True))
    variables = record.coords.variables
    names = [str(name) for name, v in variables.items() if "cf_role" in v.attrs and v.ndim == 1]
    names = names or [name for name in latitude_longitude(variables) if name]
    named = {dim for name in names for dim in variables[name].dims}
    labels = []
    for name in [*names, *(dim for dim in record.sites if dim not in named)]:
        label = index.get(name)
        if name in variables:
            label = variables[name].isel(index, missing_dims="ignore").values.item()
        labels.append(f"{name} {label:g}" if isinstance(label, float) else f"{name} {label}")
    return ", ".join(labels)
