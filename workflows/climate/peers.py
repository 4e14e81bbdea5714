"""Set pmdask beside two peers that fit one series at a time."""

from collections.abc import Iterator

from workflows.climate import attribution, calibrated_gev
from workflows.climate.common import Setup


def report(setup: Setup) -> Iterator[str]:
    yield from attribution.report(setup)
    yield from calibrated_gev.report(setup)
