import warnings

import pytest

import pmdask


@pytest.fixture(autouse=True)
def without_cautions():
    """Small regions draw cautions. The tests that are about warnings ask for them."""
    with warnings.catch_warnings(action="ignore", category=pmdask.PmdaskWarning):
        yield
