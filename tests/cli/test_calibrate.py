import numpy as np
import pytest
import xarray as xr

from pmdask.errors import InputError
from pmdask.methods.exponents import read_exponents
from pmdask.theory.exponents import moderating_exponents


def test_calibrated_exponents_beat_the_papers_and_can_be_used(cli, tmp_path):
    out = tmp_path / "exponents"
    status, table, _ = cli("calibrate", out, "--top", 3, "--trials", 16_384)
    assert (status, len(table.splitlines())) == (0, 14)
    found = xr.open_zarr(out).load().squeeze()
    assert (found.worst_error <= found.paper_worst_error).all()
    row = found.sel(ratio=128)
    assert moderating_exponents(3, 128, read_exponents(out)) == (row.A, row.B)

    def error_in_validation(name, *words):
        cli("validate", tmp_path / name, "--top", 3, "--shape", 4, "--ratio", 128, *words)
        return abs(np.log(xr.open_zarr(tmp_path / name).delivered_ratio.values.item()))

    assert error_in_validation("calibrated", "--exponents", out) < error_in_validation("paper")
    with pytest.raises(InputError, match=r"not a complete result of `pmdask.calibrate`"):
        read_exponents(tmp_path / "paper")


@pytest.mark.parametrize("words", [(), ("--top", "2"), ("--top", "100:128"), ("--top", "5.5")])
def test_bad_tops_are_refused(cli, tmp_path, words):
    status, _, errors = cli("calibrate", tmp_path / "out", *words)
    assert (status, "--top" in errors) == (2, True)


def test_a_dry_run_writes_nothing(cli, tmp_path):
    status, plan, _ = cli("calibrate", tmp_path / "out", "--top", "32:127", "--dry-run")
    assert (status, "96 tasks" in plan, list(tmp_path.iterdir())) == (0, True, [])
