from matplotlib.image import imread

from workflows import method_comparison, pooled_simulations


def test_the_simulations_print_a_row_for_each_setting(client, tmp_path, capsys, monkeypatch):
    two = {name: pooled_simulations.SETTINGS[name] for name in ("30 years", "correlation 0.5")}
    monkeypatch.setattr(pooled_simulations, "SETTINGS", two)
    pooled_simulations.main([str(tmp_path), "--quick"])
    table = capsys.readouterr().out
    assert table.count("| 0.15 |") == 4
    assert "nan" not in table


def test_the_comparison_draws_its_pictures(client, data, tmp_path, capsys):
    method_comparison.main([str(data / "stations"), str(tmp_path), "--quick"])
    assert "| rain | 512 |" in capsys.readouterr().out
    for name in ("maps", "scores"):
        picture = imread(tmp_path / f"methods-{name}.png")
        assert (picture[..., 0] != picture[..., 2]).sum() > 1000
