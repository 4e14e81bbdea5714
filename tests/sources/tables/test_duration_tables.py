"""Tables of maxima by duration, in each layout, against the numbers that they were made from."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask
from pmdask.errors import InputError
from pmdask.sources.tables import spill

MINUTES = [5, 60, 1440]
DEPTH = xr.DataArray(
    np.random.default_rng(0).gamma(4, 3, (14, 2, 3)).cumsum(axis=2).round(1),
    {"year": range(1990, 2004), "station": ["007", "B"], "duration": MINUTES},
    name="depth",
)
#: In no order, so that the order of the archive is the reader's own.
LONG = DEPTH.to_dataframe().reset_index().sample(frac=1, random_state=0)
WIDE = DEPTH.to_series().unstack("duration")[[60, 1440, 5]].reset_index()


def long(heading, labels=MINUTES):
    labelled = LONG.assign(duration=LONG["duration"].map(dict(zip(MINUTES, labels, strict=True))))
    return labelled.rename(columns={"duration": heading})


def wide(*names):
    return WIDE.rename(columns=dict(zip(MINUTES, names, strict=True)))


def text(frame, **how):
    return frame.to_csv(index=False, **how)


def check(found, expected=DEPTH):
    assert found.dims == ("year", "station", "duration")
    np.testing.assert_array_equal(found["duration"], pd.to_timedelta(MINUTES, "min"))
    np.testing.assert_array_equal(found, expected)


def turned(across):
    return text(DEPTH.rename(duration="minutes").to_series().unstack(across).reset_index())


@pytest.mark.parametrize(
    ("table", "given"),
    [
        (text(long("duration_min")), "duration"),
        (text(long("Duration in minutes")), "Duration in minutes"),
        (text(long("duration (h)", [0.083, 1, 24]), sep=";", decimal=","), "duration"),
        (text(long("duration\uff08min\uff09", ["\uff15", 60, 1440])), "duration"),
        (text(long("d")), "d:min"),
        (text(long("window", ["5min", "60-min", "24 hr"])), "window"),
        (turned("year"), "minutes"),
        (turned("station"), "minutes"),
        (text(wide("5min", "1h", "1 day")), "duration"),
        (text(wide("X5.min", "X1.h", "X24.h")), "duration"),
        (text(wide("rain (5 min)", "rain (1 h)", "rain (24 h)")), "duration"),
        (text(wide(*pd.to_timedelta(MINUTES, "min"))), "duration"),
        (text(WIDE), "duration:min"),
        (text(wide("05m", "60m", "24h")), "duration:min"),
        (text(wide("5min", "1h", "1D").assign(date_1h="1990-06-01", flag_1D=7)), "duration"),
    ],
    ids=lambda value: value.split("\n")[0],
)
def test_layouts(read, table, given):
    warning = "were read as stations" if "007,B" in table else None
    found = read(table, duration=given, warns=warning)
    check(found)
    assert found["station"].values.tolist() == ["007", "B"]


def test_a_file_for_each_station_and_files_of_both_layouts(read, save):
    first, second = wide("5min", "1h", "1D"), long("duration", ["5 min", "1 h", "1 d"])
    files = [
        save(text(frame[frame["station"] == name].drop(columns="station")), f"{name}.csv")
        for name, frame in (("007", first), ("B", second))
    ]
    check(read(*files, duration="duration"))


def test_each_duration_may_have_its_own_date(read):
    frame = long("duration_min")
    frame["date"] = [f"{row.year}-06-{1 + row.duration_min % 17:02}" for row in frame.itertuples()]
    check(read(text(frame), duration="duration"))
    check(read(text(frame.drop(columns="year")), duration="duration"))


def test_timedeltas_in_parquet(read, save):
    frame = long("duration", pd.to_timedelta(MINUTES, "min"))
    check(read(save(frame.to_parquet(index=False), "A.parquet"), duration="duration"))


def test_absent_rows_and_many_chunks(read, monkeypatch):
    monkeypatch.setattr(spill, "CHUNK_CELLS", 16)
    frame = long("duration_min").query("station != '007' or duration_min != 60")
    expected = DEPTH.where((DEPTH["station"] != "007") | (DEPTH["duration"] != 60))
    check(read(text(frame), duration="duration"), expected)


def test_headings_give_the_quantity_and_its_units(read):
    frame = wide("depth_5min_mm", "depth_1h_mm", "depth_24h_mm")
    found = read(text(frame), duration="duration")
    assert (found.name, found.attrs["units"]) == ("depth_mm", "mm")
    frame[[f"intensity {name} (mm/h)" for name in ("5min", "1h", "24h")]] = 2 * WIDE[MINUTES]
    with pytest.raises(InputError, match="several kinds"):
        read(text(frame), duration="duration")
    check(found := read(text(frame), duration="duration", var="intensity"), 2 * DEPTH)
    assert found.attrs["units"] == "mm/h"


@pytest.mark.parametrize(
    ("label", "minutes"),
    [
        *((label, 90) for label in ("1h30min", "1h30", "1 h 30 min", "1H30m", "1 1/2 hr", "1½ h")),
        ("1/4 hr", 15),
        ("½h", 30),
        ("1d 12h", 2160),
    ],
)
def test_compound_and_fractional_durations(read, label, minutes):
    expected = pd.to_timedelta(sorted([60, minutes, 120]), "min")
    for table in (
        f"station,year,1h,{label},2h\nA,1990,6,10,20\nA,1991,7,11,21\n",
        f"year,rain_1h (mm),rain_{label} (mm),rain_2h (mm)\n1990,6,10,20\n1991,7,11,21\n",
        f"year,duration,depth\n1990,1h,6\n1990,{label},10\n1990,2h,20\n1991,2h,21\n",
    ):
        found = read(table, duration="duration")
        np.testing.assert_array_equal(found["duration"], expected)
        assert found.sel(year=1990, duration=pd.Timedelta(minutes, "min")).item() == 10


@pytest.mark.parametrize("heading", ["1h5", "1h_24h", "1h75", "1h corrected"])
def test_no_column_of_numbers_is_dropped_in_silence(read, heading):
    table = text(wide("5min", "1h", "1D").assign(**{heading: 1.5}))
    found = read(table, duration="duration", warns=f"'{heading}' was not read as a duration")
    check(found)
    assert found.attrs["long_name"] == "extremes by duration"


def test_columns_that_are_not_read_as_meant_are_told_of(read):
    frame = wide("depth_5min", "depth_1h", "dpeth_1D")
    read(text(frame), duration="duration", var="depth", warns="'dpeth_1D' was not read")
    frame = wide("5min", "1h", "daily")
    read(text(frame), duration="duration", warns="'daily' was not read as a duration")
    alone = wide("5min", "1h", "1D").query("station == 'B'").drop(columns="station")
    read(text(alone), warns="If each column is a duration")


@pytest.mark.parametrize(
    ("table", "given", "message"),
    [
        (long("d"), "d", "no clear unit.*d:min"),
        (WIDE, "duration", "no clear unit.*duration:min"),
        (long("duration_min"), "duration:h", "contradicts"),
        (long("duration_min"), "duration:5min,1h,1D", "only a unit"),
        (long("duration_min"), "window", "no column 'window'"),
        (long("duration_min"), None, "For maxima by duration"),
        (long("duration_min", [0, 60, 1440]), "duration", r"line \d+ has '0', which is not"),
        (long("duration_min", [-5, 60, 1440]), "duration", "'-5', which is not"),
        (long("duration_min", ["", 60, 1440]), "duration", "has no duration"),
        (long("duration", ["5min", "1h", "60min"]), "duration", r"rows for 1990 at 1h"),
        (wide("5min", "1h", "60min"), "duration", "two columns for the duration 1h"),
        (wide("5mn", "1h", "1D"), "duration", "'5mn', which is not"),
        (wide("0min", "1h", "1D"), "duration", "'0min', which is not"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(read, table, given, message):
    with pytest.raises(InputError, match=message):
        read(text(table), duration=given)


def test_run_update_and_ingest_agree_with_the_array(tmp_path, save, cli):
    expected = pmdask.return_levels(DEPTH, 10, duration_dim="duration:min")["return_level"]
    table, out = save(text(WIDE.query("year < 2002"))), tmp_path / "out.zarr"
    assert cli("run", table, out, "-T", 10, "--duration-dim", "duration:min")[0] == 0
    revised = WIDE.copy()
    save(text(revised))
    np.testing.assert_array_equal(pmdask.update(out, quiet=True)["return_level"], expected)
    revised.loc[0, 1440] = 500
    save(text(revised))
    assert pmdask.update(out, quiet=True)["top_value"].max() == 500

    save(text(WIDE))
    archive = tmp_path / "archive.zarr"
    assert "durations 5min, 1h, 1D" in cli("ingest", table, archive, "--duration-dim", "d:min")[1]
    found = pmdask.return_levels(archive, 10, duration_dim="duration")["return_level"]
    np.testing.assert_array_equal(found, expected)
