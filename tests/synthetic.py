"""Synthetic series, and brute-force versions of what pmdask does with them."""

import warnings

import numpy as np
import xarray as xr


def rain(years=12, sites=(2, 3), *, seed=0, start="1990-01-01", calendar="standard", freq="D"):
    """Whole years of gamma-distributed float32 values on (time, lat, lon)."""
    end = f"{int(start[:4]) + years:04d}{start[4:]}"
    time = xr.date_range(start, end, freq=freq, calendar=calendar, inclusive="left")
    values = np.random.default_rng(seed).gamma(0.6, 6, (len(time), *sites)).astype("f4")
    dims = ("lat", "lon")[: len(sites)]
    coords = {dim: np.arange(size, dtype=float) for dim, size in zip(dims, sites, strict=True)}
    return xr.DataArray(values, {"time": time, **coords}, name="pr", attrs={"units": "mm"})


def store(data, path, chunks=None, *, zarr_format=2, consolidated=True, group=None, **encoding):
    if chunks:
        encoding["chunks"] = tuple(chunks.get(dim, data.sizes[dim]) for dim in data.dims)
    with warnings.catch_warnings(action="ignore"):
        data.drop_encoding().to_dataset().to_zarr(
            path,
            mode="w",
            group=group,
            zarr_format=zarr_format,
            consolidated=consolidated,
            encoding={data.name: encoding},
        )
    return path


def top_of(draws, count, dim):
    """The `count` largest along `dim`, as an array with the ranks first."""
    return -np.sort(-draws.transpose(dim, ...).values.astype("f8"), axis=0)[:count]


def assert_top_values(result, draws, dim):
    expected = top_of(draws, result.sizes["rank"], dim)
    used = (result["rank"] <= result["top_count"]).transpose("rank", ...).values
    assert used.any()
    np.testing.assert_array_equal(result["top_value"].values, np.where(used, expected, np.nan))


def assert_same(result, expected):
    """Bit for bit, in whatever order the dimensions are."""
    assert set(result.data_vars) == set(expected.data_vars)
    for name, variable in expected.data_vars.items():
        xr.testing.assert_equal(
            result[name].transpose(*variable.dims).compute(), variable.compute()
        )


def window_sums(series, steps):
    padded = np.r_[np.full(steps - 1, np.nan), np.asarray(series, "f8")]
    return np.lib.stride_tricks.sliding_window_view(padded, steps).sum(axis=1)


def peak_positions(series, reach):
    return [
        i
        for i, value in enumerate(series)
        if not np.isnan(value)
        and not (series[max(i - reach, 0) : i] >= value).any()
        and not (series[i + 1 : i + reach + 1] > value).any()
    ]
