import json
import shlex
import shutil

import pytest
import xarray as xr
from distributed import Client

import pmdask
from tests.synthetic import assert_same, rain, store


@pytest.fixture
def source(tmp_path):
    data = rain()
    data[:, 0, 0] = float("nan")
    return store(data, tmp_path / "a.zarr", {"time": 365})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


def test_run_then_nothing_then_refusal_then_overwrite(cli, source, out):
    exit_status, printed, _ = cli("run", source, "-T", "10,100", out)
    assert exit_status == 0
    assert printed.startswith(
        f"Computed 5 of 6 sites.\n  1 flagged: no valid values\nResult: {out}"
    )
    assert not out.with_name("out.zarr.partial").exists()
    assert "Nothing to do" in cli("run", source, out, "-T", "100,10", "--var", "pr")[1]
    exit_status, _, error = cli("run", source, out, "-T", "10")
    assert exit_status == 2
    assert "periods" in error
    (out / "notes.txt").write_text("mine")
    assert cli("run", source, out, "-T", "10", "--overwrite", "--quiet") == (0, "", "")
    assert xr.open_zarr(out).sizes["return_period"] == 1
    assert (out / "notes.txt").read_text() == "mine"
    store(rain(seed=1), source, {"time": 365})
    assert "the source has changed" in cli("run", source, out, "-T", "10")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-T", "0.5"], "--periods"),
        (["-T", "ten"], "--periods"),
        (["-T", "nan"], "--periods"),
        (["--var", "tas"], "one of: pr"),
        (["--method", "magic"], "'mcrobie', 'pooled', 'regional' or 'gev'"),
        (["--top", "100"], "calibrate"),
        (["--separation", "2D"], "--sample peaks"),
        (["--end", "May"], "give a date"),
        (["--decimal", "comma"], "only for tables"),
        (["--colour"], "--help"),
    ],
)
def test_bad_options(cli, source, out, words, message):
    exit_status, printed, error = cli("run", source, out, *words)
    assert (exit_status, printed, error.count("\n")) == (2, "", 1)
    assert message in error
    assert [path.name for path in out.parent.iterdir()] == ["a.zarr"]


def test_what_is_not_a_result_is_never_replaced(cli, source, tmp_path):
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/a.jpg").write_text("mine")
    (tmp_path / "link").symlink_to(source)
    shutil.copytree(source, tmp_path / "other.zarr")
    before = sorted(tmp_path.rglob("*"))
    for name in ("a.zarr", "a.zarr/levels", ".", "link", "photos", "photos/a.jpg", "other.zarr"):
        assert cli("run", source, tmp_path / name, "--overwrite")[0] == 2, name
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("name", ["absent.zarr", "a.zarr/pr", "empty", "text.nc", "*.nc4"])
def test_bad_sources(cli, source, out, name):
    (source.parent / "empty").mkdir()
    (source.parent / "text.nc").write_text("not NetCDF")
    exit_status, _, error = cli("run", source.parent / name, out)
    assert exit_status == 2
    assert name in error


def test_a_job_file_and_the_history_give_the_same_job(cli, source, out, tmp_path):
    lines = ['source = "a.zarr"', 'out = "out.zarr"', "periods = [10, 50]", "year-start = 10"]
    lines += ["start = 1990-06-01", "minima = true", 'method = "mcrobie"']
    (tmp_path / "job.toml").write_text("\r\n".join(lines), encoding="utf-8-sig")
    assert cli("run", "--config", tmp_path / "job.toml", "--method", "gev")[0] == 0
    result = xr.open_zarr(out)
    assert (result.method, result.time_coverage_start) == ("gev", "1990-06-01")
    words = [out if word == "OUT" else word for word in shlex.split(result.history)[1:]]
    assert "Nothing to do" in cli(*words)[1]
    (tmp_path / "job.toml").write_text("\n".join([*lines, "period = 3"]))
    assert "Did you mean 'periods'" in cli("run", "--config", tmp_path / "job.toml")[2]


def test_a_dry_run_writes_nothing(cli, source, out):
    printed = cli("run", source, out, "--dry-run")[1]
    assert all(words in printed for words in ("bytes to read", "102.73 kiB", "tasks", "memory"))
    assert [path.name for path in out.parent.iterdir()] == ["a.zarr"]


def test_info(cli, source, out):
    archive = json.loads(cli("info", source, "--json")[1])["variables"]["pr"]
    assert (archive["sites"], archive["end"], archive["chunks"]) == (6, "2001-12-31", [365, 2, 3])
    cli("run", source, out)
    facts = json.loads(cli("info", out, "--json")[1])
    assert (facts["complete"], facts["computed"], facts["status_counts"]["no_data"]) == (True, 5, 1)
    (out / "status/0.0").unlink()
    assert "complete: no" in cli("info", out)[1]
    assert cli("update", out)[0] == 2
    assert cli("info", out.with_name("absent"))[0] == 2


def test_worker_counts_change_no_bit(client, source, tmp_path, monkeypatch):
    monkeypatch.setattr("pmdask.pipeline.plan._TASK_BYTES", (1, 2**30))
    expected = pmdask.run(source, tmp_path / "two", quiet=True, sample="peaks").load()
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with Client(n_workers=1, threads_per_worker=5, set_as_default=False, **local) as other:
        address = other.scheduler.address
        result = pmdask.run(
            source, tmp_path / "five", quiet=True, sample="peaks", scheduler=address
        )
    assert_same(result, expected)
