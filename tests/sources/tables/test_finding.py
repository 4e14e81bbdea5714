"""`run` takes whatever `ingest` takes, and leaves grids alone. All tables here are synthetic."""

import gzip
import shutil
from pathlib import Path

import fsspec
import pytest

import pmdask
from pmdask.errors import InputError, PmdaskWarning
from pmdask.sources.kinds import find_source
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.source import TableSource

CASES = Path(__file__).parents[2] / "cases"
PEAKS = "year,flow\n" + "".join(f"{1980 + n},{n * n + 5}\n" for n in range(20))
GRIB = b"GRIB\0\0\0\x02" + bytes(40)


def tables_of(source, **options):
    found = find_source(source, TableOptions.parse(**options), None)
    return [file.name for file in found.locations()] if isinstance(found, TableSource) else None


@pytest.mark.parametrize("name", ["gauge", "gauge.q", "gauge.gz"])
def test_a_table_of_any_name(save, name):
    path = save(gzip.compress(PEAKS.encode()) if name.endswith("gz") else PEAKS, name)
    for source in (path, [path], path.parent, path.parent / "g*"):
        assert tables_of(source) == [name]


def test_levels_from_a_file_with_no_suffix(save):
    assert pmdask.return_levels(save(PEAKS, "gauge"), [10]).top_value.max() == 19 * 19 + 5


def test_tables_behind_a_url(tmp_path):
    folder = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").pipe({f"{folder}/a": PEAKS.encode(), f"{folder}/README": b"1 2"})
    for source in (f"{folder}/a", f"{folder}/*", folder):
        assert tables_of(source) == ["a"]


def test_an_agency_file_joins_named_tables_and_other_text_does_not(save):
    folder = save(PEAKS, "a.csv").parent
    save(PEAKS, "a.bak")
    shutil.copy(CASES / "tables" / "99001.AM", folder)
    assert tables_of(folder) == ["99001.AM", "a.csv"]


def test_a_grid_makes_a_folder_gridded(save):
    assert tables_of(CASES / "grids" / "text_file_in_the_folder") is None
    folder = save(PEAKS, "list.txt").parent
    save(GRIB, "fields")
    assert tables_of(folder) is None
    assert tables_of(folder / "*") is None
    assert tables_of(folder, layout="long") == ["list.txt"]


def test_tables_that_outnumber_the_grids_are_not_passed_over_in_silence(save):
    for name in ("a.csv", "b.csv", "levels.nc"):
        folder = save(PEAKS, name).parent
    with pytest.warns(PmdaskWarning, match=r"levels\.nc, so its 2 tables are passed over"):
        assert tables_of(folder) is None


def test_content_outweighs_a_name_and_format_outweighs_both(save):
    assert tables_of(save(GRIB, "fields.dat")) is None
    assert tables_of(save(bytes(range(256)), "junk")) is None
    assert tables_of(save("", "odd.nc"), format="ghcn") == ["odd.nc"]


def test_files_that_are_passed_over_are_counted_once(save, tmp_path):
    for name in ("a.csv", "README.md", "LICENSE", "b.old", "map.pdf"):
        folder = save(PEAKS, name).parent
    with pytest.warns(PmdaskWarning) as caught:
        pmdask.ingest(folder, tmp_path / "out", quiet=True)
    assert [str(warning.message).split(". ")[0] for warning in caught] == [
        "2 files were passed over: 'b.old', 'map.pdf'"
    ]


def test_the_lines_of_an_agency_file_are_not_skipped(tmp_path):
    with pytest.raises(InputError, match="Leave out `skip_lines`"):
        pmdask.ingest(CASES / "tables" / "99001.AM", tmp_path / "out", skip_lines=2)


def test_agency_files_in_subfolders_are_read_if_the_folder_has_no_data(save, tmp_path):
    for number, folder in enumerate(["suitable-for-qmed", "suitable-for-neither"]):
        text = f"[STATION NUMBER]\n{number}\n[END]\n[AM Values]\n25 Feb 1991, 5.5\n[END]\n"
        root = save(text, f"{folder}/{number}.AM").parents[1]
    save(PEAKS, "suitable-for-qmed/other.csv")
    assert tables_of(root) == ["1.AM", "0.AM"]
    with pytest.warns(PmdaskWarning) as caught:
        pmdask.ingest(root, tmp_path / "out.zarr")
    assert "'suitable-for-qmed' were read. The NRFA does not trust" in str(caught[0].message)
    assert "1 file was passed over" in str(caught[1].message)
    save(PEAKS, "own.csv")
    assert tables_of(root) == ["own.csv"]
