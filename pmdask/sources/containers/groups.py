"""Choose the group of a file that holds the series, and give it its parents' coordinates."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import xarray as xr

from pmdask.errors import InputError, suggestion
from pmdask.sources.cf.record import series_names
from pmdask.sources.containers.parts import remark

#: Gives the variables of the group at a path. The root's path is "".
ReadGroup = Callable[[str], xr.Dataset]


def paths_below(group: Any, prefix: str = "") -> Iterator[str]:
    """List the groups below one of netCDF4 or h5netcdf."""
    for name, inner in group.groups.items():
        yield prefix + name
        yield from paths_below(inner, f"{prefix}{name}/")


def open_chosen_group(
    label: str, named: str, paths: Sequence[str], read: ReadGroup
) -> tuple[xr.Dataset, dict[str, str]]:
    """Give the dataset, and for each of its variables the path of the group that holds it."""
    read = cache(read)
    if named and named not in paths:
        raise InputError(
            f"There is no group {label}. The file's groups are: {', '.join(paths) or 'none'}. "
            "Check the path." + suggestion(named, paths)
        )
    return _inheriting(named or (only_group(label, paths, read) if paths else ""), read)


def only_group(label: str, paths: Sequence[str], read: ReadGroup) -> str:
    """Give the root, unless it has no series and a group has."""
    if series_names(read("")):
        return ""
    holders = [path for path in paths if series_names(_inheriting(path, read)[0])]
    if not holders and not _has_fields(read("")):
        holders = [path for path in paths if _has_fields(read(path))]
    if len(holders) > 1:
        raise InputError(
            f"{label} has data in several groups ({', '.join(holders)}). Add one to the path, as "
            f"in {label}/{holders[0]}."
        )
    if holders:
        remark(f"The group {holders[0]} is read, since no other holds a series.")
    return holders[0] if holders else ""


def _has_fields(dataset: xr.Dataset) -> bool:
    return any(data.ndim and data.dtype.kind in "iuf" for data in dataset.data_vars.values())


def _inheriting(path: str, read: ReadGroup) -> tuple[xr.Dataset, dict[str, str]]:
    """As in CF, the nearest group that has a variable of some name supplies it."""
    dataset = read(path)
    homes = dict.fromkeys(map(str, dataset.variables), path)
    if not path:
        return dataset, homes
    variables, attrs, sizes = dict(dataset.variables), dataset.attrs, dict(dataset.sizes)
    coords = set(dataset.coords)
    while path:
        parent = read(path := path.rpartition("/")[0])
        attrs, series = parent.attrs | attrs, series_names(parent)
        for name, variable in parent.variables.items():
            fits = all(sizes.get(dim, size) == size for dim, size in variable.sizes.items())
            if fits and name not in variables and name not in series:
                variables[name], homes[str(name)] = variable, path
                sizes |= variable.sizes
                coords |= {name} & set(parent.coords)
    for variable in variables.values():
        # These may name a variable by its path, as in "/lat" or "../lat".
        for link in {"coordinates", "grid_mapping", "bounds"} & variable.attrs.keys():
            names = str(variable.attrs[link]).split()
            variable.attrs[link] = " ".join(name.rpartition("/")[2] for name in names)
    labels = xr.Coordinates({n: v for n, v in variables.items() if n in coords}, indexes={})
    return xr.Dataset({n: v for n, v in variables.items() if n not in coords}, labels, attrs), homes
