"""Job files as editors save them, and fixed choices in any letter case. All are synthetic."""

import pytest

from pmdask.cli import commands
from pmdask.common.jobfile import read_toml
from pmdask.errors import InputError, PmdaskWarning
from pmdask.options import Options
from pmdask.sources.tables.options import TableOptions
from pmdask.validation.options import ValidationOptions

WORDS = [("cp1251", "осадки"), ("gbk", "降水"), ("cp949", "강수량"), ("cp932", "降水量")]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "job.toml").write_bytes(content)
        return tmp_path / "job.toml"

    return save


@pytest.mark.parametrize(("encoding", "word"), [*WORDS, ("gbk", "雨"), ("cp1250", "Łódź")])
def test_a_setting_in_a_code_page_is_refused_by_name(saved, encoding, word):
    with pytest.raises(InputError, match=rf"line 2 .*{encoding} \('{word}'\).*as UTF-8"):
        read_toml(saved(f'top = 7\nout = "{word}.zarr"'.encode(encoding)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("encoding", "word"), WORDS)
def test_comments_may_be_in_any_encoding(saved, encoding, word):
    content = 'out = "#é.zarr"'.encode() + f" # {word}".encode(encoding)
    assert read_toml(saved(content)) == {"out": "#é.zarr"}


@pytest.mark.parametrize("word", ["precipitação", "°C", "m³/s", "Pääjärvi"])
def test_western_text_is_read_with_a_warning(saved, word):
    with pytest.warns(PmdaskWarning, match="Windows-1252"):
        assert read_toml(saved(f'var = "{word}"'.encode("cp1252"))) == {"var": word}


def test_letter_case_does_not_matter_in_choices():
    typed = Options.parse(method="GEV", sample="Annual", accumulate="MEAN")
    assert typed == Options.parse(method="gev", sample="annual", accumulate="mean")
    assert TableOptions.parse(date_order="DMY").date_order == "dmy"
    assert ValidationOptions.parse(predictor="McRobie,Heavy").predictor == ("mcrobie", "heavy")


def test_free_text_keeps_its_case():
    assert Options.parse(var="Annual").var == "Annual"


@pytest.mark.parametrize(("mask", "is_file"), [("basin.geojson", True), ("land", False)])
def test_a_part_is_chosen_in_a_job_file(saved, monkeypatch, mask, is_file):
    job = saved(f'mask = "{mask}"\nbbox = [-11, 49, 2, 61]\n[select]\nmember = [1, 2]'.encode())
    job.with_name("basin.geojson").write_text("{}")
    parsed = []
    monkeypatch.setattr(commands, "run_with", lambda *_, **o: parsed.append(Options.parse(**o)))
    monkeypatch.setattr(commands.printing, "print_outcome", lambda *_, **__: None)
    commands.run(["in", "out"], str(job))
    assert parsed[0].mask == (str(job.with_name(mask)) if is_file else mask)
    assert parsed[0].bbox == (-11, 49, 2, 61)
    assert parsed[0].select == {"member": "1,2"}
