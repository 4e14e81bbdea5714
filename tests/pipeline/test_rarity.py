import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.status import Status
from tests.synthetic import rain, store

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")


@pytest.fixture(scope="module")
def source(tmp_path_factory, client):
    return store(rain(30), tmp_path_factory.mktemp("rarity") / "a.zarr")


@pytest.fixture(scope="module")
def out(source):
    pmdask.run(source, source.with_name("out.zarr"), quiet=True)
    return source.with_name("out.zarr")


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "gev", "durations": "1D,3D"}, {"method": "pooled", "sample": "peaks"}],
)
def test_level_to_period_round_trips(source, tmp_path, options):
    result = pmdask.run(source, tmp_path / "o", quiet=True, **options)
    for period in (5, 200):
        found = pmdask.rarity(tmp_path / "o", result.return_level.sel(return_period=period))
        np.testing.assert_allclose(found.return_period, period, rtol=1e-6)


def test_minima_round_trip(tmp_path, client):
    result = pmdask.run(store(-rain(30), tmp_path / "a"), tmp_path / "o", quiet=True, minima=True)
    found = pmdask.rarity(tmp_path / "o", result.return_level.sel(return_period=100))
    np.testing.assert_allclose(found.return_period, 100)


def test_a_value_past_the_calibrated_range_is_flagged(out, tmp_path, cli):
    exit_status, printed, _ = cli("rarity", out, "1e200", tmp_path / "r.zarr")
    found = xr.open_zarr(tmp_path / "r.zarr")
    assert exit_status == 0
    assert "6 flagged: a period is beyond" in printed
    assert found.return_period.isnull().all()
    assert (found.status & Status.PERIOD_TOO_LONG).all()
    assert cli("rarity", out, "50", tmp_path / "r.zarr")[0] == 2
    assert cli("rarity", out, "50", out, "--overwrite")[0] == 2


def test_a_field_is_matched_by_label(out, tmp_path, cli):
    record = xr.open_zarr(out).top_value.sel(rank=1, drop=True).drop_encoding().drop_attrs()
    record[::-1, 1:].transpose().to_netcdf(tmp_path / "event.nc")
    assert cli("rarity", out, tmp_path / "event.nc", tmp_path / "r.nc")[0] == 0
    found = xr.load_dataset(tmp_path / "r.nc", decode_timedelta=False)
    np.testing.assert_allclose(found.return_period[:, 1:], 31)
    assert (found.status[:, 0] & Status.NO_DATA).all()


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (rain(1)[0].assign_coords(lat=[0.5, 1.5]), "lat labels do not match"),
        (rain(1)[0].drop_vars("lat"), "lat labels do not match"),
        (rain(1)[0].assign_attrs(units="in"), "Convert"),
        (rain(1), "maximum over time"),
    ],
)
def test_a_field_that_does_not_fit_is_refused(out, field, message):
    with pytest.raises(pmdask.InputError, match=message):
        pmdask.rarity(out, field)


def test_one_series_a_number_and_no_foreign_file(tmp_path, cli):
    rain(30, ()).to_netcdf(tmp_path / "a.nc")
    record = float(pmdask.run(tmp_path / "a.nc", tmp_path / "o", quiet=True).top_value[0])
    assert pmdask.rarity(tmp_path / "o", record, tmp_path / "r").return_period == pytest.approx(31)
    assert cli("rarity", tmp_path / "o", 5, tmp_path / "a.nc", "--overwrite")[0] == 2
    assert "pr" in xr.load_dataset(tmp_path / "a.nc")


def test_a_zarr_field_keeps_its_equator(out, tmp_path):
    field = rain(1)[0].drop_vars("time") + 60
    field.to_zarr(tmp_path / "f", zarr_format=2, encoding={"lat": {"_FillValue": 0}})
    assert pmdask.rarity(out, tmp_path / "f").return_period.notnull().all()
