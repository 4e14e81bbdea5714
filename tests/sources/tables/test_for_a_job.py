"""What a job's options change in the archive of its tables. All tables here are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pmdask.errors import InputError
from pmdask.options import Options
from pmdask.sources.kinds import find_source
from pmdask.sources.tables.options import TableOptions
from pmdask.storage.location import Location

pytestmark = pytest.mark.filterwarnings("ignore::pmdask.errors.PmdaskWarning")


@pytest.fixture
def archive(save, tmp_path):
    def opened(text, **options):
        source = find_source(save(text), TableOptions.parse(), None)
        source.open(Options.parse(**options), Location.of(tmp_path))
        return xr.open_zarr(tmp_path / "archive.zarr", chunks=None).isel(station=0)

    return opened


def dated(times):
    return "date,rain\n" + "".join(f"{time},{n + 1}\n" for n, time in enumerate(times))


@pytest.mark.parametrize(("missing_as", "years"), [(None, [1990, 1993]), (0, range(1990, 1994))])
def test_absent_years_are_added_only_to_be_filled(archive, missing_as, years):
    found = archive("year,depth\n1990,4\n1993,5\n", missing_as=missing_as)
    assert found.year.values.tolist() == list(years)


@pytest.mark.parametrize("step", ["h", "D", "MS", "ME"])
def test_absent_times_are_added(archive, step):
    times = pd.date_range("2000-01-01", periods=9, freq=step, unit="ns")
    expected = pd.Series([1.0, 2, 3, 4], times[[0, 1, 4, 8]]).reindex(times)
    found = archive(dated(times[[0, 1, 4, 8]]), missing_as=0)
    assert found.rain.to_series().equals(expected)


def test_uneven_steps_with_none_absent_stay(archive):
    days = ["2000-01-21", "2000-01-26", "2000-02-01"]
    assert archive(dated(days), missing_as=0).time.size == 3


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2000-01-01", "2000-01-03", "2000-01-08"], "no regular step"),
        ([*pd.date_range("2000-01-01", periods=50), "2000-01-02 12:00:00"], "no regular step"),
        (["2000-01-01 00:00:00", "2000-01-01 00:00:01", "2000-12-01 00:00:00"], "absent rows"),
    ],
)
def test_a_step_that_cannot_be_told_is_refused(archive, times, message):
    with pytest.raises(InputError, match=message):
        archive(dated(times), missing_as=0)


REJECTED = "[AM Rejected]\n1990,1990\n[END]\n[AM Values]\n1 Feb 1990,2\n1 Feb 1991,999\n"
REJECTED += "1 Feb 1992,3\n[END]\n"
# The code of November 1990 falls in the water year 1991.
GUESSED = "date,flow\n1990-02-01,2\n1990-11-01,999\n1992-02-01,3\n"


@pytest.mark.parametrize("text", [REJECTED, GUESSED], ids=["rejected", "guessed"])
@pytest.mark.parametrize(
    ("dates", "largest"),
    [
        ({"end": "1990"}, np.nan),
        ({"start": "1992"}, np.nan),
        ({"start": "1991", "end": "1992"}, 999),
    ],
)
def test_only_readings_within_the_dates_count_as_left_out(archive, text, dates, largest):
    np.testing.assert_equal(float(archive(text, **dates).get("left_out_max", np.nan)), largest)
