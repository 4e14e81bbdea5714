"""Synthetic data in zips, and behind kerchunk's references."""

import base64
import json
import pickle
import shutil
import zipfile

import fsspec
import h5py
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from pmdask.errors import InputError
from pmdask.sources import signatures
from tests.sources.containers.making import maxima, opened, read, references, source_of, top
from tests.synthetic import store

DATA = maxima()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, bytes(content))
    return path


def netcdf(folder, data, **keywords):
    data.to_netcdf(folder / "draft", **keywords)
    return (folder / "draft").read_bytes()


def test_other_zips_and_json_are_no_containers(tmp_path):
    table = zipped(tmp_path / "a.zip", {"a.csv": b"date,GRIB\n2001-01-01,1\n"})
    (tmp_path / "a.json").write_text('{"type": "FeatureCollection", "features": []}')
    assert signatures.container_of(table) is None
    assert signatures.container_of(tmp_path / "a.json") is None


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("top_folder", [".", "a.zarr"])
def test_a_zipped_sharded_store(tmp_path, top_folder):
    encoding = {"pr": {"chunks": (2, 2, 2), "shards": (4, 2, 4)}}
    DATA.to_dataset().to_zarr(tmp_path / "in" / top_folder, zarr_format=3, encoding=encoding)
    path = shutil.make_archive(tmp_path / "a", "zip", tmp_path / "in")
    assert_array_equal(read(path), DATA)


def test_a_changed_zip_is_seen_by_an_update(tmp_path, cli):
    def write(data):
        shutil.rmtree(tmp_path / "a.zarr", ignore_errors=True)
        store(data, tmp_path / "a.zarr")
        return shutil.make_archive(tmp_path / "a", "zip", tmp_path / "a.zarr")

    assert cli("run", write(DATA), tmp_path / "out")[0] == 0
    write(revised := maxima(seed=1))
    assert cli("update", tmp_path / "out")[0] == 0
    assert_array_equal(top(xr.open_zarr(tmp_path / "out")), revised.max("time"))


def test_the_members_of_a_zip_are_joined_or_chosen(tmp_path):
    members = {
        "data_1.nc": netcdf(tmp_path, DATA[:5], format="NETCDF3_CLASSIC"),
        "data_0.nc": netcdf(tmp_path, DATA[5:]),
        "provenance.json": b"{}",
    }
    path = zipped(tmp_path / "download.nc", members)
    assert_array_equal(read(path), DATA)
    assert_array_equal(read(path / "data_0.nc"), DATA[5:])
    zipped(
        path, {"accum.nc": netcdf(tmp_path, DATA), "b.nc": netcdf(tmp_path, DATA.rename("t") + 1)}
    )
    assert_array_equal(read(path, var="t"), DATA + 1)


def test_a_cut_zip_or_member_is_refused(tmp_path):
    classic = netcdf(tmp_path, DATA, format="NETCDF3_CLASSIC")
    path = zipped(tmp_path / "download.nc", {"a.nc": classic[:-8]})
    with pytest.raises(InputError, match=r"download\.nc/a\.nc is truncated"):
        read(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="a zip that is cut short"):
        read(path)


def test_references_are_read_and_are_not_sent_with_each_task(tmp_path):
    path = references(tmp_path)
    assert_array_equal(read(path), DATA)
    assert b"base64" not in pickle.dumps(opened(path)[0].reader)


def test_references_in_parquet(tmp_path):
    path, folder = references(tmp_path, str(tmp_path / "a.nc")), tmp_path / "refs.parq"
    refs = fsspec.filesystem("reference", fo=str(path)).references
    inline = {k: base64.b64decode(v[7:]) for k, v in refs.items() if isinstance(v, str)}
    metadata = {key: json.loads(text) for key, text in inline.items() if ".z" in key}
    rows = {f"{name}/refs.0": [[None, 0, 0, inline[f"{name}/0"]]] for name in DATA.dims}
    chunks = [[*refs[f"pr/{number}.0.0"], None] for number in range(3)]
    rows |= {"pr/refs.0": chunks[:2], "pr/refs.1": chunks[2:]}
    for name, own in rows.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame(own, columns=["path", "offset", "size", "raw"])
        table.to_parquet(folder / f"{name}.parq")
    (folder / ".zmetadata").write_text(json.dumps({"metadata": metadata, "record_size": 2}))
    assert_array_equal(read(folder), DATA)
    (folder / "pr/refs.1.parq").write_bytes(b"PAR1")
    with pytest.raises(InputError, match="cut short or damaged"):
        read(folder)


def test_a_change_behind_references_is_seen(tmp_path, cli):
    path, out = references(tmp_path), tmp_path / "out"
    assert cli("run", path, out)[0] == 0
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file["pr"][2] = 5000
    assert "another job" in cli("run", path, out)[2]
    assert cli("update", out)[0] == 0
    assert (top(xr.open_zarr(out)) == 5000).all()
    assert "inside" in cli("run", path, tmp_path / "a.nc", "--overwrite")[2]


def test_a_lost_or_cut_target_is_no_unwritten_chunk(tmp_path):
    path, target = references(tmp_path), tmp_path / "a.nc"
    target.write_bytes(target.read_bytes()[:100])
    with pytest.raises(InputError, match=r"a\.nc is truncated"):
        read(path)
    target.unlink()
    with pytest.raises(InputError, match=r"nothing at .*a\.nc"):
        read(path)


def test_references_to_a_web_server_show_no_changes(tmp_path):
    assert not source_of(references(tmp_path, "http://127.0.0.1:9/a.nc")).sees_changes()
