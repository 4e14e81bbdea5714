"""Each command is a function with the same options, and Python's messages speak Python."""

import argparse
import inspect
import re

import numpy as np
import pytest

import pmdask
from pmdask.cli import arguments
from pmdask.cli.main import COMMANDS
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import for_python, for_terminal
from pmdask.options import Options
from pmdask.pipeline.options import OutputOptions
from pmdask.present.options import PlotOptions
from pmdask.sources.tables.options import TableOptions
from pmdask.validation.options import BacktestOptions, CalibrationOptions, ValidationOptions
from tests.synthetic import rain

FUNCTIONS = {c: pmdask.plot.save if c == "plot" else getattr(pmdask, c) for c in COMMANDS}
ONLY_ON_THE_COMMAND_LINE = {
    "run": {"paths", "config"},
    "info": {"json"},
    **{name: {"quiet", "overwrite"} for name in ("point", "plot", "report", "export")},
}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_is_a_keyword(command):
    getattr(arguments, command)(parser := argparse.ArgumentParser(add_help=False))
    flags = {action.dest for action in parser._actions}
    keywords = inspect.signature(FUNCTIONS[command]).parameters
    assert flags - set(keywords) == ONLY_ON_THE_COMMAND_LINE.get(command, set())


@pytest.mark.parametrize("function", [*FUNCTIONS.values(), pmdask.return_levels, pmdask.predict])
def test_each_keyword_is_spelled_out_typed_and_documented(function):
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert parameter.annotation is not parameter.empty
        assert re.search(rf"^{name}\n    \S", function.__doc__, re.MULTILINE), name
    assert not re.findall(r"--[a-z]+", function.__doc__)


@pytest.mark.parametrize(
    ("function", "models"),
    [
        (pmdask.run, [Options, TableOptions, OutputOptions, ClusterOptions]),
        (pmdask.return_levels, [Options]),
        (pmdask.backtest, [Options, BacktestOptions, TableOptions, OutputOptions, ClusterOptions]),
        (pmdask.validate, [ValidationOptions, OutputOptions, ClusterOptions]),
        (pmdask.calibrate, [CalibrationOptions, OutputOptions, ClusterOptions]),
        (pmdask.ingest, [TableOptions, OutputOptions]),
        (pmdask.plot.save, [PlotOptions]),
    ],
)
def test_a_keyword_has_the_default_of_its_flag(function, models):
    defaults = {name: f.default for model in models for name, f in model.model_fields.items()}
    for name, parameter in inspect.signature(function).parameters.items():
        if name in defaults and parameter.default is not None:
            assert parameter.default == defaults[name], name


def test_the_released_path_of_backtest():
    from pmdask.validation.backtest import backtest

    assert backtest is pmdask.backtest


DATA = rain()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pmdask.return_levels(DATA, min_year=3), "Did you mean 'min_years'"),
        (lambda: pmdask.return_levels(DATA, method="poled"), "`method`.*Did you mean 'pooled'"),
        (lambda: pmdask.return_levels(DATA, year_start=13), "`year_start` cannot be 13"),
        (lambda: pmdask.return_levels(DATA, separation="3D"), "needs `sample='peaks'`"),
        (lambda: pmdask.return_levels(DATA, combine="lats"), "Did you mean 'lat'"),
        (lambda: pmdask.return_levels(DATA.to_dataset(), var="prr"), "Did you mean 'pr'"),
        (lambda: pmdask.return_levels(DATA.values), "type ndarray"),
        (lambda: pmdask.return_levels(DATA.astype(str)), "not real numbers"),
        (lambda: pmdask.return_levels(DATA, regions=DATA.lat[:1].drop_vars("lat")), "does not fit"),
        (lambda: pmdask.run(DATA), "missing a required argument: 'out'"),
        (lambda: pmdask.run(DATA, 7), "`out` must be a path"),
        (lambda: pmdask.run([], "out"), "type list"),
        (lambda: pmdask.run(DATA, "out", skip_lines=2), "`skip_lines` is only for tables"),
        (lambda: pmdask.update("out", minima=True), "cannot change `minima=True`"),
        (lambda: pmdask.backtest(DATA, "out", separation="3D"), "no meaning in a backtest"),
        (lambda: pmdask.validate("out", predictor="heavvy"), "Did you mean 'heavy'"),
        (lambda: pmdask.calibrate("out"), "`top` is required"),
        (lambda: pmdask.ingest(DATA, "out"), "`tables` must be a path"),
        (lambda: pmdask.info(None), "type NoneType"),
        (lambda: pmdask.export(3, "out.csv"), "not int"),
        (lambda: pmdask.plot.level_map(pmdask.return_levels(DATA), 7), "Give `period` some of"),
        (lambda: pmdask.plot.level_map(pmdask.return_levels(DATA), 5, ax="x"), "`ax` must be"),
        (lambda: pmdask.export(pmdask.return_levels(DATA).isel(lat=[]), "a.csv"), "lat is empty"),
        (lambda: pmdask.rarity(pmdask.return_levels(DATA).isel(lat=[]), 9), "lat is empty"),
        (lambda: pmdask.return_levels(DATA, dim="time"), "Did you mean 'time'"),
        (
            lambda: pmdask.return_levels(DATA, exponents=DATA),
            "`exponents` cannot be this DataArray",
        ),
        (lambda: pmdask.predict(np.arange(9), 10, axes=0), "Did you mean 'axis'"),
    ],
)
def test_bad_input_is_an_input_error_that_names_keywords(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pmdask.InputError, match=message) as raised:
        call()
    assert "--" not in str(raised.value)
    assert list(tmp_path.iterdir()) == []


def test_one_message_is_spelled_for_both():
    written = "Use `--months 6,7,8` and `--overwrite`, or `pmdask update OUT --top 7`."
    assert for_python(written) == (
        "Use `months=[6, 7, 8]` and `overwrite=True`, or `pmdask.update(OUT, top=7)`."
    )
    assert for_terminal(written) == (
        "Use --months 6,7,8 and --overwrite, or `pmdask update OUT --top 7`."
    )


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_released_keyword_names_still_work(tmp_path, client):
    DATA.to_netcdf(tmp_path / "a.nc")
    pmdask.run(source=tmp_path / "a.nc", out=tmp_path / "out", quiet=True)
    assert pmdask.rarity(out=tmp_path / "out", values=40).return_period.notnull().all()
    assert "return_level" in pmdask.update(out=tmp_path / "out", overwrite=True, minima=None)
