"""The real tables, against pandas and against values that stand in the files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pmdask.errors import InputError


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        ("usgs_hcdn_annmax_flow_cfs", ".csv"),
        ("ghcn_centralus_jja_max_precip_mm", ".csv"),
        ("ushcn_summer_max_temp_degF", ".csv"),
        ("noaa_atlas14_texas_1h_annmax", "_long.csv"),
        ("ghcn_colorado_daily_precip", "_long.csv.gz"),
    ],
)
def test_every_value_and_coordinate_agrees_with_pandas(read, data, name, suffix):
    table, stations = (data / "stations" / f"{name}{end}" for end in (suffix, "_stations.csv"))
    found = read(table, stations=stations)
    frame = pd.read_csv(table, dtype={"station": str})
    if "station" in frame:
        frame = frame.set_index([frame.columns[1], "station"]).iloc[:, -1].unstack()
    else:
        frame = frame.set_index("year").sort_index(axis=1)
    assert found.station.values.tolist() == list(frame)
    assert list(found.indexes[found.dims[0]].astype(str)) == list(frame.index.astype(str))
    np.testing.assert_array_equal(found, frame)
    listed = pd.read_csv(stations, dtype={"station": str}).set_index("station").loc[frame.columns]
    for column in listed:
        np.testing.assert_array_equal(found[column], listed[column])


@pytest.mark.parametrize(
    ("name", "options", "cell", "value"),
    [
        ("hobby-daily.csv", {}, ("USW00012918", "1930-08-02"), 0.09),
        ("dur01d_ams_na14v11_houston.csv", {}, ("79-0061", "2017"), 16.3),
        ("410730_daily_ts.csv", {}, ("410730_daily_ts", "1963-07-05"), 127.312),
        ("neerslaggeg_HEIBLOEM-L_967.txt", {"var": "RD"}, ("967", "1951-01-03"), 34),
        ("hymod_input.csv", {"var": "rainfall"}, ("hymod_input", "2012-01-03"), 0.58456085),
        (
            "USC00361920.dly",
            {"var": "PRCP", "warns": "quality flag"},
            ("USC00361920", "1844-06-21"),
            101.6,
        ),
    ],
)
def test_files_as_saved(cells, data, name, options, cell, value):
    path = data / "as_saved" / name
    assert cells(path, **options)[cell] == value
    if "var" in options:
        with pytest.raises(InputError, match=f"several.*{options['var']}.*`var"):
            cells(path)


@pytest.mark.parametrize(
    ("name", "flags", "largest", "years"),
    [
        ("stations/usgs_hcdn_annmax_flow_cfs.csv", [], 180000, 72),
        ("stations/ghcn_centralus_jja_max_precip_mm.csv", [], 737.9, 75),
        ("stations/ushcn_summer_max_temp_degF.csv", [], 121, 100),
        ("stations/noaa_atlas14_texas_1h_annmax_long.csv", [], 6.36, 114),
        ("stations/ghcn_colorado_daily_precip_long.csv.gz", ["--months=4,5,6,7,8,9,10"], 266.7, 30),
        ("as_saved/hobby-daily.csv", [], 12.07, 78),
        ("as_saved/dur01d_ams_na14v11_houston.csv", [], 25.94, 125),
        ("as_saved/410730_daily_ts.csv", [], 4507.36, 48),
        ("as_saved/neerslaggeg_HEIBLOEM-L_967.txt", ["--var=RD"], 728, 65),
        ("as_saved/hymod_input.csv", ["--var=rainfall", "--min-years=5", "--top=3"], 40.091, 5),
        ("as_saved/USC00361920.dly", ["--var=PRCP"], 190.5, 34),
    ],
)
def test_run_takes_each_table_directly(cli, data, tmp_path, name, flags, largest, years):
    exit_status, _, errors = cli("run", data / name, tmp_path / "out", *flags)
    assert exit_status == 0, errors
    result = xr.open_zarr(tmp_path / "out", chunks=None)
    assert result.top_value.max() == pytest.approx(largest, rel=1e-5)
    assert result.record_length.max() == years


def test_run_names_the_season_of_a_summer_table(cli, data, tmp_path):
    table = data / "stations" / "ghcn_colorado_daily_precip_long.csv.gz"
    exit_status, _, errors = cli("run", table, tmp_path / "out")
    assert exit_status == 2
    assert "--months 4,5,6,7,8,9,10" in errors
