"""The agencies' synthetic cases, against the annual maxima with which they were made."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.status import Status

CASES = Path(__file__).parents[2] / "cases" / "tables"


def expected(name):
    """Each station's {year: maximum}."""
    rows = map(str.split, (CASES.parent / "agency_maxima.txt").read_text().splitlines())
    pairs = ([pair.split(":") for pair in row[1:]] for row in rows if row[0] == name)
    return [{int(year): float(value) for year, value in station} for station in pairs]


def annual_maxima(array):
    years = array.year.values if "year" in array.dims else array.time.dt.year.values
    return [
        {year: np.nanmax(series[years == year]) for year in np.unique(years).tolist()}
        for series in array.values.T
    ]


@pytest.mark.parametrize(
    ("name", "stations", "units", "said", "left_out"),
    [
        ("usgs_peaks_plain.txt", "09990001", "ft3 s-1", None, None),
        ("usgs_peaks_00_dates.txt", "09990001", "ft3 s-1", None, None),
        ("usgs_peaks_historic.txt", "09990001", "ft3 s-1", "are 2.*'09990001' in 1886", 41000),
        ("usgs_daily_09990003.txt", "09990003", "ft3 s-1", "'Ice'.*4 in all", None),
        ("watstore.txt", "09990002", "ft3 s-1", "daily mean.*3500", None),
        ("99001.AM", "99001", "m3 s-1", None, None),
        ("99002.AM", "99002", "m3 s-1", "rejects.*'99002' in 1996", 212.4),
        ("99003.PT", "99003", "m3 s-1", None, None),
        ("ndbc_stdmet.txt", "ndbc_stdmet", "m", "WVHT was read", None),
        ("atlas14_ams.txt", "99-0001 99-0002", "in", None, None),
        ("ecad_RR.txt", "99999", "mm", "converted to mm.*412 mm.*2003-06-20", 412),
        ("ehyd.csv", "299999", "m³/s", None, None),
        ("ana_vazoes.txt", "99990000", "m3 s-1", None, None),
        ("gesla_like.txt", "gesla_like", "m", None, None),
        ("code_99_rare.csv", "code_99_rare", None, "99 is read as missing.*4 in all", 99),
        ("code_99_waves.csv", "code_99_waves", None, "99 is read as missing.*83 in all", 99),
    ],
)
def test_each_case_needs_no_flag(tmp_path, name, stations, units, said, left_out):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pmdask.PmdaskWarning)
        (found,) = pmdask.ingest(CASES / name, tmp_path / "out", quiet=True).data_vars.values()
    messages = " ".join(str(w.message) for w in caught if w.category is pmdask.PmdaskWarning)
    assert annual_maxima(found) == expected(name)
    assert found.station.values.tolist() == stations.split()
    assert found.attrs.get("units") == units
    assert re.search(said, messages) if said else not messages
    assert (
        found.left_out_max.values.item() if "left_out_max" in found.coords else None
    ) == left_out


def test_run_takes_a_folder_and_flags_only_the_site_that_lost_a_top_value(cli, tmp_path):
    folder = tmp_path / "nrfa"
    folder.mkdir()
    for name in ("99001.AM", "99002.AM"):
        (folder / name).write_bytes((CASES / name).read_bytes())
    exit_status, _, errors = cli("run", folder, tmp_path / "out")
    assert exit_status == 0, errors
    result = xr.open_zarr(tmp_path / "out", chunks=None).squeeze()
    assert result.record_length.values.tolist() == [15, 14]
    largest = result.top_value.max([d for d in result.top_value.dims if d != "station"])
    np.testing.assert_allclose(largest, [65.16, 57.623], rtol=1e-6)
    is_flagged = result.status.values & Status.VALUES_LEFT_OUT > 0
    assert is_flagged.tolist() == [False, True]
    assert errors.count("NRFA rejects") == 1
