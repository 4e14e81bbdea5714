"""`run` and `update` with a covariate."""

import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pmdask
from tests.climate.regions import daily_heat, heat, table, warming
from tests.released.test_old_formats import series
from tests.synthetic import assert_same, store

pytestmark = pytest.mark.usefixtures("client")

COVARIATE = warming(np.arange(1961, 2061))
CLIMATES = {"climate_years": [1995, 2030], "design_life": "2020:2030"}


@pytest.fixture
def job(tmp_path):
    """An archive, a covariate's file, and where to write."""
    source = store(heat(), tmp_path / "heat.zarr")
    return source, table(COVARIATE, tmp_path / "gmst.csv"), tmp_path / "out.zarr"


@pytest.mark.parametrize("chunks", [{"time": 500}, {"lat": 2, "lon": 1}], ids=["time", "sites"])
def test_a_run_equals_return_levels_in_any_chunks(tmp_path, chunks):
    options = {"covariate": COVARIATE, "method": "pooled", "durations": "1D,3D", **CLIMATES}
    source = store(daily_heat(), tmp_path / "heat.zarr", chunks)
    result = pmdask.run(source, tmp_path / "out", quiet=True, **options)
    expected = pmdask.return_levels(daily_heat(), **options)
    assert_same(result, expected)
    np.testing.assert_array_equal(result.kept_value, expected.kept_value)
    assert_same(pmdask.return_levels(daily_heat().chunk(chunks), **options).compute(), expected)


def test_an_update_with_new_years_equals_a_run(tmp_path):
    source, out = store(daily_heat(), tmp_path / "heat.zarr"), tmp_path / "out"
    pmdask.run(source, out, end="2005-03", covariate=COVARIATE, quiet=True)
    updated = pmdask.update(out, end="2010", quiet=True)
    assert_same(updated, pmdask.return_levels(daily_heat(), covariate=COVARIATE))


def test_an_update_adds_changes_and_drops_a_covariate_without_the_archive(job):
    source, file, out = job
    pmdask.run(source, out, quiet=True)
    shutil.rmtree(source)
    steps = [
        ({"covariate": file}, {"covariate": file}),
        (CLIMATES, {"covariate": file, **CLIMATES}),
        (
            {"climate_values": 2, "design_life": "none", "trend": "scale"},
            {"covariate": file, "climate_values": 2, "trend": "scale"},
        ),
        ({"covariate": "none"}, {}),
    ]
    for changes, options in steps:
        updated = pmdask.update(out, quiet=True, **changes)
        assert_same(updated, pmdask.return_levels(heat(), **options))


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_covariate_by_member_and_site_is_kept_for_updates(tmp_path, zarr_format):
    runs = xr.concat([heat(seed=0), heat(seed=1)], xr.DataArray(["b", "a"], dims="run"))
    covariate = COVARIATE * xr.DataArray([1, 1.5], {"run": ["a", "b"]}) + runs.lon
    options = {"covariate": covariate, "combine": "run"}
    pmdask.run(runs, tmp_path / "out", zarr_format=zarr_format, quiet=True, **options)
    updated = pmdask.update(tmp_path / "out", quiet=True, **CLIMATES)
    assert_same(updated, pmdask.return_levels(runs, **options, **CLIMATES))


@pytest.mark.parametrize("archive", ["format-1.zip", "format-2.zip"])
def test_a_released_result_gains_a_covariate(tmp_path, archive):
    shutil.unpack_archive(Path(__file__).parents[1] / "released" / archive, tmp_path)
    updated = pmdask.update(tmp_path / "annual.zarr", covariate="year", quiet=True)
    assert_same(updated, pmdask.return_levels(series().loc[:"2001-06"], covariate="year"))


def test_the_same_job_has_nothing_to_do(job, cli):
    source, file, out = job
    words = ["run", source, out, "--covariate", file, "--climate-values", "-0.3,1"]
    assert cli(*words)[0] == 0
    table(COVARIATE, file)
    assert cli(*words)[1].startswith("Nothing to do")
    assert cli("update", out)[1].startswith("Nothing to do")


def test_a_revised_and_extended_covariate_is_noticed(job, cli):
    source, file, out = job
    pmdask.run(source, out, covariate=file, quiet=True)
    revised = warming(np.arange(1961, 2063))
    revised.loc[2019:2020] += 0.2
    table(revised, file)
    assert "the covariate has changed" in cli("run", source, out, "--covariate", file)[2]
    assert "revised in 2019–2020, and extended by 2061–2062" in cli("update", out)[1]
    assert_same(xr.open_zarr(out), pmdask.return_levels(heat(), covariate=file))


def test_a_revised_variable_of_the_source_is_noticed(tmp_path, cli):
    source, out = tmp_path / "heat.zarr", tmp_path / "out"
    xr.merge([heat(), warming()]).to_zarr(source, zarr_format=2)
    pmdask.run(source, out, covariate="gmst", quiet=True)
    (2 * warming()).to_dataset().drop_vars("year").to_zarr(source, mode="r+")
    assert "The covariate has been revised in 1961–2020" in cli("update", out)[1]


def test_the_stored_covariate_serves_when_its_file_is_gone(job):
    source, file, out = job
    pmdask.run(source, out, covariate=file, quiet=True)
    expected = pmdask.return_levels(heat(), covariate=file, **CLIMATES)
    file.unlink()
    with pytest.warns(pmdask.PmdaskWarning, match="The stored covariate is used"):
        assert_same(pmdask.update(out, quiet=True, **CLIMATES), expected)


def test_values_of_one_covariate_are_not_carried_to_another(job):
    source, file, out = job
    pmdask.run(source, out, covariate=file, climate_values=2, quiet=True)
    with pytest.raises(pmdask.InputError, match="values of its present covariate"):
        pmdask.update(out, covariate="year")


def test_nor_are_they_carried_to_other_python_data(job):
    source, _, out = job
    pmdask.run(source, out, covariate=COVARIATE, climate_values=2, quiet=True)
    with pytest.raises(pmdask.InputError, match="values of its present covariate"):
        pmdask.update(out, covariate=100 * COVARIATE + 380)


@pytest.fixture
def scenario_url():
    """A server on loopback, whose query chooses the series. Any other path is forbidden."""

    class Scenarios(BaseHTTPRequestHandler):
        def do_GET(self):
            series = COVARIATE * (3 if "high" in self.path else 1)
            self.send_response(200 if self.path.startswith("/gmst.csv") else 403)
            self.end_headers()
            self.wfile.write(series.to_series().to_csv().encode())

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Scenarios) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/gmst.csv?scenario=high&token=a:SECRET"
        server.shutdown()


def test_a_url_is_not_read_again_without_its_query(job, scenario_url):
    source, _, out = job
    before = pmdask.run(source, out, covariate=scenario_url, climate_values=2, quiet=True).load()
    with pytest.warns(pmdask.PmdaskWarning, match="the whole URL again"):
        after = pmdask.update(out, periods=10, quiet=True)
    np.testing.assert_array_equal(after.trend_slope, before.trend_slope)
    assert_same(pmdask.update(out, covariate=scenario_url, quiet=True), after)
    assert not [f for f in out.rglob("*") if f.is_file() and b"SECRET" in f.read_bytes()]


def test_a_server_that_refuses_is_not_said_to_lack_the_file(scenario_url):
    with pytest.raises((pmdask.InputError, pmdask.RunError), match="403") as refusal:
        pmdask.return_levels(heat(), covariate=scenario_url.replace("gmst", "private"))
    assert "SECRET" not in str(refusal.value)


def test_regions_outlast_a_change_of_method_only_with_a_covariate(tmp_path):
    data = heat().assign_coords(side=("lon", list("wwwee")))
    options = {"regions": "side", "covariate": "year", "quiet": True}
    pmdask.run(store(data, tmp_path / "a.zarr"), tmp_path / "out", method="pooled", **options)
    assert pmdask.update(tmp_path / "out", method="gev", quiet=True).sizes["region"] == 2
    assert "region" not in pmdask.update(tmp_path / "out", covariate="none", quiet=True).dims


def test_a_name_that_is_taken_is_refused_before_the_archive_is_read(tmp_path):
    source = store(heat().rename(lon="climate"), tmp_path / "heat.zarr")
    (source / "tx" / "0.0.0").write_bytes(b"This chunk would be refused if it were read.")
    with pytest.raises(pmdask.InputError, match="coordinate called climate"):
        pmdask.run(source, tmp_path / "out", covariate="year", quiet=True)


def test_a_failed_update_leaves_the_result(job):
    source, file, out = job
    before = pmdask.run(source, out, quiet=True).load()
    with pytest.raises(pmdask.InputError, match="no value for 1961–1969"):
        pmdask.update(out, covariate=table(COVARIATE.loc[1970:], file), quiet=True)
    assert_same(xr.open_zarr(out), before)


def test_a_further_climate_moves_no_level(job, cli):
    source, file, out = job
    pmdask.run(source, out, covariate=file, climate_values=1, quiet=True)
    assert "Levels moved at 0 sites" in cli("update", out, "--climate-values", "1,2")[1]


def test_a_lost_chunk_of_the_slope_is_damage(job):
    source, file, out = job
    pmdask.run(source, out, covariate=file, quiet=True)
    (out / "trend_slope" / "0.0").unlink()
    with pytest.raises(pmdask.InputError, match="trend_slope"):
        pmdask.rarity(out, 35.0)


def test_no_output_is_written_over_the_covariate(job, cli):
    source, file, out = job
    result, before = pmdask.run(source, out, covariate=file, quiet=True), file.read_text()
    for exported in (out, result):
        with pytest.raises(pmdask.InputError):
            pmdask.export(exported, file)
    assert cli("run", source, file, "--covariate", file, "--overwrite")[0] == 2
    assert file.read_text() == before


def test_a_job_file_finds_its_covariate(job, cli):
    source, file, out = job
    (config := out.with_name("job.toml")).write_text(
        f'source = "{source.name}"\nout = "{out.name}"\ncovariate = "{file.name}:gmst"\n'
        'climate_years = [1995, 2030]\ndesign_life = "2020:2030"\n'
    )
    assert cli("run", "--config", config)[0] == 0
    assert_same(xr.open_zarr(out), pmdask.return_levels(heat(), covariate=file, **CLIMATES))
