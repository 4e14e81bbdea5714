"""What release 0.1.0 stored still opens, counts as done, updates, reports, and is what we give."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

from tests.released.jobs import COMMANDS, output_of, rain, unpack, write_sources
from tests.synthetic import assert_same

RUNS = [command for command in COMMANDS if command.startswith("run")]
REPEATABLE = [command for command in COMMANDS if not command.startswith("ingest")]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, request):
    """A test of one command gets only the outputs that it can need."""
    command = request.node.callspec.params["command"] if "command" in request.fixturenames else None
    needed = command and [*command.split(), "backtest.out"]
    unpack(Path(__file__).with_name("release-0.1.0.zip"), tmp_path, needed)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents(store):
    return {
        file: (file.read_bytes(), file.stat().st_mtime_ns)
        for file in Path(store).rglob("*")
        if file.is_file()
    }


@pytest.mark.parametrize("command", COMMANDS, ids=output_of)
def test_it_opens(cli, command):
    exit_status, printed, _ = cli("info", output_of(command))
    assert exit_status == 0
    assert "complete: yes" in printed or "kind: archive" in printed


@pytest.mark.parametrize("command", REPEATABLE, ids=output_of)
def test_its_command_has_nothing_to_do(cli, command):
    before = contents(output_of(command))
    exit_status, printed, error = cli(*command.split())
    assert exit_status == 0, error
    assert contents(output_of(command)) == before
    if command in RUNS:
        assert printed.startswith("Nothing to do")
        assert cli("update", output_of(command))[1].startswith("Nothing to do")


# A calibration ends where an optimiser stops, which depends on the version of SciPy.
@pytest.mark.parametrize("command", COMMANDS[1:], ids=output_of)
def test_its_command_gives_the_same_values_today(cli, command):
    recorded = xr.load_dataset(output_of(command), engine="zarr")
    shutil.rmtree(output_of(command))
    assert cli(*command.split())[0] == 0
    today = xr.load_dataset(output_of(command), engine="zarr")
    # The last bits of a logarithm depend on the machine's library.
    xr.testing.assert_allclose(today, recorded, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("command", RUNS, ids=output_of)
def test_an_update_reads_the_new_steps_and_equals_a_full_run(cli, folder, command):
    out = output_of(command)
    write_sources(folder, rain())
    if "ingested.out" in command:
        assert cli("ingest", "rain.csv", "ingested.out", "--units=mm", "--overwrite")[0] == 0
    assert "Read 550 time steps" in cli("update", out)[1]
    assert cli(*command.replace(out, "full").split())[0] == 0
    assert_same(xr.open_zarr(out), xr.open_zarr("full"))


@pytest.mark.parametrize("command", RUNS, ids=output_of)
def test_it_reports_with_the_backtest(cli, folder, command):
    assert cli("report", output_of(command), "r.html", "--backtest", "backtest.out")[0] == 0
    assert f"pmdask run {folder.resolve()}" in (folder / "r.html").read_text()


def test_an_update_takes_the_calibration(cli):
    assert cli("update", "mcrobie.out", "--top=5", "--exponents=calibration.out")[0] == 0
    updated, recorded = (xr.open_zarr(name) for name in ("mcrobie.out", "exponents.out"))
    xr.testing.assert_allclose(updated, recorded, rtol=1e-12)
