import pytest

from pmdask.options import Options
from pmdask.sources.covariates.reading import read_covariate
from pmdask.sources.kinds import find_source
from pmdask.sources.tables.options import TableOptions


@pytest.fixture
def read():
    """Read a covariate for a job on `source`, and give its array."""

    def call(given, source="unused.nc", **options):
        found = find_source(source, TableOptions.parse(), None)
        return read_covariate(given, found, Options.parse(**options), None).array

    return call
