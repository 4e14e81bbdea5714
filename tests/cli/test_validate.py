import pytest
import xarray as xr

SMALL = ("--shape=-1,0.5", "--top", "7", "--trials", "2000")


def test_writes_and_prints_the_result(cli, tmp_path):
    status, table, errors = cli("validate", tmp_path / "out", *SMALL)
    assert status == 0
    assert "warning" not in errors
    result = xr.open_zarr(tmp_path / "out")
    for name in ("delivered_ratio", "standard_error", "level_ratio"):
        assert result[name].sizes == {"predictor": 1, "shape": 2, "top": 1, "ratio": 2}
        assert f"{result[name].values.flat[-1]:.4g}" in table.splitlines()[-1]


def test_another_study_is_replaced_only_on_request(cli, tmp_path):
    out = tmp_path / "out"
    first = cli("validate", out, *SMALL)[1]
    assert cli("validate", out, *SMALL)[:2] == (0, first)
    status, _, errors = cli("validate", out, *SMALL, "--seed", 1)
    assert (status, "--overwrite" in errors) == (2, True)
    assert cli("validate", out, *SMALL, "--seed", 1, "--overwrite", "--quiet") == (0, "", "")
    assert cli("validate", out, *SMALL, "--seed", 1)[1] != first


def test_a_dry_run_warns_of_too_few_trials_and_writes_nothing(cli, tmp_path):
    status, plan, errors = cli("validate", tmp_path / "out", *SMALL, "--ratio", 512, "--dry-run")
    assert (status, "2 cases" in plan, "--trials 51200" in errors) == (0, True, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--predictor best", "no predictor 'best'"),
        ("--predictor heavy --ratio 0.5", "only extrapolates"),
        ("--predictor heavy-moderated --top 64", "at most 63"),
        ("--dist nonesuch", "no distribution"),
        ("--top 64", "pmdask calibrate"),
        ("--top 2", "--top"),
        ("--size 10", "has no top 15"),
        ("--ratio 5000", "4096"),
        ("--ratio 0.01", "below the smallest"),
        ("--shape 1:0", "rising range"),
        ("--shape nan", "--shape"),
        ("--trials 0", "--trials"),
        ("--exponents nowhere", "pmdask calibrate"),
    ],
)
def test_bad_input_names_its_cause(cli, tmp_path, words, cause):
    status, _, errors = cli("validate", tmp_path / "out", *words.split())
    assert status == 2
    assert cause in errors
    assert not list(tmp_path.iterdir())
