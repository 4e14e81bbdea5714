"""What is refused, what is warned of, and what a run without a covariate says of a trend."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr

import pmdask
from pmdask.extremes.sample import Sample
from pmdask.methods.samples import draws_from_samples
from pmdask.model.climate.notice import survey_trend, trend_notice
from pmdask.model.estimator import Estimator
from pmdask.options import Options
from pmdask.sources.xarray_data import XarraySource
from tests.climate.regions import YEARS, daily_heat, heat, warming

REFUSALS = {
    "no value for 1961–1964, 2000, where": {"covariate": warming().loc[1965:].drop_sel(year=2000)},
    "no value for 1961–2020: it runs from 1800 to 1850": {"covariate": warming(range(1800, 1851))},
    "constant from 1961 to 2020": {"covariate": 0 * warming() + 0.1},
    "needs 2050, which the covariate lacks": {"covariate": warming(), "climate_years": 2050},
    "needs 2021–2030, which the covariate lacks": {
        "covariate": warming(),
        "design_life": "2010:2030",
    },
    "the earlier first": {"covariate": "year", "design_life": "2080:2030"},
    "such as 2030:2080": {"covariate": "year", "design_life": "2030"},
    "past the limit of 1,000": {"covariate": "year", "design_life": "0:5000"},
    "`trend` needs a covariate": {"trend": "scale"},
    "`climate_years` needs a covariate": {"climate_years": 2050},
    "finite number": {"covariate": "year", "climate_values": np.nan},
    "Use `sample='annual'`": {"covariate": "year", "sample": "peaks"},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(pmdask.InputError, match=re.escape(message)):
        pmdask.return_levels(heat(), **REFUSALS[message])


@pytest.mark.parametrize("minima", [False, True])
def test_scale_refuses_a_value_that_is_not_positive(minima):
    data = heat()
    data.loc[1975, 40, 0] = 0
    with pytest.raises(pmdask.InputError, match=r"positive values.* 1975 is 0 at site number 1,"):
        pmdask.return_levels(data, covariate="year", trend="scale", minima=minima)


def test_a_covariate_that_is_constant_in_the_years_with_data_is_refused():
    step = xr.DataArray(1.0 * (YEARS > 2000), {"year": YEARS})
    with pytest.raises(pmdask.InputError, match="constant over the years of every site"):
        pmdask.return_levels(heat().where(step == 0), covariate=step)


def test_a_site_that_lacks_a_climate_is_refused():
    covariate = warming(range(1961, 2031)) * (1 + heat().lon)
    covariate.loc[2030, 0] = np.nan
    with pytest.raises(pmdask.InputError, match="no value for 2030 at some sites"):
        pmdask.return_levels(heat(), covariate=covariate, climate_years=2030)


@pytest.mark.parametrize("options", [{"climate_years": 2041}, {"design_life": "2030:2041"}])
@pytest.mark.parametrize("by_site", [False, True])
def test_a_climate_that_one_member_lacks_is_refused(options, by_site):
    runs = xr.concat([heat(seed=0), heat(seed=1)], xr.DataArray(["a", "b"], dims="run"))
    covariate = warming(range(1961, 2051)) * xr.DataArray([1, 3], {"run": runs.run})
    covariate = covariate + runs.lon if by_site else covariate
    sites = {"lon": 0} if by_site else {}
    covariate.loc[{"year": slice(2041, None), "run": "b", **sites}] = np.nan
    with pytest.raises(pmdask.InputError, match=r"2041.*(every member|some sites)"):
        pmdask.return_levels(runs, covariate=covariate, combine="run", **options)


def test_a_long_read_is_not_begun_for_years_that_the_covariate_lacks():
    with pytest.raises(pmdask.InputError, match="no value for 2006–2010"):
        pmdask.return_levels(daily_heat().chunk(), covariate=warming().loc[:2005])


def test_a_year_that_has_only_begun_needs_no_covariate():
    result = pmdask.return_levels(daily_heat().loc[:"2006-02"], covariate=warming().loc[:2005])
    assert result.climate_year.item() == 2005


def test_a_coordinate_called_climate_is_refused_only_with_a_covariate():
    data = heat().rename(lon="climate")
    assert pmdask.rarity(pmdask.return_levels(data), 33.0).return_period.dims == ("lat", "climate")
    with pytest.raises(pmdask.InputError, match="coordinate called climate"):
        pmdask.return_levels(data, covariate="year")


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "is_far"),
    [
        ({"climate_years": 2079}, False),
        ({"climate_years": 2080}, True),
        ({"climate_values": 1.5}, True),
        ({"design_life": "2050:2100"}, True),
    ],
)
def test_a_far_climate_is_warned_of(options, is_far):
    said = warnings_of(pmdask.return_levels, heat(), covariate="year", **options)
    assert ("far outside the record's range, 1961 to 2020" in said) == is_far


def test_a_climate_is_far_for_a_site_whose_own_covariate_stays_low():
    covariate = warming() * xr.DataArray([0.5, 10, 10, 10, 10], {"lon": heat().lon})
    said = warnings_of(pmdask.return_levels, heat(), covariate=covariate, climate_values=11)
    assert "far outside the record's range at some sites" in said


def test_two_years_with_one_value_are_said_to_be_one_climate():
    options = {"covariate": warming().round(1), "climate_years": [1961, 1962]}
    assert "the same value in 1961" in warnings_of(pmdask.return_levels, heat(), **options)


@pytest.mark.parametrize(("trend", "is_warned"), [("shift", True), ("scale", False)])
def test_one_shift_for_sites_of_all_sizes_is_warned_of(trend, is_warned):
    flows = heat() * 10.0 ** np.arange(5)
    said = warnings_of(pmdask.return_levels, flows, covariate="year", trend=trend)
    assert ("differ greatly in size" in said) == is_warned


@pytest.mark.usefixtures("client")
class TestWithoutACovariate:
    def test_a_trend_is_told_with_its_size(self, tmp_path):
        said = warnings_of(pmdask.run, heat(), tmp_path / "out", quiet=True)
        per_decade = 10 * np.polyfit(YEARS, heat().mean(["lat", "lon"]), 1)[0]
        assert f"trend: +{per_decade:.3g} degC per decade." in said
        assert "use `covariate='year'`, or" in said

    def test_falling_low_flows_are_told_to_scale(self, tmp_path):
        flows = (heat(slope=0.0) - 26) * np.exp(-0.5 * warming())
        said = warnings_of(pmdask.run, flows, tmp_path / "out", minima=True, quiet=True)
        assert re.search(r"minima have a trend: -.* \(-\d\.\d %\).*`trend='scale'`", said)

    def test_only_the_region_with_a_trend_is_named(self, tmp_path):
        data = heat(slope=np.array([3, 3, 3, 0, 0])).assign_coords(side=("lon", list("wwwee")))
        options = {"regions": "side", "method": "pooled", "quiet": True}
        said = warnings_of(pmdask.run, data, tmp_path / "out", **options)
        assert re.findall(r"per decade in region (\w)", said) == ["w"]

    def test_nothing_is_told_with_a_covariate(self, tmp_path):
        assert not warnings_of(pmdask.run, heat(), tmp_path / "out", covariate="year", quiet=True)


@pytest.mark.parametrize("years", [12, 60])
def test_shared_years_seldom_pass_for_a_trend(years):
    options = Options.parse()
    archive = XarraySource(heat(years=YEARS[:years]).to_dataset(), "tx").open(options, None)
    recipe = Estimator.build(archive.record, archive.timeline, options, None).recipe
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(500):
        annual = rng.gumbel(size=(20, years)) + 2 * rng.gumbel(size=years)
        sample = Sample(draws_from_samples(annual), None, None, None, annual[:, None])
        alarms += bool(trend_notice([survey_trend(sample, recipe)], recipe, 1, None, ["all"]))
    assert alarms <= 10
