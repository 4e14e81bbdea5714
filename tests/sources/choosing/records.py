"""Synthetic records, and the sites that options choose in them."""

import json

import numpy as np
import xarray as xr

from pmdask.options import Options
from pmdask.sources.cf.record import describe
from pmdask.sources.choosing.masks import read_mask
from pmdask.sources.choosing.sites import choose_sites
from pmdask.sources.xarray_data import XarraySource
from tests.present.layouts import regular


def choose(dataset, mask=None, **given):
    options = Options.parse(**given)
    record = describe(dataset, "rain", "year", options, np.dtype("f8"), None)
    if mask is not None:
        mask = read_mask(mask, XarraySource(dataset, None), record, None)
    return choose_sites(record, options, options.select, mask)


def kept(dataset, mask=None, **given):
    """Whether each of the dataset's sites is run."""
    choice = choose(dataset, mask, **given)
    found = xr.zeros_like(dataset["rain"].isel(year=0), bool).variable
    found[choice.indices] = True if choice.inside is None else choice.inside
    return found.values


def globe(west=0.0, step=10.0):
    return regular(np.arange(60.0, -61, -step), west + np.arange(0, 360, step))


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def geojson(folder, *polygons, **members):
    geometries = [{"type": "Polygon", "coordinates": rings} for rings in polygons]
    features = [{"type": "Feature", "geometry": one, "properties": {}} for one in geometries]
    path = folder / "area.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return path
