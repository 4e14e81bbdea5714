"""Make an opened archive fit its job: only the chosen sites, and any units that the user gave."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pmdask.common.units.converting import between
from pmdask.common.units.reading import understood
from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.archive import Archive
from pmdask.sources.choosing.masks import Mask
from pmdask.sources.choosing.sites import choose_sites
from pmdask.sources.columns import Columns, SiteAxis

#: The coordinate that marks the chosen sites, where they do not fill a rectangle.
SELECTED = "selected"


def narrowed(archive: Archive, options: Options, mask: Mask | None) -> Archive:
    """Keep the sites that `bbox`, `mask` and `select` choose. No other chunk will be read."""
    select = {n: text for n, text in options.select.items() if n not in archive.consumed_selections}
    if not (options.bbox or select or mask is not None):
        return archive
    choice = choose_sites(archive.record, options, select, mask)
    dims = [*([options.combine] if options.combine else []), *archive.record.sites]
    axes = tuple(
        SiteAxis(axis.stored_edges, choice.indices.get(dim), dim in choice.dropped)
        for dim, axis in zip(dims, archive.reader.columns.axes, strict=True)
    )
    record = choice.record
    if choice.inside is not None:
        attrs = {"long_name": "1 within the box and the mask that were asked for, and 0 outside"}
        marks = xr.Variable(tuple(record.sites), choice.inside.astype(np.int8), attrs)
        record = replace(record, coords=record.coords.assign_coords({SELECTED: marks}))
    return replace(
        archive,
        record=record,
        reader=replace(archive.reader, columns=Columns(axes, choice.inside)),
        whole_record=archive.whole_record or archive.record,
    )


def in_own_chunks(archive: Archive) -> Archive:
    """Let the reader follow a Dask array's chunks, which need not be of one size."""
    if archive.dask_array is None:
        return archive
    chunks = archive.dask_array.chunks[1 : 1 + len(archive.reader.columns.axes)]
    columns = Columns(tuple(SiteAxis(np.cumsum([0, *sizes])) for sizes in chunks))
    return replace(archive, reader=replace(archive.reader, columns=columns))


def labelled(archive: Archive, units: str | None) -> Archive:
    """Give the values those units, unless they have others."""
    record = archive.record
    if not units:
        return archive
    if own := record.attrs.get("units", "").strip():
        if own == units or _mean_the_same(own, units):
            return archive
        raise InputError(
            f"{record.name} is in {own}, and `--units` only labels values that have none. To "
            f"convert them, give `--to-units {units}`. If {own} is wrong, correct the source."
        )
    with_units = replace(record, attrs=record.attrs | {"units": units})
    return replace(archive, record=with_units, whole_record=archive.whole_record or record)


def _mean_the_same(first: str, second: str) -> bool:
    ours, theirs = understood(first), understood(second)
    change = between(ours, theirs) if ours and theirs else None
    return change is not None and (change.scale, change.offset) == (1, 0)
