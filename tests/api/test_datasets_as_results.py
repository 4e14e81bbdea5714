"""Whatever takes a result's path takes its dataset, also after that was saved and opened."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pmdask
from pmdask import Status
from tests.synthetic import rain, store

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")

JOBS = {
    "plain": ({}, "standard"),
    "low": (
        {"method": "gev", "minima": True, "durations": "9D,20D", "accumulate": "mean"},
        "noleap",
    ),
    "pooled": (
        {"method": "pooled", "regions": "basin", "sample": "peaks", "durations": "1D,3D"},
        "standard",
    ),
}


def series(calendar="standard"):
    data = rain(25, calendar=calendar).round().assign_coords(basin=("lat", ["north", "south"]))
    data[:, 0, 0] = np.nan
    return data


@pytest.fixture(scope="module", params=JOBS)
def job(request, tmp_path_factory, client):
    """A stored result, and its dataset in each form."""
    folder, (options, calendar) = tmp_path_factory.mktemp("datasets"), JOBS[request.param]
    data = series(calendar)
    ran = pmdask.run(store(data, folder / "rain.zarr"), folder / "out", quiet=True, **options)
    lazy = pmdask.return_levels(data.chunk(lon=2), **options)
    ran.compute().to_netcdf(folder / "saved.nc")
    lazy.to_zarr(folder / "saved.zarr", zarr_format=2)
    return folder / "out", {
        "run": ran,
        "lazy": lazy,
        "transposed": lazy.compute().transpose("lat", "lon", ...),
        "netcdf": xr.load_dataset(folder / "saved.nc"),
        "zarr": xr.open_zarr(folder / "saved.zarr"),
        "netcdf path": folder / "saved.nc",
        "zarr path": folder / "saved.zarr",
        "plain xarray": xr.open_zarr(folder / "out"),
    }


def test_rarity(job):
    out, forms = job
    level = xr.open_zarr(out).return_level.sel(return_period=200, drop=True).load()
    expected = pmdask.rarity(out, level).compute()
    np.testing.assert_allclose(expected.return_period.where(level.notnull(), 200), 200, rtol=1e-6)
    for form in forms.values():
        found = pmdask.rarity(form, level).transpose(*expected.status.dims)
        xr.testing.assert_equal(found.compute(), expected)


@pytest.mark.parametrize("ending", [".csv", ".geojson"])
def test_export(job, tmp_path, ending):
    out, forms = job
    pmdask.export(out, expected := tmp_path / f"expected{ending}")
    for name, form in forms.items():
        pmdask.export(form, file := tmp_path / f"{name}{ending}")
        assert file.read_text() == expected.read_text(), name


def test_netcdf_export(job, tmp_path):
    out, forms = job
    pmdask.export(out, tmp_path / "expected.nc")
    for name in ("lazy", "netcdf"):
        pmdask.export(forms[name], tmp_path / "found.nc")
        xr.testing.assert_equal(
            *(xr.load_dataset(tmp_path / f"{n}.nc") for n in ("found", "expected"))
        )


def test_report(job, tmp_path):
    def data_of(result):
        pmdask.report(result, tmp_path / "r.html")
        return re.search(r'{"arrays".*', (tmp_path / "r.html").read_text())[0]

    out, forms = job
    expected = data_of(out)
    assert [name for name, form in forms.items() if data_of(form) != expected] == []


def test_plots(job, tmp_path):
    out, forms = job
    level = xr.open_zarr(out).return_level.sel(lat=1, lon=2)
    for name in ("lazy", "netcdf", "zarr path"):
        ax = pmdask.plot.site_curves(forms[name], at=(1, 2), ax=Figure().subplots())
        expected = level.isel(duration=0, missing_dims="ignore")
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), expected)
    pmdask.plot.save(forms["lazy"], tmp_path / "maps.png", periods=100)
    assert (tmp_path / "maps.png").read_bytes().startswith(b"\x89PNG")


def test_rarity_of_a_selection_or_a_mask(job):
    out, forms = job
    expected, result = pmdask.rarity(out, 3.0).compute(), forms["netcdf"]
    last = {"lat": 1, "lon": [2, 0]} | ({"duration": -1} if "duration" in result.dims else {})
    for form in (result, forms["plain xarray"]):
        xr.testing.assert_equal(pmdask.rarity(form.isel(last), 3.0).compute(), expected.isel(last))
    masked = pmdask.rarity(forms["lazy"].where(result.lon > 0), 3.0).compute()
    xr.testing.assert_equal(masked.isel(lon=[1, 2]), expected.isel(lon=[1, 2]))
    assert (masked.status.isel(lon=0) & Status.NO_DATA).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.assign(return_level=r.return_level * 1.01), "not those that pmdask gave"),
        (lambda r: r.assign(return_level=r.return_level.assign_attrs(units="in")), "not those"),
        (lambda r: r.isel(kept_rank=slice(9)), "not those that pmdask gave"),
        (lambda r: r.assign_coords(kept_value=r.kept_value.drop_attrs()), "not those"),
        (lambda r: r.assign_attrs(pmdask_options="{"), "does not understand"),
        (lambda r: r.drop_vars("top_count"), "no `top_count`"),
        (lambda r: r.drop_dims("kept_rank"), "no `kept_value`"),
        (lambda r: r.drop_attrs(), "lost the attributes"),
        (lambda r: r.return_level, "not DataArray"),
    ],
)
def test_a_changed_dataset_is_refused(change, message):
    with pytest.raises(pmdask.InputError, match=message):
        pmdask.rarity(change(pmdask.return_levels(series())), 50)


def test_a_report_will_not_guess_the_method(tmp_path):
    result = pmdask.return_levels(series(), method="gev").drop_attrs(deep=False)
    with pytest.raises(pmdask.InputError, match="lost the attributes"):
        pmdask.report(result, tmp_path / "r.html")


def test_an_export_spares_the_archive_and_the_saved_dataset(tmp_path, client):
    series().to_netcdf(tmp_path / "rain.nc")
    result = pmdask.run(tmp_path / "rain.nc", tmp_path / "out", quiet=True)
    result.compute().to_netcdf(tmp_path / "saved.nc")
    for name in ("rain.nc", "saved.nc"):
        with pytest.raises(pmdask.InputError, match="is an input"):
            pmdask.export(xr.load_dataset(tmp_path / "saved.nc"), tmp_path / name)


def test_a_masked_dataset_is_shown(job, tmp_path):
    masked = job[1]["netcdf"].where(lambda result: result.lon > 0)
    pmdask.report(masked, tmp_path / "r.html")
    pmdask.export(masked, tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv")
    assert set(table["flags"][table.lon == 0]) == {"no_data"}


def test_joined_results_keep_their_own_priors():
    parts = [pmdask.return_levels(rain(25, (9,), seed=seed), method="pooled") for seed in (1, 2)]
    joined = xr.concat(parts, "model", data_vars="all", coords="all")
    expected = [pmdask.rarity(part, 90).return_period for part in parts]
    np.testing.assert_array_equal(pmdask.rarity(joined, 90).return_period, expected)


def test_two_methods_in_one_dataset_are_refused():
    parts = [pmdask.return_levels(series(), method=method) for method in ("mcrobie", "gev")]
    joined = xr.concat(parts, "model", data_vars="all", coords="all")
    with pytest.raises(pmdask.InputError, match="not those that pmdask gave"):
        pmdask.rarity(joined.isel(model=1), 50)


def test_a_copy_from_before_an_update_is_refused(tmp_path, client):
    pmdask.run(store(rain(25), tmp_path / "a.zarr"), tmp_path / "out", end="2005", quiet=True)
    before = xr.open_zarr(tmp_path / "out").load()
    pmdask.update(tmp_path / "out", end="2014", quiet=True)
    with pytest.raises(pmdask.InputError):
        pmdask.rarity(before, 50).compute()


def test_an_export_spares_an_archive_that_the_result_cannot_name(tmp_path):
    series().to_netcdf(archive := tmp_path / "rain.nc")
    for source in (archive, xr.load_dataarray(archive)):
        with pytest.raises(pmdask.InputError, match=r"is an input|may be the archive"):
            pmdask.export(pmdask.return_levels(source), archive)
    assert "pr" in xr.load_dataset(archive)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_dataset_never_reads_its_successor_under_its_own_labels(tmp_path, client, zarr_format):
    old = pmdask.run(rain(), tmp_path / "out", periods=10, zarr_format=zarr_format, quiet=True)
    pmdask.update(tmp_path / "out", source=rain(), periods=1000, quiet=True)
    with pytest.raises(pmdask.InputError, match="was replaced"):
        old.return_level.compute()


def test_levels_and_events_in_two_units_are_not_shown_together(tmp_path):
    result = pmdask.return_levels(series())
    result["return_level"] = (result.return_level / 25.4).assign_attrs(units="in")
    pmdask.plot.level_map(result, 100, ax=Figure().subplots())
    with pytest.raises(pmdask.InputError, match="not in the same units"):
        pmdask.plot.site_curves(result, at=(1, 1), ax=Figure().subplots())
    with pytest.raises(pmdask.InputError, match="not in the same units"):
        pmdask.report(result, tmp_path / "r.html")


def test_a_selected_duration_is_named():
    result = pmdask.return_levels(series(), durations="1D,3D").sel(duration="3D")
    assert (
        "duration 3D"
        in pmdask.plot.site_curves(result, at=(1, 1), ax=Figure().subplots()).get_title()
    )


def test_info_knows_a_saved_copy(job):
    for form in ("netcdf path", "zarr path"):
        assert pmdask.info(job[1][form])["kind"] == "copy of a result"


def test_results_of_records_of_two_lengths_can_be_subtracted():
    long, short = pmdask.return_levels(rain(70)), pmdask.return_levels(rain(65))
    xr.testing.assert_equal((long - short).return_level, long.return_level - short.return_level)


def test_stacked_sites(tmp_path):
    result = pmdask.return_levels(series().stack(site=["lat", "lon"]))
    pmdask.export(result, tmp_path / "sites.csv", periods=10)
    assert len((tmp_path / "sites.csv").read_text().splitlines()) == 7
    expected = pmdask.rarity(pmdask.return_levels(series()), 50).return_period
    np.testing.assert_array_equal(pmdask.rarity(result, 50).return_period.unstack(), expected)
