import pytest
import xarray as xr
from matplotlib.image import imread

from workflows.paper.__main__ import main


def test_it_redraws_seven_figures_and_three_tables(client, tmp_path):
    assert main([str(tmp_path), "--trials", "400"]) == 0
    pictures = [imread(path) for path in tmp_path.glob("paper-figure-*.png")]
    assert len(pictures) == 7
    # Axes and text are grey, so any colour is a curve.
    assert all((picture[..., 0] != picture[..., 2]).sum() > 200 for picture in pictures)
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert "| 4096 | 8190.0000 | 5.5854 | 0.7430 | 0.1888 |" in tables
    assert "| 8 | 0.21429 | 0.024062 | 0.0071688 | 0.0027948 |" in tables
    assert "| 128 | 0.6 | 3.6 | 5.5 | 8 | -126 | 0.01 | 0.025 | 0.05 |" in tables
    study = xr.open_zarr(tmp_path / "studies-400" / "interpolated.zarr")
    assert float(study["delivered_ratio"].mean()) == pytest.approx(1, abs=0.1)


def test_bad_input_is_refused(tmp_path, capsys):
    (tmp_path / "file").write_text("kept")
    assert main([str(tmp_path / "file")]) == 2
    assert main([str(tmp_path / "out"), "--trials", "10"]) == 2
    assert "400 or more" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
