"""The shell workflows. Their `pmdask` commands run in this process, which is already warm."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmdask
from tests.synthetic import assert_same, rain, store

WORKFLOWS = Path(__file__).parents[2] / "workflows"
RELAY = """#!/bin/bash
{ printf '%s\\t' "$@"; echo; } >&"$ASK"
IFS= read -r -d '' status <&"$ANSWER"
IFS= read -r -d '' output <&"$ANSWER"
printf %s "$output"
exit "$status"
"""


@pytest.fixture
def workflow(cli, tmp_path):
    (tmp_path / "pmdask").write_text(RELAY)
    (tmp_path / "pmdask").chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(name, *words):
        (asked, ask), (answer, answering) = os.pipe(), os.pipe()
        script = subprocess.Popen(
            ["bash", WORKFLOWS / name / "run.sh", *words],
            env={**os.environ, "PATH": path, "ASK": str(ask), "ANSWER": str(answer)},
            pass_fds=(ask, answer),
        )
        os.close(ask)
        os.close(answer)
        commands = []
        with open(asked) as questions, open(answering, "w") as answers:
            for line in questions:
                commands.append(line.split("\t")[:-1])
                status, output, _ = cli(*commands[-1])
                print(status, output, sep="\0", end="\0", file=answers, flush=True)
        return script.wait(), commands

    return run


def test_hazard_map_goes_from_a_table_to_a_report(workflow, tmp_path):
    ids, chance = [f"G{n:02d}" for n in range(20)], np.random.default_rng(0)
    maxima = pd.DataFrame(chance.gumbel(50, 15, (45, 20)).round(1), range(1970, 2015), ids)
    maxima.to_csv(tmp_path / "gauges.csv", index_label="year")
    places = {"lat": chance.uniform(50, 52, 20), "lon": chance.uniform(5, 8, 20)}
    pd.DataFrame(places, ids).to_csv(tmp_path / "places.csv", index_label="station")
    words = (tmp_path / "gauges.csv", tmp_path / "places.csv", tmp_path / "the map")

    status, commands = workflow("hazard_map", *words)
    assert (status, [c[0] for c in commands]) == (0, ["ingest", "run", "backtest", "report"])
    levels = xr.open_zarr(words[2] / "levels.zarr")["return_level"].sel(return_period=100)
    assert np.median(levels.values) == pytest.approx(50 - 15 * np.log(-np.log(0.99)), rel=0.15)
    assert xr.open_zarr(words[2] / "backtest.zarr")["expected"].min() > 0
    assert "<html" in (words[2] / "report.html").read_text(encoding="utf-8")

    os.utime(words[0], (2**31, 2**31))
    assert workflow("hazard_map", *words) == (2, [])


@pytest.mark.parametrize("days", [["60"], []])
def test_reprocessing_takes_in_new_and_revised_values(workflow, tmp_path, days):
    final, source, out = rain(14), tmp_path / "rain.zarr", tmp_path / "levels.zarr"
    provisional = final.sel(time=slice("2002-12-20")).copy()
    provisional.loc["2002-11-05"] = 999
    store(provisional, source, {"time": 100})
    assert workflow("reprocess", source, out, *days, "--periods=10,100")[0] == 0
    assert xr.open_zarr(out)["top_value"].max() == 999

    store(final, source, {"time": 100})
    status, commands = workflow("reprocess", source, out, *days, "--periods=10,100")
    assert (status, commands[-1][0]) == (0, "update")
    assert commands[-1][4:] == (["--since", "2002-10-21"] if days else [])
    assert_same(xr.open_zarr(out), pmdask.run(source, tmp_path / "full.zarr", periods=[10, 100]))
