# ruff: noqa: F401, F811
import pandas as pd

from tests.storage.test_s3 import SECRET, bucket, command, options, s3


def test_a_result_on_s3_is_shown_and_exported(command, s3, bucket, made, tmp_path):
    grid, out = made("descending"), f"{bucket}/out.zarr"
    s3.put(f"{grid.path}/", out, recursive=True)
    assert command("plot", out, tmp_path / "map.png", "-T", 10, "--dpi", 30)[0] == 0
    assert command("report", out, f"{bucket}/report.html")[0] == 0
    assert SECRET.encode() not in s3.cat(f"{bucket}/report.html")
    assert command("export", out, f"{bucket}/levels.csv", "-T", 10)[0] == 0
    with s3.open(f"{bucket}/levels.csv") as file:
        levels = pd.read_csv(file).return_level
    assert abs(levels - grid.result.return_level.values[0].ravel()).max() < 1e-9
    assert command("export", out, f"{out}/levels.csv")[0] == 2
