"""Each extra that the manual, the deployment files or a message names can be installed."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = [
    ROOT / "README.md",
    *ROOT.glob("docs/*.md"),
    *(file for file in ROOT.glob("deploy/**/*") if file.is_file()),
    *ROOT.glob("pmdask/**/*.py"),
]
_QUOTED = r"(?:`[\w-]+`(?:,?\s+(?:and\s+|or\s+)?)?)+"
MENTIONS = (
    r"""(?:pmdask|/src|[\s"']\.)\[([\w, -]+)\]""",
    rf"({_QUOTED})(?<=\s)extras?\b",
    rf"\bextras?\s+({_QUOTED})",
)


def extras_in(text):
    lists = (found for mention in MENTIONS for found in re.findall(mention, text))
    return {name for names in lists for name in re.findall(r"[\w-]+", names)} - {"and", "or"}


def test_each_way_of_naming_an_extra_is_found():
    text = 'pip install ".[a]" "/src[b,c]" pmdask[d]. The `e` extra; the extras `f`, `g` and `h`.'
    assert extras_in(text) == set("abcdefgh")


def test_every_extra_that_is_named_exists():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    named = {(file.name, extra) for file in FILES for extra in extras_in(file.read_text())}
    assert ("Containerfile", "s3") in named
    assert not [pair for pair in named if pair[1] not in project["optional-dependencies"]]
