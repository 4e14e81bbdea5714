"""`--scheduler` and `--scheduler-file`, for a scheduler that uses TLS."""

import json
import logging
from contextlib import contextmanager

import dask
import pytest
import xarray as xr
from distributed import LocalCluster

import pmdask
from pmdask.cluster.keys import Keys
from pmdask.cluster.local import LOOPBACK, NO_DASHBOARD
from tests.synthetic import assert_same, rain, store

RIGHT = {"ca-file": "own.crt", "client.cert": "own.crt", "client.key": "own.key"}


@contextmanager
def started(protocol, security=None):
    with LocalCluster(
        n_workers=1,
        processes=False,
        host=LOOPBACK,
        protocol=protocol,
        security=security,
        dashboard_address=None,
        scheduler_kwargs=dict(NO_DASHBOARD),
        silence_logs=logging.FATAL,
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with a source and two sets of keys, and the address of a scheduler with one set."""
    folder, keys = tmp_path_factory.mktemp("site"), {"own": Keys.new(), "other": Keys.new()}
    for name, made in keys.items():
        (folder / f"{name}.crt").write_text(made.certificate)
        (folder / f"{name}.key").write_text(made.key)
    store(rain(), folder / "rain.zarr")
    with started("tls", keys["own"].security()) as address:
        yield folder, address


@pytest.fixture
def run(cli, site, tmp_path):
    def call(files, *words):
        settings = {f"distributed.comm.tls.{name}": str(site[0] / f) for name, f in files.items()}
        with dask.config.set(settings):
            return cli("run", site[0] / "rain.zarr", tmp_path / "out.zarr", "--quiet", *words)

    return call


@pytest.mark.parametrize("flag", ["--scheduler", "--scheduler-file"])
def test_dasks_own_settings_give_the_local_result(run, site, tmp_path, flag):
    (folder, address), file = site, tmp_path / "scheduler.json"
    file.write_text(json.dumps({"address": address}))
    assert run(RIGHT, flag, address if flag == "--scheduler" else file) == (0, "", "")
    local = pmdask.run(folder / "rain.zarr", tmp_path / "local.zarr")
    assert_same(xr.open_zarr(tmp_path / "out.zarr"), local)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({}, "tls.ca-file is not set"),
        ({"ca-file": "own.crt"}, "tls.client.cert is not set"),
        (RIGHT | {"client.key": "absent.key"}, "absent.key, which is Dask's"),
        (RIGHT | {"client.key": "other.key"}, "key values mismatch"),
        (RIGHT | {"client.key": "own.crt"}, "no key in pem format"),
        (RIGHT | {"ca-file": "other.crt"}, "does not pass distributed.comm.tls.ca-file"),
        (RIGHT | {"client.cert": "other.crt", "client.key": "other.key"}, "did not accept"),
    ],
)
def test_missing_or_wrong_keys_are_named(run, site, files, words):
    status, _, message = run(files, "--scheduler", site[1])
    assert (status, message.count("\n")) == (2, 1)
    assert words.lower() in message.lower()
    assert "DASK_DISTRIBUTED__COMM__TLS__CA_FILE" in message


def test_the_wrong_protocol_is_named(run, site):
    plain = site[1].replace("tls:", "tcp:")
    assert "If it uses TLS" in run({}, "--scheduler", plain)[2]
    with dask.config.set({"distributed.comm.require-encryption": True}):
        assert "requires encryption" in run(RIGHT, "--scheduler", plain)[2]
    with started("tcp") as address:
        assert "does not use TLS" in run(RIGHT, "--scheduler", address.replace("tcp:", "tls:"))[2]
