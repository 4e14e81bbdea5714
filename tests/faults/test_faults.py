"""A seeded part of the sweep. `python -m tests.faults` tries every fault."""

import random
from dataclasses import replace
from functools import cache

import pytest

from pmdask.storage.manifest import Manifest
from tests.faults.bucket import Bucket, MotoBucket
from tests.faults.disk import Disk
from tests.faults.trial import OUT, SOURCE, scenarios, try_fault


@pytest.fixture(scope="module")
def prepared(tmp_path_factory, client, s3_options):
    """Gives the scenarios of a kind of place. Each trial restores its own start, so they share."""

    @cache
    def prepare(kind, zarr_format):
        if kind == "moto":
            # What moto ends with must then be what the quicker bucket ended with.
            place = MotoBucket(s3_options["endpoint_url"])
            rehearsed = scenarios(twin := place.stand_in(), zarr_format)
            place.put(SOURCE, twin.tree(SOURCE))
            return [replace(scenario, place=place) for scenario in rehearsed]
        if kind == "s3":
            place = Bucket()
        else:
            place = Disk(tmp_path_factory.mktemp(kind), can_exchange=kind == "disk")
        return scenarios(place, zarr_format)

    return prepare


def is_publishing(fault):
    kind, path, _ = fault.operation
    changes_out = path == OUT or path.startswith(f"{OUT}/") or "publishing-" in path
    return changes_out and kind not in ("read", "list")


@pytest.mark.parametrize(
    ("place", "zarr_format", "count"),
    [("disk", 2, 4), ("network-disk", 3, 3), ("s3", 3, 4), ("moto", 2, 1)],
)
def test_no_fault_loses_a_result(prepared, place, zarr_format, count):
    chance, statuses = random.Random(0), []
    for scenario in prepared(place, zarr_format):
        faults = scenario.faults()
        publishing = list(filter(is_publishing, faults))
        anywhere = chance.sample(faults, count) if count > 1 else []
        for fault in anywhere + chance.sample(publishing, count):
            status, broken = try_fault(scenario, fault)
            assert broken == [], (scenario.name, fault)
            statuses.append(status)
    assert any(statuses)


def test_a_marker_that_s3_does_not_delete_costs_nothing(prepared):
    """S3 answers a bulk delete with 200, and lists the keys that it kept."""
    update = prepared("s3", 2)[1]
    (fault,) = (
        fault._replace(lasts=True)
        for fault in update.faults()
        if fault.operation.kind == "remove many"
        and "publishing-" in fault.operation.path
        and fault.mode == "skip"
    )
    assert try_fault(update, fault) == (1, [])


def test_no_cut_write_beside_the_staged_store_keeps_an_old_variable(prepared):
    overwrite = prepared("disk", 2)[2]
    faults = [
        fault._replace(lasts=True)
        for fault in overwrite.faults()
        if (fault.operation.kind, fault.mode) == ("write", "cut")
        and not {"staged", "checkpoints"} & set(fault.operation.path.split("/"))
    ]
    assert faults
    assert [try_fault(overwrite, fault)[1] for fault in faults] == [[]] * len(faults)


def test_the_sweep_catches_a_pmdask_that_does_not_verify(prepared, monkeypatch):
    update = prepared("disk", 2)[1]
    fault = next(
        fault
        for fault in update.faults()
        if (fault.operation.kind, fault.mode) == ("write", "cut")
        and "/staged/return_level/." in fault.operation.path
    )
    assert try_fault(update, fault)[1] == []
    monkeypatch.setattr(Manifest, "problems_in", lambda *_: {})
    assert "OUT was neither the old result nor the new one" in try_fault(update, fault)[1]
