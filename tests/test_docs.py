"""The manual's commands and code run, its links lead somewhere, and the examples work."""

import doctest
import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

from pmdask.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
#: `.ci` runs the installation and the tests, and the workflows have tests of their own.
RUN_ELSEWHERE = ("python3 -m venv", "bash .ci/", "python -m workflows.", "python -m tests.")


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def demo(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("docs") / "pmdask-demo"
    assert main(["demo", str(folder)]) == 0
    return folder


@pytest.fixture
def home(tmp_path, monkeypatch, demo):
    """A user's folder, in which the demo has been run."""
    shutil.copytree(demo, tmp_path / demo.name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_commands_and_code(page, home, cli, request):
    if page.name == "tutorial.md":
        for file in request.getfixturevalue("data").glob("*/*"):
            (home / file.name).symlink_to(file)
    names = {}
    for language, text in blocks(page):
        if text.startswith(">>>"):
            transcript = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert not runner.run(transcript, clear_globs=False).failed
            names = transcript.globs
            continue
        if language == "python":
            exec(text, names)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            if line.startswith("pmdask ") and line != "pmdask demo":
                exit_status, _, error = cli(*shlex.split(line, comments=True)[1:])
                assert exit_status == 0, f"{line}\n{error}"
            elif not line.startswith(("pmdask demo", *RUN_ELSEWHERE)):
                subprocess.run(line, shell=True, check=True)


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "deploy/README.md"]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in anchors, f"{page.name} links to {file}#{anchor}"
    readme = PAGES[0].read_text()
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.name)
def test_examples(script, tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script))
    result = names["result"] if "result" in names else names["levels"]
    assert (result["return_level"] > 0).all()


def test_the_example_job_file(home, cli):
    shutil.copy(ROOT / "examples/job.toml", home)
    assert cli("run", "--config", "job.toml")[0] == 0
    assert xr.open_zarr("water-years.zarr").sizes["duration"] == 2
