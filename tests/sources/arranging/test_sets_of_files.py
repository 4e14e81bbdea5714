import numpy as np
import pytest

import pmdask
from tests.sources.arranging.synthetic_layouts import opened, plain, ticks, values_of, write

SERIES = plain(30)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_single_steps_join_files_with_a_time_dimension(tmp_path, suffix):
    for name, steps in {"a": 28, "b": slice(28), "c": 29}.items():
        write(SERIES[steps], tmp_path / f"{name}.{suffix}")
    archive, said = opened(str(tmp_path / "*"))
    np.testing.assert_array_equal(archive.timeline.ticks, ticks(SERIES.time))
    np.testing.assert_array_equal(values_of(archive), SERIES)
    assert not said


def test_single_steps_of_a_forecast_are_dated_by_their_valid_times(tmp_path):
    for day in range(3):
        times = {"time": SERIES.time.values[0], "valid_time": SERIES.time.values[day]}
        step = SERIES[day].assign_coords(**times, step=np.timedelta64(day, "D"))
        write(step, tmp_path / f"{day}.nc")
    archive, _ = opened(tmp_path)
    np.testing.assert_array_equal(archive.timeline.ticks, ticks(SERIES.time[:3]))
    assert list(archive.record.coords.variables) == ["x"]


@pytest.mark.parametrize(
    ("name", "attrs"), [("number", {}), ("isobaricInhPa", {"positive": "down"})]
)
def test_members_and_levels_are_not_joined_along_time(tmp_path, name, attrs):
    for day in range(4):
        write(SERIES[day].assign_coords({name: ((), day % 2, attrs)}), tmp_path / f"{day}.nc")
    with pytest.raises(pmdask.InputError, match=rf"{name} is 0 in .*0.nc and 1 in .*1.nc"):
        opened(tmp_path)
    np.testing.assert_array_equal(values_of(opened(tmp_path, select={name: 1})[0]), SERIES[1:4:2])


def test_shared_stamps_are_read_once_and_said_once(tmp_path):
    write(SERIES[10:21].T, tmp_path / "a.nc")
    write(SERIES[:11], tmp_path / "b.nc")
    write(SERIES[20:], tmp_path / "c.nc", dtype="i2", scale_factor=0.01, _FillValue=-1)
    archive, (said,) = opened(tmp_path)
    np.testing.assert_array_equal(values_of(archive)[:21], SERIES[:21])
    assert "2 time stamps where they meet; the first is 2001-01-11" in said


@pytest.mark.parametrize(
    ("later", "remedy"),
    [
        (SERIES[10:] + np.array([0, 0, 1e-3]), "values there differ"),
        (SERIES[9:], "files that overlap"),
    ],
)
def test_other_overlaps_name_the_stamp_and_both_files(tmp_path, later, remedy):
    write(SERIES[:11], tmp_path / "a.nc")
    write(later, tmp_path / "b.nc")
    first = str(later.time.values[0])[:10]
    with pytest.raises(pmdask.InputError, match=rf"{first}, in both .*a.nc and .*b.nc.*{remedy}"):
        opened(tmp_path)


def test_a_stamp_twice_in_one_file_names_it(tmp_path):
    with pytest.raises(pmdask.InputError, match=r"2001-01-02, twice in .*a.nc"):
        opened(write(SERIES[[0, 1, 1, 2]], tmp_path / "a.nc"))


@pytest.mark.parametrize(
    ("steps", "words"), [(slice(10), "2 files have no variable pr"), (slice(10, 20), "lacks that")]
)
def test_files_without_the_variable_are_counted(tmp_path, steps, words):
    write(SERIES[0].drop_vars("time").rename("orog"), tmp_path / "a.nc")
    write(SERIES[:10], tmp_path / "b.nc")
    write(SERIES[steps].rename("precip"), tmp_path / "c.nc")
    write(SERIES[20:], tmp_path / "d.nc")
    _, (said,) = opened(tmp_path, var="pr")
    assert words in said
    assert ("lacks that" in said) == bool(steps.start)


def test_a_covariate_in_files_of_its_own(tmp_path):
    rain = write(plain(20, "YS"), tmp_path / "pr.nc")
    warming = plain(20, "YS", seed=1)[:, 0].drop_vars("x").rename("tas")
    write(warming, tmp_path / "tas.nc")
    with pytest.warns(pmdask.PmdaskWarning):
        result = pmdask.return_levels(rain.parent, [10], var="pr", covariate="tas")
    np.testing.assert_array_equal(result["covariate"], warming)
