"""An update finds what has changed in its source, or says that it cannot."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.storage import FsspecStore, LocalStore, MemoryStore, WrapperStore

import pmdask
from pmdask.result.reader import StoredResult
from pmdask.sources.listing import list_files
from pmdask.storage.location import Location
from tests.pipeline.archives import first_step_read, publish
from tests.released.test_old_formats import series
from tests.storage.test_repository import KEYS, bucket, endpoint  # noqa: F401
from tests.synthetic import assert_same, rain, store

pytestmark = [
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("error:.*cannot tell.*:pmdask.PmdaskWarning"),
]

DATA = rain(14, (2,), calendar="noleap").round(1)
YEAR = 365
#: A false record in 1995, which the provider later corrects.
FAULTY = DATA.copy()
FAULTY[5 * YEAR + 100, 0] = 900


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def archive(tmp_path):
    return lambda data, **layout: publish(data, tmp_path / "a.zarr", {"time": YEAR}, **layout)


def assert_levels_of(data, out, **options):
    assert_same(xr.open_zarr(out), pmdask.return_levels(data, **options))


def test_a_correction_is_found_and_named(archive, out, cli, capsys):
    source = archive(FAULTY[:-YEAR])
    pmdask.run(source, out, quiet=True)
    archive(DATA)
    said = "The archive has changed from 1995-01-01 on, and is read again from there.\n"
    assert cli("update", out, "--dry-run")[1].startswith(said)
    pmdask.update(out)
    assert capsys.readouterr().out == said
    assert_levels_of(DATA, out)
    assert cli("run", source, out)[1].startswith("Nothing to do")


def test_a_later_since_does_not_hide_a_correction(archive, out, cli):
    pmdask.run(archive(FAULTY), out, quiet=True)
    archive(DATA)
    assert "That is earlier than 2002." in cli("update", out, "--since=2002")[1]
    assert_levels_of(DATA, out)


def test_a_file_whose_size_and_time_were_put_back(archive, out):
    source = archive(FAULTY, compressors=None)
    pmdask.run(source, out, quiet=True)
    times = (source / "pr/5.0").stat()
    archive(DATA, compressors=None)
    os.utime(source / "pr/5.0", ns=(times.st_atime_ns, times.st_mtime_ns))
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        pmdask.run(source, out)
    assert first_step_read(out) == 5 * YEAR
    assert_levels_of(DATA, out)


def test_a_copy_costs_one_reading_and_then_counts_as_done(archive, out, tmp_path, cli):
    pmdask.run(archive(DATA), out, quiet=True)
    copy = shutil.copytree(tmp_path / "a.zarr", tmp_path / "b.zarr")
    assert first_step_read(out, source=copy) == 0
    assert cli("run", copy, out)[1].startswith("Nothing to do")


def test_a_deleted_chunk(archive, out):
    source = archive(DATA)
    pmdask.run(source, out, quiet=True)
    (source / "pr/7.0").unlink()
    with pytest.warns(pmdask.PmdaskWarning, match="shorter at 2 of the sites"):
        assert first_step_read(out) == 7 * YEAR
    assert_levels_of(source, out)


@pytest.mark.filterwarnings("error:The record has become shorter")
def test_each_duration_is_compared_with_its_own_record(archive, out):
    source = archive(DATA)
    lengths = pmdask.run(source, out, sample="peaks", durations=["1D", "5D"], quiet=True)
    assert (lengths["record_length"].diff("duration") < 0).all()
    (source / "pr/7.0").touch()
    assert first_step_read(out) is not None


def test_an_emptied_archive_does_not_replace_the_levels(archive, out):
    source = archive(DATA)
    pmdask.run(source, out, quiet=True)
    for chunk in source.glob("pr/*.0"):
        chunk.unlink()
    with pytest.raises(pmdask.InputError, match="left as it was"):
        pmdask.update(out, quiet=True)
    assert_levels_of(DATA, out)


def test_a_corrected_map_projection_needs_no_reading(archive, out):
    def projected(zone):
        crs = xr.Variable((), 0, {"grid_mapping_name": "transverse_mercator", "zone": zone})
        return archive(DATA.assign_coords(crs=crs).assign_attrs(grid_mapping="crs"))

    pmdask.run(projected(32), out, quiet=True)
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        pmdask.run(projected(33), out)
    assert first_step_read(out) == len(DATA)
    assert xr.open_zarr(out)["crs"].attrs["zone"] == 33
    assert first_step_read(out) is None


def write_years(folder, years):
    folder.mkdir(exist_ok=True)
    for year in years:
        DATA.loc[str(year)].to_netcdf(folder / f"{year}.nc")
    return sorted(folder.iterdir())


def test_a_lost_year_is_accepted_only_with_since(tmp_path, out):
    files = write_years(tmp_path / "years", range(1990, 2004))
    pmdask.run(tmp_path / "years", out, quiet=True)
    files[3].unlink()
    for since in (None, "1994"):
        with pytest.raises(pmdask.InputError, match=r"lost 365 of its time steps.*1993-01-01"):
            pmdask.update(out, since=since, quiet=True)
    assert_levels_of(DATA, out)
    with pytest.warns(pmdask.PmdaskWarning, match="shorter"):
        pmdask.update(out, since="1993-01-01", quiet=True)
    assert_levels_of(tmp_path / "years", out)


def test_a_fixed_list_of_files_says_what_it_lacks(tmp_path, out):
    pmdask.run(write_years(tmp_path / "years", range(1990, 2003)), out, quiet=True)
    write_years(tmp_path / "years", [2003])
    with pytest.warns(pmdask.PmdaskWarning, match="fixed list of files, which lacks .*2003.nc"):
        assert first_step_read(out) is None


def test_a_renamed_folder_of_a_station_is_a_change(tmp_path, out):
    for station in "AB":
        (tmp_path / station).mkdir()
        series = rain(12, ()).to_pandas().rename("rain")
        series.to_csv(tmp_path / station / "rain.csv")
    pmdask.run(tables := tmp_path / "*/rain.csv", out, quiet=True)
    (tmp_path / "B").rename(tmp_path / "C")
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        pmdask.run(tables, out)


@pytest.mark.parametrize("attrs", [{"scale_factor": 2.0}, {"missing_value": 1}, {"valid_max": 30}])
def test_attributes_that_decode_the_values(archive, out, attrs):
    source = archive(DATA)
    pmdask.run(source, out, quiet=True)
    zarr.open_array(source / "pr", mode="r+").attrs.update(attrs)
    assert first_step_read(out) == 0
    assert_levels_of(source, out)


@pytest.mark.filterwarnings("ignore:.*(prior|sites).*:pmdask.PmdaskWarning")
def test_other_labels_of_regions_need_no_reading(archive, out, cli):
    options = {"method": "pooled", "regions": "basin"}
    pmdask.run(archive(DATA.assign_coords(basin=("lat", [1, 1]))), out, quiet=True, **options)
    source = archive(DATA.assign_coords(basin=("lat", [1, 2])))
    assert first_step_read(out) == len(DATA)
    assert_levels_of(source, out, **options)
    assert cli("run", source, out, "--method=pooled", "--regions=basin")[1].startswith("Nothing")


def test_stamps_that_trade_places_over_unchanged_chunks(archive, out):
    pmdask.run(archive(FAULTY), out, quiet=True)
    order = np.arange(len(DATA))
    order[[5 * YEAR + 100, 5 * YEAR + 200]] = 5 * YEAR + 200, 5 * YEAR + 100
    source = archive(FAULTY.assign_coords(time=FAULTY.time.values[order]))
    assert first_step_read(out) == 5 * YEAR
    assert_levels_of(source, out)


def test_files_replaced_removed_and_inserted(tmp_path, out):
    def write(data, name):
        data.to_netcdf(tmp_path / f"{name}.nc")

    # The second file ends a year, so that its loss changes the year before the next step's.
    storm = FAULTY.copy()
    storm[9 * YEAR - 3] = 700
    cuts = [0, 4 * YEAR, 9 * YEAR - 9, 9 * YEAR, None]
    for number in range(4):
        write(storm[cuts[number] : cuts[number + 1]], number)
    pmdask.run(files := tmp_path / "*.nc", out, quiet=True)
    (tmp_path / "2.nc").rename(tmp_path / "aside")
    with pytest.warns(pmdask.PmdaskWarning, match="lost 9 of its time steps"):
        assert first_step_read(out) == 8 * YEAR
    assert_levels_of(files, out)
    (tmp_path / "aside").rename(tmp_path / "2.nc")
    assert first_step_read(out) == 8 * YEAR
    write(DATA[cuts[1] : cuts[2]], 1)
    assert first_step_read(out) == 4 * YEAR
    assert_levels_of(files, out)


@pytest.mark.filterwarnings("ignore:The columns")
def test_a_table_is_compared_by_its_rows(tmp_path, out):
    table, file = (
        rain(14, (2,)).round(1).to_pandas().set_axis(["a", "b"], axis=1),
        tmp_path / "t.csv",
    )
    table[:-100].to_csv(file)
    pmdask.run(file, out, quiet=True)
    table.to_csv(file)
    assert first_step_read(out) == len(table) - 100
    table.loc["1992-06-01"] = table.loc["1992-06-01"].to_numpy()[::-1]
    table.to_csv(file)
    assert first_step_read(out) == 2 * YEAR
    assert_levels_of(file, out)


@pytest.mark.parametrize("kind", ["memory", "fsspec"])
def test_store_objects(tmp_path, out, kind):
    written = MemoryStore() if kind == "memory" else LocalStore(tmp_path / "a.zarr")
    store(FAULTY, written, {"time": YEAR}, zarr_format=3)
    given = written if kind == "memory" else FsspecStore.from_url(f"file://{written.root}")
    pmdask.run(given, out, quiet=True)
    zarr.open_array(written, path="pr", mode="r+")[5 * YEAR + 100] = DATA[5 * YEAR + 100].values
    assert first_step_read(out, source=given) == 5 * YEAR
    assert_levels_of(DATA, out)


def test_on_s3_only_other_content_counts(archive, out, bucket, endpoint):  # noqa: F811
    options = {**KEYS, "endpoint_url": endpoint}
    place = Location.of(f"{bucket}/a.zarr", options)
    place.filesystem.put(f"{archive(FAULTY)}/", place.url, recursive=True)
    # Released results hold a stamp of these facts.
    listed = place.filesystem.find(place.url, detail=True).values()
    assert [facts[:2] for facts in list_files(place).values()] == [
        (e["size"], e["ETag"]) for e in listed
    ]
    pmdask.run(place.url, out, quiet=True, storage_options=options)
    place.filesystem.put(f"{archive(DATA)}/", place.url, recursive=True)
    assert first_step_read(out, storage_options=options) == 5 * YEAR
    assert_levels_of(DATA, out)


def test_a_store_that_cannot_tell_says_so(archive, out):
    hidden = WrapperStore(LocalStore(archive(FAULTY), read_only=True))
    pmdask.run(hidden, out, quiet=True)
    archive(DATA)
    with pytest.warns(pmdask.PmdaskWarning, match="cannot tell.*`since`"):
        assert first_step_read(out, source=hidden) is None
    assert first_step_read(out, source=hidden, since="1995-03") == 5 * YEAR
    assert_levels_of(DATA, out)


def test_format_1_never_records_an_unseen_change_as_seen(tmp_path, cli):
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format-1.zip", tmp_path)
    out, revised = tmp_path / "annual.zarr", series()
    revised.loc["1995-05-05"] = 900
    source = store(revised, tmp_path / "a.zarr", {"time": YEAR})
    for _ in range(2):
        with pytest.warns(pmdask.PmdaskWarning, match="cannot tell whether any up to 2001-06-30"):
            pmdask.update(out, source=source, quiet=True)
        assert "--since" in cli("run", source, out, "--zarr-format=3")[2]
    pmdask.update(out, since="1995", quiet=True)
    assert_levels_of(revised, out)
    assert cli("run", source, out, "--zarr-format=3")[1].startswith("Nothing to do")


def test_since_reads_what_an_earlier_update_kept_unchecked(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format-1.zip", tmp_path)
    out, revised = tmp_path / "annual.zarr", series().loc[:"2001-06-30"]
    revised.loc["1995-05-05"] = 900
    source = store(revised, tmp_path / "a.zarr", {"time": YEAR})
    with pytest.warns(pmdask.PmdaskWarning, match="cannot tell"):
        pmdask.update(out, source=source, periods=[10, 100], quiet=True)
    pmdask.update(out, since="1990", quiet=True)
    assert_levels_of(revised, out, periods=[10, 100])
    assert first_step_read(out, since="1990") is None


def test_the_versions_stay_small_with_a_chunk_for_each_step(tmp_path, out):
    data = rain(1, (1,), freq="6h")
    source = store(data, tmp_path / "a.zarr", {"time": 1})
    pmdask.run(source, out, sample="values", periods=5000, quiet=True)
    assert len(json.dumps(StoredResult(Location.of(out)).source_versions)) < 8000


@pytest.mark.parametrize("sample", ["annual", "peaks"])
def test_an_appended_year_reads_under_a_twentieth_of_60(tmp_path, out, sample):
    data = rain(61, (1,))
    source = store(data.loc[:"2049"], tmp_path / "a.zarr", {"time": YEAR})
    pmdask.run(source, out, sample=sample, quiet=True)
    data.loc["2050":].to_dataset().to_zarr(source, append_dim="time")
    first_chunk_read = first_step_read(out) // YEAR * YEAR
    assert (len(data) - first_chunk_read) / len(data) < 0.05


JOBS = [
    {},
    {"year_start": 10, "durations": "1D,4D", "minima": True},
    {"sample": "peaks", "durations": "3D"},
    {"sample": "peaks", "months": "12,1,2"},
    {"sample": "values", "periods": [500, 50000]},
]


def revise(data, random):
    """Change the values of a few steps, drop them, or make them missing."""
    start = int(random.choice([random.integers(1, len(data) - 30), random.integers(1, 11) * YEAR]))
    steps = np.arange(max(1, start - random.integers(3)), start + random.integers(1, 20))
    if (kind := random.integers(4)) == 0:
        return data.drop_isel(time=steps)
    data = data.copy()
    data[steps, random.integers(2)] = [None, 0, 300 + random.integers(9), np.nan][kind]
    return data


@pytest.mark.filterwarnings("ignore:The stored values do not suffice")
@pytest.mark.filterwarnings("ignore:The (archive has lost|record has become shorter)")
@pytest.mark.parametrize("seed", range(int(os.environ.get("PMDASK_REVISION_SEEDS", 10))))
def test_every_update_equals_a_full_run(tmp_path, out, seed):
    random, options = np.random.default_rng(seed), JOBS[seed % len(JOBS)]
    length = int(random.choice([200, YEAR, 1000]))
    layout = {"zarr_format": int(random.choice([2, 3]))}
    is_time_last, is_shuffled, is_split, is_sharded = random.random(4) < 0.4
    if is_sharded and layout["zarr_format"] == 3:
        layout["shards"] = (2 * length, 2)[:: -1 if is_time_last else 1]

    def write(data):
        early = data.time.dt.year < 1996
        for number, part in enumerate([data[~early], data[early]] if is_split else [data]):
            if is_shuffled:
                part = part[np.r_[600:900, :600, 900 : len(part)]]
            part = part.T if is_time_last else part
            publish(part, tmp_path / f"part-{number}.zarr", {"time": length, "lat": 1}, **layout)
        return tmp_path / "part-*.zarr"

    # The first version has faults that the second mends, and the other way round.
    end = 12 * YEAR - int(random.integers(300))
    pmdask.run(write(revise(DATA[:end], random)), out, quiet=True, **options)
    source = write(revise(DATA[: end + int(random.choice([0, 1, 500]))], random))
    full = pmdask.run(source, tmp_path / "full.zarr", quiet=True, **options)
    updated, spare = pmdask.update(out, quiet=True), ["kept_value", "kept_dither"]
    xr.testing.assert_identical(updated.drop_vars(spare), full.drop_vars(spare))
    # A revision can use up some of the spare draws below those that the levels need.
    kept = updated["kept_value"].values
    np.testing.assert_array_equal(kept, np.where(np.isnan(kept), np.nan, full["kept_value"]))
    versions = [StoredResult(Location.of(tmp_path / n)).source_versions for n in (out, "full.zarr")]
    assert versions[0] == versions[1]
