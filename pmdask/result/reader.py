"""A complete result on disk: its variables, and the state that it keeps for later work."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.base import tokenize

from pmdask.cluster.graph import Graph
from pmdask.common.arrays import Arrays
from pmdask.common.boxes import Box, at_sites, box_shape, chunk_boxes
from pmdask.errors import InputError
from pmdask.extremes.recipe import Recipe
from pmdask.extremes.summary import FIELDS, Summary
from pmdask.extremes.timeline import Restarts, Timeline
from pmdask.model.estimator import Estimator, build_model
from pmdask.result import climate_schema, interpolated, schema
from pmdask.result.identity import JobIdentity
from pmdask.result.kept import with_kept_draws
from pmdask.result.old_units import summed_before_0_6
from pmdask.sources.cf.record import Record
from pmdask.sources.cf.units import summed
from pmdask.sources.covariates.series import CovariateSeries
from pmdask.status import Status
from pmdask.storage.location import Location
from pmdask.storage.manifest import GROUP, MISSING, DamagedOutput
from pmdask.storage.output import Output

#: Workers write every chunk of these arrays.
_WHOLE_ARRAYS = frozenset({*schema.SITE_VARIABLES, *(f"summary/{name}" for name in FIELDS)})
_WHOLE_ARRAYS |= {"summary/steps", "summary/years"}


def state_to_store(
    record: Record, recipe: Recipe, job: JobIdentity, read_from: int, versions: Any
) -> dict[str, Any]:
    """Gather what the `summary` group holds beside its arrays."""
    timeline, restarts = recipe.timeline, recipe.timeline.restarts
    return {
        "job": {**job.model_dump(mode="json"), "read_from": read_from},
        "timeline": {name: getattr(timeline, name) for name in ("calendar", "spacing", "breaks")},
        "reach": recipe.reach,
        "source_versions": versions,
        "name": record.name,
        "sites": list(record.sites.items()),
        "coords": sorted(map(str, record.coords.variables)),
        "attrs": record.attrs,
        "members": record.members,
        "dtype": record.dtype.name,
        "packing_step": record.packing_step,
        **({"durations": record.durations} if record.durations else {}),
        **({"has_range": True} if record.has_range else {}),
        **({"restarts": [restarts.period, restarts.times]} if restarts else {}),
    }


@dataclass(frozen=True)
class SummaryReader:
    """Reads a stored summary on a worker."""

    result: Output
    steps: int

    def read(self, recipe: Recipe, box: Box) -> Summary:
        group = self.result.group("summary")
        # Arrays that would be empty are not stored.
        blank = Summary.empty(recipe, 0, self.steps, box_shape(box))
        arrays = {
            name: np.asarray(group[name][at_sites(box)] if name in group else getattr(blank, name))
            for name in FIELDS
        }
        return Summary(0, self.steps, **arrays)


class StoredResult:
    """Raises `InputError` unless the location holds a whole result that this version can read."""

    def __init__(self, location: Location) -> None:
        self.location, self.output = location, check_readable(location)
        self.output.check_present(_WHOLE_ARRAYS)
        if (state := _state_of(self.output)) is None:
            raise DamagedOutput.naming(location, {"summary": MISSING})
        self._state = state
        job = dict(self._state["job"])
        #: The first step that the last run or update read.
        self.read_from: int = job.pop("read_from")
        self.job = schema.restored(JobIdentity, job)
        self.options = self.job.options.with_durations(tuple(state.get("durations", ())))
        if self.options.covariate:
            self.output.check_present(climate_schema.SITE_VARIABLES)
        self.reach: int = self._state["reach"]
        #: See `Provenance.versions`. Format 1 has none.
        self.source_versions: Any = self._state.get("source_versions")

    @cached_property
    def dataset(self) -> xr.Dataset:
        return open_result(self.output, self.estimator, self.job)

    @cached_property
    def timeline(self) -> Timeline:
        group = self.output.group("summary")
        (ticks, year), (years, expected) = group["steps"][:].T.copy(), group["years"][:].T.copy()
        arrays = {"year": year.astype(np.int32), "years": years, "expected": expected}
        if "restarts" in self._state:
            period, times = self._state["restarts"]
            is_restart, arrays["is_lead_in"] = group["restarts"][:].T.astype(bool, order="C")
            arrays["restarts"] = Restarts(is_restart, period, tuple(times))
        return Timeline(ticks=ticks, **arrays, **self._state["timeline"])

    @cached_property
    def record(self) -> Record:
        state = self._state
        names = {
            schema.outer_name(name): name for name in [*state["coords"], *dict(state["sites"])]
        }
        raw = open_undecoded(self.output)
        kept = {n: v.load().drop_encoding() for n, v in raw.variables.items() if n in names}
        coords = xr.Dataset(coords=kept)
        present = {*coords.variables, *coords.dims}
        coords = coords.rename({n: m for n, m in names.items() if n != m and n in present})
        return Record(
            name=state["name"],
            sites=dict(state["sites"]),
            coords=coords,
            attrs=state["attrs"],
            members=tuple(state["members"]),
            dtype=np.dtype(state["dtype"]),
            packing_step=state["packing_step"],
            durations=tuple(state.get("durations", ())),
            has_range=state.get("has_range", False),
        )

    @cached_property
    def estimator(self) -> Estimator:
        """The estimator that gave the stored levels, even if it misread their units."""
        record, rest = (
            self.record,
            (self.timeline, self.options, self.job.exponents, self.covariate),
        )
        if not self.has_misread_units:
            return Estimator.build(record, *rest)
        units, factor = summed_before_0_6(record.attrs["units"], self.timeline.spacing)
        built = Estimator.build(replace(record, attrs=record.attrs | {"units": "1"}), *rest)
        return replace(built, units=units, factors=(factor,) * len(built.factors))

    @cached_property
    def has_misread_units(self) -> bool:
        """Whether a release before 0.6.0 summed a rate in another way than this one would."""
        units, options = self._state["attrs"].get("units"), self.options
        release = self.output.attributes["pmdask_version"].split(".")[:2]
        is_summed = units and options.has_windows and options.accumulate == "sum"
        if not is_summed or tuple(map(int, release)) >= (0, 6):
            return False
        spacing = self.timeline.spacing
        with suppress(InputError):
            return summed(units, spacing) != summed_before_0_6(units, spacing)
        return True

    @cached_property
    def covariate(self) -> CovariateSeries | None:
        """The covariate that the result was computed with, unless that is the year itself."""
        if not (self.options.covariate and self.job.covariate_stamp):
            return None
        stored = open_undecoded(self.output)["covariate"]
        names = {schema.outer_name(dim): dim for dim in self.record.sites}
        array = climate_schema.restored_covariate(stored, self.options, names)
        return CovariateSeries(self.options.covariate, array, self.job.covariate_stamp)

    @property
    def fitted(self) -> Arrays:
        return {n: np.atleast_2d(self.dataset[n].values) for n in self.estimator.model.variables}

    @property
    def summaries(self) -> SummaryReader:
        return SummaryReader(self.output, len(self.timeline))


def check_readable(location: Location) -> Output:
    """Open a result, or say why this is none that this version can read."""
    output = Output.open(location)
    if not output.attributes and location.partial.names():
        raise InputError(f"{location} is not complete. Repeat its command to finish it.")
    if output.kind == interpolated.KIND:
        raise InputError(f"{location} {interpolated.HAS_NO_RECORD}")
    if output.kind != schema.KIND:
        raise InputError(f"{location} is not a result of `pmdask run`. Check the path.")
    if (version := output.attributes.get("pmdask_format", 1)) > schema.FORMAT_VERSION:
        raise InputError(
            f"{location} has format version {version}, and this pmdask reads up to "
            f"{schema.FORMAT_VERSION}. Upgrade pmdask."
        )
    if version > 1 and output.manifest is None:
        raise DamagedOutput.naming(location, {GROUP: MISSING})
    return output


def format_1_arrays(location: Location) -> set[str]:
    """Name the arrays that pmdask wrote in a result that has no list of its files."""
    names = {*_WHOLE_ARRAYS, "return_period", "rank", "duration"}
    # What cannot be told is kept, as if a user had added it.
    with suppress(InputError, KeyError):
        state = json.loads(((location / "summary").zarr_attributes() or {})["state"])
        names |= {schema.outer_name(name) for name in state["coords"]}
        job = state["job"]
        method = job["options"]["method"]
        if learnt := build_model(method, job["exponents"]).variables:
            names |= {*learnt, "region", f"{method}_region"}
    return names


def _state_of(output: Output) -> dict[str, Any] | None:
    with suppress(FileNotFoundError, KeyError, zarr.errors.NodeNotFoundError):
        return dict(json.loads(output.group("summary").attrs["state"]))
    return None


def count_flags(values: xr.DataArray, status: xr.DataArray) -> Counter[str]:
    """How many sites there are, how many have a value, and how many carry each flag."""
    # The flags of a rarity differ by climate. A source's own dimension has no `climate_year`.
    own = {"duration", *(["climate"] if "climate_year" in status.coords else [])}
    layers = [dim for dim in status.dims if dim in own]
    has_value = values.notnull().any([*layers, *(set(values.dims) - set(status.dims))])
    counts = {flag.name: ((status & int(flag)) != 0).any(layers).sum() for flag in Status}
    totals = xr.Dataset({**counts, "computed": has_value.sum()}).compute()
    return Counter({str(name): int(n) for name, n in totals.items()} | {"sites": has_value.size})


def open_undecoded(output: Output) -> xr.Dataset:
    """Open a store without Dask, and with its times and durations left as numbers."""
    return _opened(output, chunks=None, decode_times=False, decode_timedelta=False)


def open_store(output: Output) -> xr.Dataset:
    """Open a store that pmdask wrote, lazily, with the variables that plain xarray would see."""
    dataset = _opened(output)
    dataset.encoding["source"] = str(output.location)
    # GDAL's attribute is a dictionary, which `to_netcdf` would refuse.
    for variable in dataset.data_vars.values():
        variable.attrs.pop("_CRS", None)
    return dataset


def open_result(output: Output, estimator: Estimator, job: JobIdentity) -> xr.Dataset:
    """Open the result of that job lazily, with the kept draws that its summary gives."""
    dataset = open_store(output)
    graph = Graph(tokenize(output.store, job.model_dump_json()))
    summaries = SummaryReader(output, len(estimator.recipe.timeline))
    shared = graph.share(summaries), graph.share(estimator)
    # The coordinates have chunks of their own.
    status = dataset.variables["status"]
    chunks = [sizes for dim, sizes in status.chunksizes.items() if dim != "duration"]
    blocks = {i: graph.add(_kept_draws, *shared, box) for i, box in chunk_boxes(chunks).items()}
    return with_kept_draws(dataset, estimator, graph.to_layers(), blocks)


def _opened(output: Output, **how: Any) -> xr.Dataset:
    # Left to choose, xarray would take a damaged file for a reason to try another way.
    is_consolidated = output.store.supports_consolidated_metadata
    try:
        dataset: xr.Dataset = xr.open_zarr(output.store, consolidated=is_consolidated, **how)
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        raise InputError(
            f"xarray cannot open {output.location}: {str(error).rstrip('.')}. If you have added a "
            "variable to it, remove that. Otherwise compute it again with `--overwrite`."
        ) from None
    return dataset


def _kept_draws(summaries: SummaryReader, estimator: Estimator, box: Box) -> Arrays:
    summary = summaries.read(estimator.recipe, estimator.with_members(box))
    slopes = None
    if estimator.outlook:
        slopes = np.asarray(summaries.result.group()["trend_slope"][at_sites(box)])
    return estimator.kept_draws(estimator.samples(summary, box), box, slopes)
