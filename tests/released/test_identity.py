"""A job's identity is typed, so that a later release can add an option."""

import json

import pytest

import pmdask
from pmdask.storage.location import Location
from pmdask.storage.manifest import Manifest
from tests.synthetic import rain, store


@pytest.fixture
def stored_options(tmp_path, cli):
    """Run a job, and give a function that edits its options as another release stored them."""
    cli("run", store(rain(), tmp_path / "a.zarr"), tmp_path / "out")

    def edit(change):
        file = tmp_path / "out/summary/.zattrs"
        state = json.loads(json.loads(file.read_text())["state"])
        change(state["job"]["options"])
        file.write_text(json.dumps({"state": json.dumps(state)}))
        out = Location.of(tmp_path / "out")
        for name, content in Manifest.of_folder(out).own_files().items():
            (out / name).write(content)

    return edit


def test_a_missing_option_takes_its_default(stored_options, tmp_path, cli):
    stored_options(lambda options: options.pop("min_years"))
    words = ["run", tmp_path / "a.zarr", tmp_path / "out"]
    assert cli(*words)[1].startswith("Nothing to do")
    assert cli("update", tmp_path / "out")[1].startswith("Nothing to do")
    assert "its min_years is 10, not 11" in cli(*words, "--min-years=11")[2]


def test_an_option_from_a_later_release_is_not_ignored(stored_options, tmp_path):
    stored_options(lambda options: options.update(not_yet_invented=1))
    with pytest.raises(pmdask.InputError, match=r"not_yet_invented\. Upgrade"):
        pmdask.update(tmp_path / "out")


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_a_study_of_samples_does_not_pass_for_one_of_regions(tmp_path, client):
    options = {"predictor": "gev", "shape": 0, "top": 7, "size": 63, "trials": 50, "quiet": True}
    pmdask.validate(tmp_path / "out", **options)
    with pytest.raises(pmdask.InputError, match="another validation"):
        pmdask.validate(tmp_path / "out", spread=0.07, **options)
