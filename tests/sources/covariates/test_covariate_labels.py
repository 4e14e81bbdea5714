from pathlib import Path

import pandas as pd
import pytest

from pmdask.common.jobfile import read_job_file
from pmdask.errors import InputError
from pmdask.sources.covariates.labels import names_a_file, split_column
from pmdask.sources.covariates.reading import PYTHON_DATA, covariate_label, covariate_location


@pytest.mark.parametrize(
    "text",
    ["year", "none", "gmst", PYTHON_DATA, "s3://b/a.csv:JJA", "https://me:pw@host:81/a.csv?sig=1"],
)
def test_words_and_urls_stay(text):
    assert covariate_label(text) == text


@pytest.mark.parametrize("given", ["a.csv", "a.csv:J-D", "a.nc:x", "a.csv:m//s", "b/a", Path("a")])
def test_files_become_absolute(tmp_path, monkeypatch, given):
    monkeypatch.chdir(tmp_path)
    assert covariate_label(given) == f"{tmp_path}/{given}"


def test_a_column_moves_before_a_query():
    assert covariate_label("https://host/a.csv:JJA?sig=1") == "https://host/a.csv:JJA?sig=1"


def test_python_data_has_one_label():
    assert covariate_label(pd.Series([1.0])) == PYTHON_DATA


@pytest.mark.parametrize("given", [3, [1.0, 2.0], pd.DataFrame(), "", None])
def test_anything_else_is_refused(given):
    with pytest.raises(InputError, match="covariate"):
        covariate_label(given)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("/no/a.csv:ratio a:b", ("/no/a.csv", "ratio a:b")),
        ("/no/12:00/a.csv", ("/no/12:00/a.csv", None)),
        ("/no/12:00.csv", ("/no/12:00.csv", None)),
        ("/no/store:gmst", ("/no/store", "gmst")),
        ("https://me:pw@host:81/a", ("https://me:pw@host:81/a", None)),
        ("https://host:81/a.csv:JJA?t=10:30", ("https://host:81/a.csv?t=10:30", "JJA")),
        ("https://host/a.csv?token=a:b", ("https://host/a.csv?token=a:b", None)),
    ],
)
def test_the_column_is_told_from_other_colons(text, parts):
    assert split_column(text) == parts


def test_a_file_has_a_location(tmp_path):
    assert covariate_location(f"{tmp_path}/a.csv:JJA", None).url == f"{tmp_path}/a.csv"


@pytest.mark.parametrize("label", ["year", "none", "gmst", PYTHON_DATA])
def test_other_labels_have_no_location(label):
    assert covariate_location(label, None) is None


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((word, word) for word in ("year", "none", "gmst", "s3://b/a.csv:x")),
        *((path, f"FOLDER/{path}") for path in ("a.csv", "b/a.nc:gmst", "gmst.data")),
    ],
)
def test_a_job_file_s_covariate_lies_beside_it(tmp_path, written, meant):
    (tmp_path / "gmst.data").touch()
    (tmp_path / "job.toml").write_text(f'covariate = "{written}"')
    job = read_job_file(f"{tmp_path}/job.toml", (), {"covariate": names_a_file})
    assert job == {"covariate": meant.replace("FOLDER", str(tmp_path))}
