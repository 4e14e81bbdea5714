"""Small synthetic archives in every layout, with the true latitude and longitude of each site."""

import numpy as np
import pyproj
import xarray as xr

YEARS = np.arange(1981, 2011)
NORTH = {"standard_name": "latitude", "units": "degrees_north"}
EAST = {"standard_name": "longitude", "units": "degrees_east"}
IDS = ["007", "=1+1", "Ærø $x_$", "</script><img src=x onerror=alert(1)>", '@a, "b"']
TITLE = "rain $^$ <b>&</b>"

_ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
_LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [33.0, 45.0],
    "longitude_of_central_meridian": -97.0,
    "latitude_of_projection_origin": 40.0,
}


def annual(sizes, coords=None, **attrs):
    """Maxima whose size differs from site to site, so that a misplaced value shows."""
    shape = tuple(sizes.values())
    values = np.random.default_rng(1).gumbel(30, 5, (len(YEARS), *shape))
    values *= 1 + np.arange(np.prod(shape, dtype=int)).reshape(shape)
    attrs = {"units": "mm", "long_name": TITLE, **attrs}
    return xr.Dataset(
        {"rain": (("year", *sizes), values, attrs)}, {"year": YEARS, **(coords or {})}
    )


def regular(lat, lon, order=("lat", "lon")):
    coords = {"lat": ("lat", np.array(lat), NORTH), "lon": ("lon", np.array(lon), EAST)}
    dataset = annual({dim: len(coords[dim][1]) for dim in order}, coords)
    return dataset, *(c.transpose(*order).values for c in xr.broadcast(dataset.lat, dataset.lon))


def _rotated_degrees():
    rlon, rlat = np.linspace(-12, -2, 6), np.linspace(-4, 4, 5)
    rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +datum=WGS84"
    to_true = pyproj.Transformer.from_crs(rotated, "EPSG:4326", always_xy=True)
    lon, lat = to_true.transform(*np.meshgrid(rlon, rlat))
    return rlat, rlon, lat, lon


def rotated():
    rlat, rlon, lat, lon = _rotated_degrees()
    coords = {
        "rlat": ("rlat", rlat, {"standard_name": "grid_latitude", "units": "degrees"}),
        "rlon": ("rlon", rlon, {"standard_name": "grid_longitude", "units": "degrees"}),
        "pole": ((), 0, _ROTATED),
    }
    return annual({"rlat": 5, "rlon": 6}, coords, grid_mapping="pole"), lat, lon


def curvilinear(turn=0):
    *_, lat, lon = _rotated_degrees()
    lon = (lon + turn + 180) % 360 - 180
    coords = {"nav_lat": (("j", "i"), lat), "nav_lon": (("j", "i"), lon)}
    return annual({"j": 5, "i": 6}, coords), lat, lon


def projected(units, metres):
    x, y = np.linspace(1e6, 2e6, 6), np.linspace(4e5, -4e5, 5)
    lambert = "+proj=lcc +lat_1=33 +lat_2=45 +lon_0=-97 +lat_0=40 +x_0=100000 +datum=WGS84"
    lon, lat = pyproj.Proj(lambert)(*np.meshgrid(x, y), inverse=True)
    coords = {
        "y": ("y", y / metres, {"standard_name": "projection_y_coordinate", "units": units}),
        "x": ("x", x / metres, {"standard_name": "projection_x_coordinate", "units": units}),
        "crs": ((), 0, {**_LAMBERT, "false_easting": 1e5 / metres}),
    }
    return annual({"y": 5, "x": 6}, coords, grid_mapping="crs"), lat, lon


def stations(*, located=True):
    lat, lon = (
        np.array([-33.9, -37.8, -27.5, -36.8, np.nan]),
        np.array([151, 145, 153, 185, np.nan]),
    )
    places = {"lat": ("station", lat, NORTH), "lon": ("station", lon, EAST)} if located else {}
    dataset = annual({"station": 5}, {"station": IDS, **places})
    dataset["rain"][5:, 2] = np.nan
    return dataset, lat, lon


def members():
    dataset, lat, lon = regular([50.0, 51.0], [0.0, 1.0, 2.0])
    both = xr.concat([dataset, dataset * 2], "member").assign_coords(member=["r1", "r2"])
    return both.transpose("year", "lat", "member", "lon"), lat, lon


def hourly():
    """Six-hourly rain in a 360-day calendar, with one great storm and one cell of sea."""
    values = np.random.default_rng(2).gamma(0.3, 4, (12 * 1440, 2, 3))
    values[3 * 1440 + 59 * 4 + 3, 0, 0] = 99
    values[:, 1, 2] = np.nan
    time = {"units": "hours since 2001-01-01", "calendar": "360_day"}
    coords = {"time": ("time", 6 * np.arange(len(values)), time)}
    coords |= {"lat": ("lat", [50.0, 51.0], NORTH), "lon": ("lon", [0.0, 1.0, 2.0], EAST)}
    return (xr.Dataset({"rain": (("time", "lat", "lon"), values, {"units": "mm"})}, coords),)


GRIDS = {
    "descending": lambda: regular([52.0, 51.0, 50.0], [-5.0, -4.0, -3.0, -2.0]),
    "global": lambda: regular([-45.0, 0.0, 45.0], np.arange(10.0, 360, 40)),
    "pacific": lambda: regular([-20.0, -15.0], [-175.0, -170.0, 175.0, 180.0]),
    "transposed": lambda: regular([10.0, 11.0, 12.0], [250.0, 251.0], ("lon", "lat")),
    "irregular": lambda: regular([40.0, 41.0, 44.0], [0.0, 1.0, 3.0]),
    "one_row": lambda: regular([40.0], [0.0, 1.0, 2.0]),
    "rotated": rotated,
    "projected": lambda: projected("m", 1),
    "kilometres": lambda: projected("km", 1000),
    "curvilinear": curvilinear,
    "date_line": lambda: curvilinear(172),
}
LAYOUTS = {
    **GRIDS,
    "stations": stations,
    "unlocated": lambda: stations(located=False),
    "members": members,
    "hourly": hourly,
    "plain": lambda: (annual({"a": 3, "b": 4}),),
    "series": lambda: (annual({}),),
    "empty": lambda: (regular([50.0, 51.0], [0.0, 1.0])[0] * np.nan,),
}
OPTIONS = {"hourly": {"durations": "6h,1D"}, "stations": {"method": "pooled"}}
