"""Synthetic files on an S3 server and on web servers, all on loopback."""

import json
import re
import shutil
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from pmdask.errors import InputError, RunError
from tests.moto_server import SECRET
from tests.sources.containers.making import (
    geotiff,
    grib,
    maxima,
    opened,
    read,
    references,
    source_of,
    top,
)
from tests.synthetic import store

DATA = maxima()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    DATA.to_netcdf(folder / "four.nc")
    DATA.to_netcdf(folder / "three", format="NETCDF3_CLASSIC")
    DATA.to_netcdf(folder / "group.nc", group="Grid")
    (folder / "a.grib").write_bytes(grib(DATA))
    geotiff(folder / "a.tif", DATA, descriptions=[str(year) for year in range(2001, 2013)])
    store(DATA, folder / "store")
    shutil.make_archive(folder / "a.zarr", "zip", folder / "store")
    return folder


@pytest.fixture(scope="module")
def web(files):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            _, manner, name = self.path.partition("?")[0].split("/", 2)
            if not (files / name).is_file():
                return self.send_error(404)
            content = (files / name).read_bytes()
            span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            if span and int(span[2]) > server.fails_beyond:
                return self.send_error(503)
            self.send_response(206 if span and manner == "ranges" else 200)
            if span and manner == "ranges":
                self.send_header("Content-Range", f"bytes {span[1]}-{span[2]}/{len(content)}")
                content = content[int(span[1]) : int(span[2]) + 1]
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            server.sent += len(content)
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.sent, server.url = 0, f"http://127.0.0.1:{server.server_port}"
        server.fails_beyond = np.inf
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("manner", ["ranges", "whole"])
@pytest.mark.parametrize(
    "name", ["four.nc", "three", "group.nc/Grid", "a.grib", "a.tif", "a.zarr.zip"]
)
def test_each_kind_on_a_web_server(web, manner, name):
    assert_array_equal(read(f"{web.url}/{manner}/{name}?token=dummy"), DATA)


def test_other_variables_are_not_fetched(web, files):
    DATA.to_dataset().assign(other=("n", np.ones(10**6))).to_netcdf(files / "large.nc")
    web.sent = 0
    assert_array_equal(read(f"{web.url}/ranges/large.nc"), DATA)
    assert web.sent < (files / "large.nc").stat().st_size / 4


@pytest.mark.parametrize("name", ["failing.tif", "failing.nc"])
def test_a_failing_server_is_not_taken_for_values_or_damage(web, files, monkeypatch, name):
    large = DATA.pad(lat=(0, 97), lon=(0, 96), constant_values=1)
    if name.endswith(".nc"):
        large.drop_vars(["lat", "lon"]).to_netcdf(files / name)
    else:
        geotiff(files / name, large, descriptions=[str(year) for year in range(2001, 2013)])
    array = opened(f"{web.url}/ranges/{name}")[0].reader.variables[0].array
    monkeypatch.setattr("pmdask.storage.remote.PAUSES", ())
    monkeypatch.setattr(web, "fails_beyond", 300_000)
    with pytest.raises(RunError, match="503"):
        list(array.read([tuple(slice(0, size) for size in array.shape)]))


def test_a_web_server_shows_no_changes_and_a_wrong_url_is_named(web):
    assert not source_of(f"{web.url}/ranges/four.nc").sees_changes()
    with pytest.raises(InputError, match=r"nothing at .*lost\.nc"):
        read(f"{web.url}/ranges/lost.nc")


def test_a_missing_extra_is_named(web, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    with pytest.raises(InputError, match="Install pmdask's `remote-netcdf` extra"):
        opened(f"{web.url}/ranges/four.nc")


def test_local_references_into_a_bucket(s3_options, tmp_path):
    path, bucket = references(tmp_path, "s3://targets/a.nc"), fsspec.filesystem("s3", **s3_options)
    bucket.mkdir("targets")
    bucket.pipe("targets/a.nc", (tmp_path / "a.nc").read_bytes())
    assert_array_equal(read(path, s3_options), DATA)


def test_a_glob_and_a_folder_in_a_bucket(s3_options, tmp_path, cli):
    bucket, out = fsspec.filesystem("s3", **s3_options), tmp_path / "out"

    def put(name, data, **keywords):
        data.to_netcdf(tmp_path / name, **keywords)
        bucket.pipe(f"containers/rain/{name}", (tmp_path / name).read_bytes())

    bucket.mkdir("containers")
    bucket.pipe("containers/rain/notes.md", b"Synthetic.")
    put("a.nc", DATA[:6])
    put("b.nc", DATA[6:11], format="NETCDF3_CLASSIC")
    assert_array_equal(read("s3://containers/rain", s3_options), DATA[:11])
    flags = ("--storage-options", json.dumps(s3_options))
    assert cli("run", "s3://containers/rain/*.nc", out, *flags)[0] == 0
    revised = xr.concat([maxima(6, seed=1), DATA[6:11], DATA[11:] + 500], "time")
    put("a.nc", revised[:6])
    put("c.nc", revised[11:])
    assert cli("update", out, *flags)[0] == 0
    assert_array_equal(top(xr.open_zarr(out)), revised.max("time"))
    stored = b"".join(file.read_bytes() for file in out.rglob("*") if file.is_file())
    assert SECRET.encode() not in stored
