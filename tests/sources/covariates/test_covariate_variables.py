import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import MemoryStore

from pmdask.errors import InputError, PmdaskWarning
from pmdask.options import Options
from pmdask.sources.cf.record import choose_variable
from pmdask.sources.covariates import averaging
from pmdask.sources.covariates.series import CovariateSeries

pytestmark = pytest.mark.filterwarnings("error::pmdask.errors.PmdaskWarning")
YEARS = [2000, 2001, 2002]


def monthly(calendar="standard"):
    """Three years, in which gmst has the means 5.5, 17.5 and 29.5."""
    time = xr.date_range("2000", periods=36, freq="MS", calendar=calendar)
    gmst = ("time", np.arange(36.0), {"units": "K", "comment": "made up"})
    return xr.Dataset({"tas": (("time", "x"), np.ones((36, 2))), "gmst": gmst}, {"time": time})


def yearly(values=(1.0, 2.0, 3.0), **keywords):
    return xr.DataArray(list(values), {"year": YEARS}, "year", **keywords)


def daily():
    return pd.Series(1.0, pd.date_range("2000", "2002-12-31"))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_a_variable_of_a_file_is_averaged(tmp_path, read, calendar):
    monthly(calendar).to_netcdf(tmp_path / "a.nc")
    expected = yearly([5.5, 17.5, 29.5], name="gmst", attrs={"units": "K"})
    xr.testing.assert_identical(read(f"{tmp_path}/a.nc:gmst"), expected)


def test_a_store_with_one_variable_needs_no_name(tmp_path, read):
    monthly()[["gmst"]].to_zarr(tmp_path / "a.zarr", consolidated=False)
    assert read(tmp_path / "a.zarr").values.tolist() == [5.5, 17.5, 29.5]


def test_a_file_with_several_variables_lists_them(tmp_path, read):
    monthly().to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match="could be the covariate: gmst, tas"):
        read(tmp_path / "a.nc")


def test_packing_and_fill_values_are_decoded(tmp_path, read):
    coding = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 10.0, "_FillValue": 7}
    yearly([1.5, np.nan, 3], name="x").to_netcdf(tmp_path / "a.nc", encoding={"x": coding})
    np.testing.assert_array_equal(read(tmp_path / "a.nc"), [1.5, np.nan, 3])


def test_zero_is_a_value_in_zarr_2(tmp_path, read):
    data, coding = yearly([1.0, 0, 3], name="x"), {"x": {"_FillValue": 0}}
    data.to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding=coding)
    assert read(tmp_path / "a.zarr").values.tolist() == [1, 0, 3]


def test_a_truncated_file_is_refused(tmp_path, read):
    file = tmp_path / "a.nc"
    yearly(name="x").expand_dims(site=500).to_netcdf(file, format="NETCDF3_CLASSIC")
    file.write_bytes(file.read_bytes()[:6000])
    with pytest.raises(InputError, match="truncated"):
        read(file)


def test_a_source_s_files_are_joined_whatever_the_start_and_end(tmp_path, read):
    monthly().isel(time=slice(17, None)).to_netcdf(tmp_path / "a.nc")
    monthly().isel(time=slice(17)).to_netcdf(tmp_path / "b.nc")
    array = read("gmst", f"{tmp_path}/*.nc", start="2001", end="2001")
    assert array.values.tolist() == [5.5, 17.5, 29.5]


def test_files_that_overlap_are_refused(tmp_path, read):
    monthly().isel(time=slice(16, None)).to_netcdf(tmp_path / "a.nc")
    monthly().isel(time=slice(17)).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match="more than one value for 2001-05-01"):
        read("gmst", f"{tmp_path}/*.nc")


def test_a_variable_of_a_store_object_is_read(read):
    monthly().to_zarr(store := MemoryStore(), consolidated=False)
    assert read("gmst", store).values.tolist() == [5.5, 17.5, 29.5]


def test_a_variable_of_a_repository_is_read(read):
    icechunk = pytest.importorskip("icechunk")
    repository = icechunk.Repository.create(icechunk.in_memory_storage())
    session = repository.writable_session("main")
    monthly().to_zarr(session.store, consolidated=False)
    session.commit("Add the data")
    assert read("gmst", repository).values.tolist() == [5.5, 17.5, 29.5]


@pytest.mark.parametrize("source", [monthly().chunk(time=7), monthly().set_coords("gmst").tas])
def test_a_variable_or_coordinate_of_xarray_data_is_read(read, source):
    assert read("gmst", source).values.tolist() == [5.5, 17.5, 29.5]


def test_a_covariate_may_have_its_own_time_axis(read):
    source = monthly().assign(co2=yearly())
    assert read("co2", source, var="tas", time="time").values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "source", "options", "message"),
    [
        ("gmst", "stations.csv", {}, "FILE:COLUMN"),
        ("gmts", monthly(), {}, "Did you mean 'gmst'"),
        ("tas", monthly().tas, {}, "the series itself"),
        ("tas", monthly()[["tas"]], {}, "the series itself"),
        ("tas", monthly(), {"var": "tas"}, "the series itself"),
        ("time", monthly(), {}, "does not hold numbers"),
        ("height", monthly().assign(height=("x", [1, 2])), {}, "neither years nor dates"),
        ("<Python data>", monthly(), {}, "give it again"),
        ("absent/gmst.csv", monthly(), {}, "no covariate at"),
    ],
)
def test_a_wrong_name_is_refused(read, name, source, options, message):
    with pytest.raises(InputError, match=message):
        read(name, source, **options)


def test_the_covariate_is_no_candidate_for_the_series():
    assert choose_variable(monthly(), Options.parse(covariate="gmst")) == "tas"


@pytest.mark.parametrize(("names", "var"), [(["gmst"], None), (["gmst", "tas"], "gmst")])
def test_the_series_may_not_be_the_covariate(names, var):
    with pytest.raises(InputError, match="the series itself"):
        choose_variable(monthly()[names], Options.parse(covariate="gmst", var=var))


@pytest.mark.parametrize(
    "given",
    [
        pd.Series([1, 2, 3], YEARS),
        pd.Series([3, 1, 2], ["2002", "2000", "2001"]),
        pd.Series([1, 2, 3, None], [*YEARS, 2003], dtype="Int64"),
        pd.Series([1, 2, 3], pd.period_range("2000", periods=3, freq="Y")),
        pd.Series([1, 2, 3], pd.date_range("2000", periods=3, freq="YE")),
        pd.Series([1, 2, 3], pd.date_range("2000", periods=3, freq="YS", tz="Asia/Tokyo")),
        pd.Series([1, 2, 3], [day.date() for day in pd.date_range("2000", periods=3, freq="YS")]),
        pd.Series([1, 2, 3], xr.date_range("2000", periods=3, freq="YS", calendar="noleap")),
        pd.Series(np.repeat([1, 2, 3], 12), pd.period_range("2000", periods=36, freq="M")),
        pd.Series(np.repeat([1, 2, 3], 4), pd.period_range("2000", periods=12, freq="Q")),
        yearly(),
        yearly().rename(year="time"),
        xr.DataArray(yearly().chunk(year=1).data, {"year": YEARS}, "year"),
        yearly().assign_coords(covariate=yearly()).covariate,
        xr.DataArray([1, 2, 3], {"year": ("step", YEARS)}, "step"),
    ],
)
def test_python_data_is_read(read, given):
    xr.testing.assert_identical(read(given), yearly(name="covariate"))


def test_the_data_that_was_given_is_left_alone(read):
    read(given := monthly().gmst)
    xr.testing.assert_identical(given, monthly().gmst)


def test_further_dimensions_keep_their_labels(read):
    array = read(yearly().expand_dims(run=["b", "a"]))
    assert array.dims == ("year", "run")
    assert array.run.values.tolist() == ["b", "a"]


def test_a_year_without_one_month_is_lacking(read):
    np.testing.assert_array_equal(read(monthly().gmst.drop_isel(time=14)), [5.5, np.nan, 29.5])


@pytest.mark.parametrize(("lost", "mean"), [(36, 1), (37, np.nan)])
def test_a_year_may_lack_a_tenth_of_its_days(read, lost, mean):
    series = daily()
    series.iloc[400 : 400 + lost] = np.nan
    np.testing.assert_array_equal(read(series), [1, mean, 1])


def test_a_code_is_left_out_of_a_mean(read):
    series = daily().astype("f4")
    series.iloc[400] = -99.99
    with pytest.warns(PmdaskWarning, match="-99.99"):
        assert read(series).values.tolist() == [1, 1, 1]


def test_slabs_are_small_and_leave_the_means_the_same_to_the_bit(read, monkeypatch):
    values = np.random.default_rng(0).normal(size=(len(daily()), 3))
    given = xr.DataArray(values, {"time": daily().index}, ("time", "site"))
    whole, sizes, loaded = read(given), [], averaging._loaded
    monkeypatch.setattr(averaging, "SLAB_VALUES", 200)
    monkeypatch.setattr(averaging, "_loaded", lambda v, w: sizes.append(v.size) or loaded(v, w))
    xr.testing.assert_identical(read(given[::-1].T), whole)
    assert max(sizes) <= 200
    np.testing.assert_allclose(whole, given.groupby("time.year").mean())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.Series([1.0, 2.0]), "only counts its rows"),
        (pd.Series(["a", "b", "c"], YEARS), "does not hold numbers"),
        (pd.Series([1, 2], ["a", "b"]), "neither years nor dates"),
        (pd.Series([1, 2], [2000, 2000]), "more than one value"),
        (pd.Series([], dtype=float), "no time steps"),
        (yearly().expand_dims(run=2).to_series(), "several levels"),
        (yearly().drop_vars("year"), "neither years nor dates"),
        (yearly([1, np.inf, 2]), "infinite in 2001"),
        (yearly([np.nan] * 3), "only missing values"),
        (daily()[:100], "no complete year"),
        (yearly().chunk().expand_dims(site=4 * 10**7), "values of a covariate"),
        (pd.concat([monthly().gmst.to_series(), daily()[9:10]]), "the month of 2000-01"),
    ],
)
def test_faulty_data_is_refused(read, given, message):
    with pytest.raises(InputError, match=message):
        read(given)


def test_the_stamp_does_not_depend_on_where_the_values_were(tmp_path, read):
    given = yearly([1, np.nan, -0.0], name="x").expand_dims(run=["a"])
    given.astype("f4").to_netcdf(tmp_path / "a.nc")
    stamps = [
        CovariateSeries.of(str(n), read(g)).stamp for n, g in enumerate([given, tmp_path / "a.nc"])
    ]
    assert stamps[0] == stamps[1]


def test_the_stamp_shows_each_change():
    first = yearly(name="x").expand_dims(run=["a"], axis=1)
    others = [
        first + 1e-12,
        first.rename("y"),
        first.rename(run="member"),
        first.assign_attrs(units="K"),
        first.assign_coords(run=["b"]),
        first.assign_coords(year=first.year + 1),
    ]
    assert len({CovariateSeries.of("", array).stamp for array in [first, *others]}) == 7
