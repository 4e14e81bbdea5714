import gzip
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmdask
from pmdask.common import limits
from pmdask.common.jobfile import read_toml, read_yaml
from pmdask.errors import InputError
from pmdask.sources.tables import delimited, parquet
from tests.limits import absurd
from tests.synthetic import rain, store

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    words = [sys.executable, "-m", absurd.__name__, tmp_path_factory.mktemp("absurd")]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_each_absurd_job_is_refused_with_its_size_in_2_gb(outcomes):
    for name, (_, words) in absurd.QUICK.items():
        assert outcomes[name].startswith("refused: "), name
        assert words in outcomes[name], name
        assert len(outcomes[name]) < 1000, name


def test_the_manual_lists_every_limit():
    page = (ROOT / "docs/limits.md").read_text()
    rows = re.findall(r"^\| ([\d,]+) \| ([^|]+) \|", page, re.MULTILINE)
    stated = [value for value in vars(limits).values() if isinstance(value, limits.Limit)]
    assert sorted(rows) == sorted((f"{limit.most:,}", limit.things) for limit in stated)
    assert f"more than {limits.SPARSE_CELLS:,} cells" in page
    assert f"more than {limits.CROWDED_VALUES:,} values" in page


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [((85 * 8766, 721, 1440), (1, 721, 1440)), ((100, 21600, 43200), (100, 100, 100))],
    ids=["ERA5", "1 km"],
)
def test_the_largest_real_archives_are_within_the_limits(tmp_path, monkeypatch, shape, chunks):
    monkeypatch.chdir(tmp_path)
    described = pmdask.info(absurd.declared(shape, chunks))
    assert described["variables"]["pr"]["sites"] == shape[1] * shape[2]


@pytest.fixture
def lower(monkeypatch):
    """Lower a limit, and shrink the blocks in which tables are read."""
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 1000)
    monkeypatch.setattr(parquet, "BLOCK_CELLS", 300)
    return lambda name, most: monkeypatch.setattr(
        limits, name, getattr(limits, name)._replace(most=most)
    )


@pytest.mark.parametrize("line", ["", "A,,", "station,date,rain", "# note", "A,2000-01-04,0"])
def test_repeats_are_refused_only_in_an_unbroken_run(tmp_path, lower, line):
    lower("REPEATED_LINES", 3000)
    table, head, run = tmp_path / "t.csv", absurd.HEAD.decode() + "A,2000-01-04,0\n", f"{line}\n"
    head += "".join(f"B,{np.datetime64('2000-01-01') + n},1\n" for n in range(600))
    table.write_text(head + "".join(run * 2000 + f"A,2001-01-0{n},5\n" for n in range(1, 6)))
    options = {"duplicates": "merge", "quiet": True}
    assert pmdask.ingest(table, tmp_path / "a", **options)["rain"].count() == 609
    table.write_text(head + run * 10_000)
    with pytest.raises(InputError, match="repeated lines in a row"):
        pmdask.ingest(table, tmp_path / "b", **options)


def test_long_blank_lines_are_counted_by_their_characters(tmp_path, lower):
    lower("REPEATED_CHARACTERS", 10**6)
    (tmp_path / "t.csv").write_bytes(absurd.HEAD + (b" " * 10**5 + b"\n") * 20)
    with pytest.raises(InputError, match="characters of blank"):
        pmdask.ingest(tmp_path / "t.csv", tmp_path / "out")


def test_empty_parquet_rows_are_counted(tmp_path, lower):
    lower("REPEATED_LINES", 1000)
    frame = pd.DataFrame({"year": pd.array([2000, 2001, 2002], "Int64"), "rain": [1.5, 2.5, 3.5]})
    frame.reindex(range(2000)).to_parquet(tmp_path / "t.parquet", index=False)
    with pytest.raises(InputError, match="repeated lines in a row"):
        pmdask.ingest(tmp_path / "t.parquet", tmp_path / "out")


def test_a_table_full_of_duplicates_is_not_read_to_its_end(tmp_path, lower, monkeypatch):
    monkeypatch.setattr(limits, "CROWDED_VALUES", 500)
    table = tmp_path / "t.csv"
    table.write_text("year,rain\n" + "".join(f"{1990 + n % 20},{n}\n" for n in range(5000)))
    with pytest.raises(InputError, match=r"at least \d{3} values for at most"):
        pmdask.ingest(table, tmp_path / "out")
    assert pmdask.ingest(table, tmp_path / "out", duplicates="max")["rain"].max() == 4999


def test_a_dry_table_is_read_however_well_it_compresses(tmp_path, lower):
    lower("REPEATED_LINES", 0)
    days = np.arange("2000-01-01", "2000-04-01", dtype="M8[D]")
    text = ",".join(["date", *(f"S{n}" for n in range(1000))]) + "\n"
    text += "".join(f"{day}{',0.0' * 1000}\n" for day in days)
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(text.encode()))
    assert pmdask.ingest(tmp_path / "t.csv.gz", tmp_path / "out")["value"].count() == 91_000


def test_a_gzip_chunk_cannot_swell_past_its_size(tmp_path):
    from zarr.codecs import GzipCodec

    source = store(rain(), tmp_path / "a", {"time": 5000}, zarr_format=3, compressors=GzipCodec())
    (source / "pr/c/0/0/0").write_bytes(gzip.compress(bytes(10**7)))
    with pytest.raises(InputError, match="Unable to fit"):
        pmdask.return_levels(source)


@pytest.mark.parametrize(("name", "file"), [("MAPS", "a.png"), ("BANDS", "a.tif")])
def test_a_picture_or_a_geotiff_of_too_many_periods_is_refused(tmp_path, lower, name, file):
    from pmdask.api.plot import save

    lower(name, 2)
    write = save if name == "MAPS" else pmdask.export
    with pytest.raises(InputError, match=r"3 (maps|bands)"):
        write(pmdask.return_levels(rain(), [2, 5, 10]), tmp_path / file)


def test_ordinary_aliases_and_blank_lines_are_read(tmp_path):
    (tmp_path / "c.yaml").write_text("a: &shared {x: 1}\nb: {<<: *shared, y: 2}\n")
    assert read_yaml(tmp_path / "c.yaml")["b"] == {"x": 1, "y": 2}
    (tmp_path / "j.toml").write_text("\n" * 300_000 + "\xa0\n# note\ntop\xa0= 7\n")
    assert read_toml(tmp_path / "j.toml") == {"top": 7}


def test_a_cell_may_have_any_number_of_values_if_its_largest_is_wanted(
    tmp_path, lower, monkeypatch
):
    lower("VALUES_PER_CELL", 10)
    monkeypatch.setattr(limits, "CROWDED_VALUES", 100)
    rows = (f"{year},{reading}\n" for year in range(1990, 2000) for reading in range(500))
    (table := tmp_path / "t.csv").write_text("year,level\n" + "".join(rows))
    archive = pmdask.ingest(table, tmp_path / "a", duplicates="max", quiet=True)
    assert (archive["level"] == 499).all()
    with pytest.raises(InputError, match="values for each station and time"):
        pmdask.ingest(table, tmp_path / "b", duplicates="merge")


def test_too_many_times_are_refused_soon_after_the_limit(tmp_path, lower):
    lower("TIMES", 5000)
    times = pd.date_range("2000", periods=20_000, freq="s")
    pd.DataFrame({"time": times, "rain": 1.0}).to_parquet(tmp_path / "t.parquet", index=False)
    with pytest.raises(InputError, match="different times") as refusal:
        pmdask.ingest(tmp_path / "t.parquet", tmp_path / "out")
    counted = int(re.search(r"make ([\d,]+)", str(refusal.value))[1].replace(",", ""))
    assert 5000 < counted < 6500
