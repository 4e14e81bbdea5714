"""Publish an output that is made from a result, as a Zarr store or a NetCDF file."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import xarray as xr

from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import InputError
from pmdask.sources.opening import open_undecoded
from pmdask.sources.xarray_data import stacked_dims
from pmdask.storage.claim import claim
from pmdask.storage.files import replacing
from pmdask.storage.location import Location
from pmdask.storage.output import Output
from pmdask.storage.workspace import OneOffJob

_OTHER_FORMATS = (".csv", ".tif", ".tiff", ".geojson", ".png", ".html")


@dataclass(frozen=True)
class Destination:
    place: Location
    #: The output's `pmdask_kind`, and the command that writes it.
    kind: str
    command: str
    overwrite: bool
    #: What must not be written over, and the part of that which the workers read.
    sources: list[Location]
    stores: list[Location]

    def publish(self, build: Callable[[], xr.Dataset], cluster: ClusterOptions) -> xr.Dataset:
        """`build` gives the dataset. It is called on the cluster, once the place is found free."""
        name = self.place.url.lower()
        if name.endswith(_OTHER_FORMATS):
            raise InputError(
                f"Cannot write {self.place}: give a Zarr store, or a name that ends in .nc. "
                "`pmdask export` makes other formats from that."
            )

        def flat() -> xr.Dataset:
            dataset = build()
            return dataset.reset_index(list(stacked_dims(dataset)))

        with warnings.catch_warnings():
            # The places and fields that a user gave travel with the graph.
            warnings.filterwarnings("ignore", "Sending large graph")
            return (self._as_file if name.endswith(".nc") else self._as_store)(flat, cluster)

    def _as_file(self, build: Callable[[], xr.Dataset], cluster: ClusterOptions) -> xr.Dataset:
        if self.place.exists() and not self._is_ours():
            raise InputError(
                f"{self.place} exists, and {self.command} did not write it. Choose another file."
            )
        with replacing(self.place, self.sources, overwrite=self.overwrite) as draft:
            with connect(cluster, visible=self.stores):
                dataset = build().compute()
            dataset.to_netcdf(draft)
        return dataset

    def _as_store(self, build: Callable[[], xr.Dataset], cluster: ClusterOptions) -> xr.Dataset:
        with claim(self.place, self.kind, self.sources) as workspace:
            if self.place.names() and not self.overwrite:
                raise InputError(f"{self.place} exists. Add `--overwrite` to replace it.")
            workspace.begin(OneOffJob(job=self.kind), overwrite=True)
            workspace.staged.remove()
            with connect(cluster, visible=[*self.stores, workspace.folder]):
                build().to_zarr(workspace.staged.zarr_store(read_only=False), zarr_format=2)
            workspace.commit()
        written: xr.Dataset = xr.open_zarr(Output.open(self.place).store, consolidated=True)
        written.encoding["source"] = str(self.place)
        return written

    def _is_ours(self) -> bool:
        with suppress(InputError), open_undecoded(self.place) as (dataset, _):
            return dataset.attrs.get("pmdask_kind") == self.kind
        return False
