import pytest

import pmdask
from workflows.interpolation.synthetic import World, simulate


@pytest.fixture(scope="session")
def made():
    """A synthetic network of 60 gauges, whose extremes rise with elevation."""
    return simulate(World(gauges=60, years=40, lapse=0.4, storm_length=0), seed=0, places=40)


@pytest.fixture(scope="session")
def gauges(made):
    return pmdask.return_levels(made.maxima, periods=[2, 10, 100], method="gev").compute()
