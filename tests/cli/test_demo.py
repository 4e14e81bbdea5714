import xarray as xr
from PIL import Image


def test_the_demo_runs_again_and_keeps_the_users_picture(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "pmdask-demo").mkdir()
    (folder / "maps.png").write_text("mine")
    first, second = cli("demo"), cli("demo", "--workers", 1)
    assert first[:2] == second[:2] == (0, first[1])
    assert "pmdask-demo/maps-2.png" in first[1]
    assert (folder / "maps.png").read_text() == "mine"
    assert Image.open(folder / "maps-2.png").width > 1000
    result = xr.open_zarr(folder / "levels.zarr")
    assert "synthetic" in result.attrs["title"]
    assert 0.3 < result.return_level.notnull().mean() < 0.9


def test_the_demo_refuses_a_folder_that_has_its_names(cli, tmp_path):
    (tmp_path / "levels.zarr").write_text("mine")
    exit_status, _, errors = cli("demo", tmp_path)
    assert (exit_status, [path.name for path in tmp_path.iterdir()]) == (2, ["levels.zarr"])
    assert "another folder" in errors
