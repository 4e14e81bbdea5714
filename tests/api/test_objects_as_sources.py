"""`run` takes xarray data and Zarr store objects, and notices when they have changed."""

import importlib
import subprocess
import sys
import threading
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.storage import FsspecStore, LocalStore, MemoryStore, WrapperStore, ZipStore

import pmdask
from tests.synthetic import assert_same, rain, store

pytestmark = pytest.mark.usefixtures("client")

DATA = rain(14, (3, 5)).round(1)
OPTIONS = {"sample": "peaks", "durations": "1D,3D"}


@pytest.fixture
def run(tmp_path):
    return lambda source, **options: pmdask.run(source, tmp_path / "out", quiet=True, **options)


@pytest.fixture
def archive(tmp_path):
    return store(DATA, tmp_path / "rain.zarr", {"time": 1000, "lon": 2})


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr("pmdask.pipeline.plan._TASK_BYTES", (1, 2**30))


FORMS = {
    "in memory": lambda data: data,
    "a dataset": lambda data: data.to_dataset(),
    "uneven chunks": lambda data: data.chunk(time=(1, 3000, 0, 2112), lat=(1, 0, 2), lon=(1, 4)),
    "transposed and reversed": lambda data: data.chunk(time=999)[::-1].transpose(
        "lat", "time", ...
    ),
    "masked": lambda data: data.copy(data=da.ma.masked_less(data.chunk(lon=2).data, -1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_xarray_data_gives_what_its_store_gives(run, archive, tmp_path, form):
    expected = pmdask.run(archive, tmp_path / "expected", quiet=True, **OPTIONS)
    assert_same(run(FORMS[form](DATA), **OPTIONS), expected)
    assert_same(pmdask.return_levels(FORMS[form](DATA), **OPTIONS), expected)


def test_wind_speed_in_a_subset(run, archive):
    u = xr.open_zarr(archive)["pr"]
    result = run(np.hypot(u, 2 * u).isel(lon=slice(1, None)), months=[6, 7, 8])
    speed = np.hypot(DATA, 2 * DATA)[..., 1:]
    summers = speed[speed.time.dt.season == "JJA"]
    np.testing.assert_array_equal(result.top_value.sel(rank=1), summers.max("time"))


def test_each_chunk_is_made_once_and_never_inside_another_task(run, tmp_path):
    log = tmp_path / "chunks"

    def note(chunk, block_id=None):
        with log.open("a") as file:
            file.write(f"{block_id}\n")
        return chunk

    def refuse(*_, **__):
        raise AssertionError("an array was computed outside the job's graph")

    chunks = DATA.chunk(time=1000, lon=2).data
    with dask.config.set(scheduler=refuse):
        run(DATA.copy(data=chunks.map_blocks(note, meta=chunks._meta)), method="gev")
    assert sorted(log.read_text().splitlines()) == sorted(map(str, np.ndindex(chunks.numblocks)))


def test_a_stopped_run_continues_without_making_its_chunks_again(run, tmp_path, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    def unless_removed(chunk):
        assert (tmp_path / "inputs").is_dir()
        return chunk

    chunks = DATA.chunk(time=1000).data
    data = DATA.copy(data=chunks.map_blocks(unless_removed, meta=chunks._meta))
    (tmp_path / "inputs").mkdir()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("pmdask.pipeline.job.add_fit", stop)
        run(data)
    (tmp_path / "inputs").rmdir()
    assert_same(run(data), pmdask.return_levels(DATA))


def test_the_same_expression_is_the_same_job_in_another_process(run, archive, tmp_path):
    run(2 * xr.open_zarr(str(archive))["pr"])
    written = (tmp_path / "out/.zattrs").stat().st_mtime_ns
    script = f"import pmdask, xarray; pmdask.run(2 * xarray.open_zarr('{archive}')['pr'], 'out')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "out/.zattrs").stat().st_mtime_ns == written


OPENERS = {
    "dask": lambda path: 2 * xr.open_zarr(path)["pr"],
    "no dask": lambda path: xr.open_zarr(path, chunks=None)["pr"],
    "local store": LocalStore,
    "fsspec store": lambda path: FsspecStore.from_url(f"file://{path}", read_only=True),
}


@pytest.mark.filterwarnings("error::pmdask.PmdaskWarning")
@pytest.mark.parametrize("opener", OPENERS)
def test_a_rewritten_chunk_is_noticed(run, archive, opener):
    first = run(OPENERS[opener](archive)).load()
    assert_same(run(OPENERS[opener](archive)), first)
    zarr.open_array(archive / "pr", mode="r+")[5, 0, 0] = 900
    with pytest.raises(pmdask.InputError, match=r"the source has changed.*overwrite=True"):
        run(OPENERS[opener](archive))


@pytest.mark.filterwarnings("error::pmdask.PmdaskWarning")
@pytest.mark.parametrize(
    "opener", [xr.load_dataset, partial(xr.open_dataset, chunks={}), xr.open_mfdataset]
)
def test_a_rewritten_netcdf_file_is_noticed(run, tmp_path, opener):
    DATA.to_netcdf(file := tmp_path / "rain.nc")
    for _ in range(2):
        with opener(file) as dataset:
            run(dataset)
    (DATA + 1).to_netcdf(file)
    with opener(file) as dataset, pytest.raises(pmdask.InputError, match="the source has changed"):
        run(dataset)


def test_other_values_units_or_sums_are_another_job(run):
    run(DATA.chunk())
    for other in ((DATA + 1).chunk(), DATA.chunk() * 2, DATA.chunk().assign_attrs(units="in")):
        with pytest.raises(pmdask.InputError, match="another job"):
            run(other)


def test_an_edited_function_is_another_job(run, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (code := tmp_path / "my_units.py").write_text("def convert(x): return x * 2")
    convert = importlib.import_module("my_units").convert
    data = DATA.copy(data=DATA.chunk().data.map_blocks(convert))
    run(data)
    code.write_text("def convert(x): return x * 25.4")
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        run(data)


def test_an_update_takes_the_longer_data(run, tmp_path):
    run(DATA.loc[:"2001-06"].chunk(time=700), **OPTIONS)
    with pytest.raises(pmdask.InputError, match="data again as `source`"):
        pmdask.update(tmp_path / "out")
    with pytest.raises(pmdask.InputError, match="The data is wind, and the result is of pr"):
        pmdask.update(tmp_path / "out", source=DATA.rename("wind"))
    # The early years are spoilt, to show that they are not read.
    later = DATA.where(DATA.time.dt.year > 1999, 900).chunk(time=700)
    updated = pmdask.update(tmp_path / "out", source=later, since="2001-07", quiet=True)
    assert_same(updated, pmdask.return_levels(DATA, **OPTIONS))


def test_an_update_never_joins_two_expressions_unasked(run, tmp_path):
    run(DATA.loc[:"2001-06"])
    updated = pmdask.update(tmp_path / "out", source=DATA / 2, quiet=True)
    assert_same(updated, pmdask.return_levels(DATA / 2))


def test_persisted_data_is_known_by_its_values(run, archive):
    def persisted():
        return xr.open_zarr(archive)["pr"].persist(scheduler="synchronous")

    run(persisted())
    run(persisted())
    zarr.open_array(archive / "pr", mode="r+")[5, 0, 0] = 900
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        run(persisted())


@pytest.mark.parametrize("place", ["cluster", "folder"])
def test_inputs_that_cannot_be_seen_give_a_warning(run, tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    data = DATA.chunk(time=3000).persist()
    if place == "folder":
        da.to_npy_stack("stack", data.data)
        data = data.copy(data=da.from_npy_stack("stack"))
    run(data)
    with pytest.warns(pmdask.PmdaskWarning, match="does not show whether its values have changed"):
        run(data)


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
@pytest.mark.parametrize("job", [pmdask.run, partial(pmdask.backtest, train=9, repeats=1)])
def test_overwrite_discards_work_on_a_source_that_hides_changes(
    job, archive, tmp_path, monkeypatch
):
    def stop(*_, **__):
        raise KeyboardInterrupt

    source = WrapperStore(LocalStore(archive, read_only=True))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("pmdask.pipeline.job.add_fit", stop)
        job(source, tmp_path / "out", quiet=True)
    store(DATA**2, archive, {"time": 1000, "lon": 2})
    found = job(source, tmp_path / "out", quiet=True, overwrite=True)
    assert_same(found, job(archive, tmp_path / "fresh", quiet=True))
    with pytest.warns(pmdask.PmdaskWarning, match="does not show whether its values have changed"):
        job(source, tmp_path / "out", quiet=True)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_in_memory(run, zarr_format):
    memory = store(DATA, MemoryStore(), {"time": 1000, "lon": 2}, zarr_format=zarr_format)
    assert_same(run(memory), pmdask.return_levels(DATA))
    run(memory)
    zarr.open_array(memory, path="pr", mode="r+")[5, 0, 0] = 900
    with pytest.raises(pmdask.InputError, match="the source has changed"):
        run(memory)


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_zip_store_is_read_and_never_emptied(run, tmp_path):
    with ZipStore(tmp_path / "a.zip", mode="w") as written:
        store(DATA, written)
        with pytest.raises(pmdask.InputError, match="open for writing"):
            run(written)
    assert_same(run(ZipStore(tmp_path / "a.zip", mode="r")), pmdask.return_levels(DATA))


def test_an_unknown_store_warns_of_unwritten_chunks_and_of_unseen_changes(run, tmp_path):
    dry = DATA.where(DATA.lon > 1, 0)
    path = store(dry, tmp_path / "a.zarr", {"lon": 2}, zarr_format=3, fill_value=0, _FillValue=None)
    source = WrapperStore(LocalStore(path, read_only=True))
    with pytest.warns(pmdask.PmdaskWarning, match="1 chunks of pr were never written"):
        assert_same(run(source), pmdask.return_levels(dry))
    with pytest.warns(pmdask.PmdaskWarning, match="does not show whether its values have changed"):
        run(source)


def test_a_graph_that_cannot_reach_workers_is_bad_input(run):
    lock, chunks = threading.Lock(), DATA.chunk().data
    with pytest.raises(pmdask.InputError, match="cannot be sent to workers"):
        run(DATA.copy(data=chunks.map_blocks(lambda c: c if lock else None, meta=chunks._meta)))


def test_the_output_may_not_lie_inside_what_the_graph_reads(archive):
    with pytest.raises(pmdask.InputError, match="lies inside"):
        pmdask.run(xr.open_zarr(archive)["pr"] + 1, archive / "out")
