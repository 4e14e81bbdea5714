"""Fit a map to a result's gauges, and give its levels at other places as a lazy dataset."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pmdask._version import __version__
from pmdask.api.drift import Drift
from pmdask.api.network import Network
from pmdask.api.targets import Targets
from pmdask.cluster.graph import Graph, lazy_variable
from pmdask.common import limits
from pmdask.common.arrays import Array, Arrays, Floats, Integers
from pmdask.common.boxes import Chunks, at_sites, box_shape, broadcast_box, chunk_boxes, grown
from pmdask.common.units.reading import understood
from pmdask.errors import InputError, for_terminal, warn
from pmdask.interpolation.atlas import Atlas
from pmdask.interpolation.gauges import FEWEST_GAUGES, Gauges
from pmdask.interpolation.moments import FEWEST_DRAWS
from pmdask.interpolation.options import InterpolationOptions
from pmdask.interpolation.region import RegionMap
from pmdask.interpolation.sphere import along_surface, points_at
from pmdask.model.durations import DurationOrder
from pmdask.present import wording
from pmdask.present.view import with_decoded_durations
from pmdask.result import interpolated, schema

#: A task gives about this many levels, and has at most so many places.
_BLOCK_LEVELS, _BLOCK_PLACES = 2**20, 2**14
#: Rounding to a step of more L-scales than this distorts the L-skewness.
_COARSEST_STEP = 2.0
_OWN_NAMES = {*schema.SITE_VARIABLES, interpolated.DISTANCE, "trend_slope", "trend_slope_error"}
_OWN_NAMES |= {"return_period", "duration", "climate", "climate_year", "rank"}
_KEPT_ATTRIBUTES = ["Conventions", "references", "time_coverage_start", "time_coverage_end"]
_KEPT_ATTRIBUTES += ["source", "method", "sample", "pmdask_options"]


def interpolated_levels(
    result: xr.Dataset, onto: xr.Dataset | None, asked: InterpolationOptions
) -> xr.Dataset:
    """The fit and its skill are computed here, and the levels only when they are read."""
    result = with_decoded_durations(result)
    if "duration" in result.indexes and not result.indexes["duration"].is_monotonic_increasing:
        result = result.sortby("duration")
    network = Network.of(result)
    is_placed = np.isfinite(network.degrees[0])
    used = network.has_record & is_placed & (network.regions[0] >= 0)
    if used.sum() < FEWEST_GAUGES:
        raise _too_few(f"Only {used.sum()} of the result's sites have both coordinates and levels")
    if onto is None:
        assert asked.grid is not None
        lat, lon = (degrees[used] for degrees in network.degrees)
        targets = Targets.grid_over(lat, lon, asked.grid)
    else:
        targets = Targets.of(onto, {*_OWN_NAMES, *network.layers})
    count = math.prod(targets.places.shape) * _levels_at_a_place(network)
    limits.LEVELS.check(count, "There would be", "Give fewer places.")
    drift, regions = Drift.of(asked.using, network, targets, used), _regions(network, targets)
    atlas = _fitted(network, drift, asked.max_distance)
    cautions = [*drift.cautions, *_cautions(network, atlas, has_regions=regions is not None)]
    if unplaced := int((network.has_record & ~is_placed).sum()):
        cautions.insert(0, f"{unplaced:,} gauges have no coordinates, and are left out.")
    if not _reaches_a_place(atlas, targets):
        cautions.append(
            "No place is near enough to a gauge to get a level. Check that latitude and longitude "
            "are not swapped, or raise `--max-distance`."
        )
    for caution in cautions:
        warn(caution)
    dataset = _lazy(network, targets, atlas, drift.at_targets, regions)
    return dataset.assign_attrs(_attributes(network, atlas, asked, cautions))


def _too_few(cause: str) -> InputError:
    return InputError(
        f"{cause}. Interpolation needs at least {FEWEST_GAUGES} gauges at different places, each "
        f"with {FEWEST_DRAWS} or more draws that are not all the same. Add gauges, check their "
        "coordinates, or join any regions."
    )


def _levels_at_a_place(network: Network) -> int:
    return _climates(network) * len(network.options.periods) * math.prod(network.layers.values())


def _climates(network: Network) -> int:
    return network.result.sizes["climate"] if network.options.covariate else 1


def _regions(network: Network, targets: Targets) -> Integers | None:
    """Number each place's region as the gauges' are, if the places have labels of their own."""
    name = schema.outer_name(network.options.regions or "")
    if not network.options.regions or name not in targets.given.variables:
        return None
    ours, theirs = network.regions[1], targets.field(name).values
    labels = pd.Series(np.ravel(theirs.astype(str) if theirs.dtype.kind == "S" else theirs))
    codes, distinct = pd.factorize(labels.replace("", None))
    # As text, the number 1 of a table is the label "1" of the gauges.
    known = {wording.label(label): number for number, label in enumerate(ours)}
    # A region that has no gauges is still a region.
    numbers = [known.get(wording.label(label), len(ours)) for label in np.asarray(distinct)]
    if all(number == len(ours) for number in numbers):
        raise InputError(
            f"No {name} of `--onto` is one of the gauges' regions, such as {ours[0]}. Label the "
            "places as the gauges are labelled."
        )
    # A blank label has the code -1, and so takes the last of these.
    return np.array([*numbers, -1])[codes].reshape(theirs.shape)


def _fitted(network: Network, drift: Drift, max_distance: float | None) -> Atlas:
    options, unit = network.options, understood(network.units)
    is_temperature = bool(unit and unit.temperature_scale)
    fit = dask.delayed(partial(RegionMap.fit, is_temperature=is_temperature))
    tasks, features = {}, drift.scale.features(drift.at_gauges)
    for layer, region, gauges in network.gauges(drift.covered, features):
        if options.sample == "annual":
            if not (options.minima or is_temperature):
                gauges = gauges.without_dry_years()
            _check_not_coarse(gauges, network.subject(layer, region))
        tasks[layer, region] = fit(dask.delayed(gauges, traverse=False), options, max_distance)
    maps = {
        key: replace(one, skill=one.skill.model_copy(update={"subject": network.subject(*key)}))
        for key, one in dask.compute(tasks)[0].items()
        if one is not None
    }
    if not maps:
        raise _too_few("Too few of the gauges can be used")
    order = None
    if network.layers.get("duration", 0) > 1:
        seconds = network.result["duration"].values / np.timedelta64(1, "s")
        order = replace(DurationOrder.of(options), lengths=tuple(map(round, seconds)))
    return Atlas(
        options=options,
        climates=_climates(network),
        layers=tuple(network.layers.values()),
        order=order,
        maps=maps,
        scale=drift.scale,
        tree=KDTree(points_at(*network.degrees)[drift.covered]),
        regions=network.regions[0][drift.covered],
    )


def _check_not_coarse(gauges: Gauges, subject: str) -> None:
    if len(gauges.points) >= FEWEST_GAUGES and gauges.coarseness() > _COARSEST_STEP:
        where = f" ({subject})" if subject else ""
        raise InputError(
            f"The extremes are rounded too coarsely to interpolate{where}: at most gauges they "
            "take only a few values, which hide the shape of the tail. Give values with more "
            "digits, or use the levels at the gauges."
        )


def _cautions(network: Network, atlas: Atlas, *, has_regions: bool) -> list[str]:
    options, regions = network.options, np.unique(atlas.regions).tolist()
    cautions = interpolated.skill_cautions([one.skill for one in atlas.maps.values()])
    if unused := max(one.skill.unused for one in atlas.maps.values()):
        cautions.append(
            f"At least {unused:,} gauges are left out, since their draws are all the same or, "
            f"without any dry years, fewer than {FEWEST_DRAWS}. The levels around them come from "
            "the others."
        )
    keys = ((layer, region) for layer in range(math.prod(atlas.layers)) for region in regions)
    if lacking := [network.subject(*key) for key in keys if key not in atlas.maps]:
        cautions.append(
            f"There are no levels for {'; '.join(lacking[:5])}{'; …' * (len(lacking) > 5)}, since "
            f"fewer than {FEWEST_GAUGES} gauges at different places can be used there."
        )
    if len(regions) > 1 and not has_regions:
        cautions.append(
            "Each place takes the region of its nearest gauge, so the regions' boundaries lie "
            f"midway between gauges. To draw them, give `--onto` a variable {options.regions}."
        )
    if options.design_life:
        cautions.append("Design levels are not interpolated, only the levels of each climate.")
    return cautions


def _reaches_a_place(atlas: Atlas, targets: Targets) -> bool:
    """The levels may be lazy, so this looks at distances alone, and stops at the first in reach."""
    reach = max(one.skill.max_distance_km for one in atlas.maps.values())
    lat, lon = (np.broadcast_to(degrees, targets.places.shape) for degrees in targets.degrees)
    for first in range(0, lat.size, _BLOCK_PLACES):
        north, east = (degrees.flat[first : first + _BLOCK_PLACES] for degrees in (lat, lon))
        is_placed = (np.abs(north) <= 90) & np.isfinite(east)
        points = points_at(north[is_placed], east[is_placed])
        chords = atlas.tree.query(points, distance_upper_bound=reach)[0]
        if (along_surface(chords[np.isfinite(chords)]) <= reach).any():
            return True
    return False


def _chunks(network: Network, targets: Targets) -> Chunks:
    """Follow the chunks of lazy places, unless they are too large."""
    places = targets.places
    most = min(max(_BLOCK_LEVELS // _levels_at_a_place(network), 1), _BLOCK_PLACES)
    size = grown((1,) * len(places.shape), places.shape, most)
    for variable in targets.given.variables.values():
        if variable.chunks and set(variable.dims) == set(places.dims):
            theirs = tuple(max(variable.chunksizes[dim]) for dim in places.dims)
            size = theirs if math.prod(theirs) <= most else size
    return [
        [min(step, end - start) for start in range(0, end, step)]
        for step, end in zip(size, places.shape, strict=True)
    ]


def _lazy(
    network: Network, targets: Targets, atlas: Atlas, fields: Floats, regions: Integers | None
) -> xr.Dataset:
    graph, chunks, result = Graph(), _chunks(network, targets), network.result
    shared, blocks = graph.share(atlas), {}
    # Any place that has no region is given the last label, which is blank.
    labels = network.regions[1]
    labels = np.append(labels, "" if labels.dtype.kind == "U" else np.nan)
    for index, box in chunk_boxes(chunks).items():
        lat, lon = (degrees[broadcast_box(box, degrees.shape)] for degrees in targets.degrees)
        given = None if regions is None else regions[at_sites(box)]
        arguments = (lat, lon, fields[box], given, labels, box_shape(box))
        blocks[index] = graph.add(_interpolate, shared, *arguments)
    tasks, has_covariate = graph.to_layers(), bool(network.options.covariate)
    of_levels = {"climate": atlas.climates} if has_covariate else {}
    of_levels["return_period"] = len(network.options.periods)
    mapping = {"grid_mapping": targets.mapping} if targets.mapping else {}
    dataset = xr.Dataset(coords={**targets.places.coords.variables, **_labels(network)})
    attributes = interpolated.variable_attributes(
        result, network.units, has_covariate=has_covariate
    )
    for name, attrs in attributes.items():
        leading = {**(of_levels if name in interpolated.LEVELS else {}), **network.layers}
        dtype = "i2" if name == "status" else "f8"
        values = lazy_variable(tasks, blocks, chunks, name, tuple(leading.values()), dtype)
        dataset[name] = ((*leading, *targets.places.dims), values, attrs | mapping)
    if network.options.regions:
        name, found = schema.outer_name(network.options.regions), targets.places.dims
        if regions is not None:
            dataset.coords[name] = (found, np.array(targets.field(name).values))
        else:
            nearest = lazy_variable(tasks, blocks, chunks, "region", (), labels.dtype)
            dataset.coords[name] = (found, nearest, {"long_name": "region of the nearest gauge"})
    return dataset


def _interpolate(
    atlas: Atlas,
    lat: Floats,
    lon: Floats,
    fields: Floats,
    regions: Integers | None,
    labels: Array,
    shape: tuple[int, ...],
) -> Arrays:
    def flat(array: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(array, shape).ravel()

    fields = fields.reshape(math.prod(shape), fields.shape[-1])
    found = atlas.at(flat(lat), flat(lon), fields, None if regions is None else flat(regions))
    found["region"] = labels[found["region"]]
    return {name: array.reshape((*array.shape[:-1], *shape)) for name, array in found.items()}


def _labels(network: Network) -> dict[Any, xr.Variable]:
    """The result's coordinates that do not belong to its gauges."""
    result = network.result
    dims = {*network.layers, *(["climate"] if network.options.covariate else [])}
    labels = {
        name: xr.Variable(label.dims, label.values, label.attrs)
        for name, label in result.coords.items()
        if (label.dims and set(label.dims) <= dims) or name == "duration"
    }
    periods = np.array(network.options.periods)
    labels["return_period"] = xr.Variable("return_period", periods, result["return_period"].attrs)
    return labels


def _attributes(
    network: Network, atlas: Atlas, asked: InterpolationOptions, cautions: list[str]
) -> dict[str, Any]:
    theirs = network.result.attrs
    flags = [f"`--grid {asked.grid:g}`" if asked.grid else "`--onto …`"]
    flags += [f"`--using {','.join(asked.using)}`"] * bool(asked.using)
    flags += [f"`--max-distance {asked.max_distance:g}`"] if asked.max_distance else []
    drift = f", with a slope on {' and '.join(asked.using)}" if asked.using else ""
    # The cautions of the result's own method do not hold here, but those of its slopes do.
    inherited = theirs.get("comment", "").splitlines() if network.options.covariate else []
    notes = "\n".join([*map(for_terminal, cautions), *inherited])
    return {
        **{name: theirs[name] for name in _KEPT_ATTRIBUTES if name in theirs},
        "title": f"{theirs.get('title', 'Return levels')}, interpolated",
        "summary": f"Return levels kriged from the extremes of {atlas.tree.n:,} gauges{drift}. "
        "The error of interpolation is inside the levels and their bounds.",
        "history": for_terminal(f"pmdask interpolate {' '.join(flags)}, from the result of: ")
        + theirs.get("history", "pmdask"),
        **({"comment": notes} if notes else {}),
        "pmdask_kind": interpolated.KIND,
        "pmdask_version": __version__,
        "pmdask_format": schema.FORMAT_VERSION,
        interpolated.SKILL: interpolated.stored_skills([one.skill for one in atlas.maps.values()]),
    }
