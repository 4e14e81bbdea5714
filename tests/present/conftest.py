import warnings
from functools import cache
from types import SimpleNamespace

import pytest

import pmdask
from tests.present.layouts import LAYOUTS, OPTIONS


@pytest.fixture(scope="session")
def made(client, tmp_path_factory):
    """The result of a layout, which is computed once for all the tests."""

    @cache
    def make(layout, **options):
        folder = tmp_path_factory.mktemp(layout)
        archive, *degrees = LAYOUTS[layout]()
        source, path = folder / "archive.nc", folder / "levels.zarr"
        archive.to_netcdf(source)
        options = {"periods": [10, 100], "quiet": True, **OPTIONS.get(layout, {}), **options}
        with warnings.catch_warnings(action="ignore", category=pmdask.PmdaskWarning):
            result = pmdask.run(source, path, **options).load()
        lat, lon = degrees or (None, None)
        return SimpleNamespace(
            archive=archive, source=source, path=path, result=result, lat=lat, lon=lon
        )

    return make


@pytest.fixture(scope="session")
def backtest(made):
    from pmdask.validation.backtest import backtest

    site = made("descending")
    path = site.path.with_name("backtest.zarr")
    backtest(
        site.source, path, method="mcrobie,gev", train=15, repeats=1, periods=[5, 20], quiet=True
    )
    return path
