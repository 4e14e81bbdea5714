"""A seeded part of the sweep. `python -m tests.faults` tries every fault."""

import random

import pytest

from pmdask.storage.manifest import Manifest
from tests.faults.bucket import Bucket, MotoBucket
from tests.faults.disk import Disk
from tests.faults.trial import OUT, scenarios, try_fault


@pytest.fixture
def place(request, tmp_path, client, s3_options):
    if request.param == "moto":
        return MotoBucket(s3_options["endpoint_url"])
    return (
        Bucket() if request.param == "s3" else Disk(tmp_path, can_exchange=request.param == "disk")
    )


def is_publishing(fault):
    kind, path, _ = fault.operation
    changes_out = path == OUT or path.startswith(f"{OUT}/") or "publishing-" in path
    return changes_out and kind not in ("read", "list")


@pytest.mark.parametrize(
    ("place", "zarr_format", "count"),
    [("disk", 2, 4), ("network-disk", 3, 3), ("s3", 3, 4), ("moto", 2, 1)],
    indirect=["place"],
)
def test_no_fault_loses_a_result(place, zarr_format, count):
    chance, statuses = random.Random(0), []
    for scenario in scenarios(place, zarr_format):
        faults = scenario.faults()
        publishing = list(filter(is_publishing, faults))
        anywhere = chance.sample(faults, count) if count > 1 else []
        for fault in anywhere + chance.sample(publishing, count):
            status, broken = try_fault(scenario, fault)
            assert broken == [], (scenario.name, fault)
            statuses.append(status)
    assert any(statuses)


@pytest.mark.parametrize("place", ["s3"], indirect=True)
def test_a_marker_that_s3_does_not_delete_costs_nothing(place):
    """S3 answers a bulk delete with 200, and lists the keys that it kept."""
    update = scenarios(place)[1]
    (fault,) = (
        fault._replace(lasts=True)
        for fault in update.faults()
        if fault.operation.kind == "remove many"
        and "publishing-" in fault.operation.path
        and fault.mode == "skip"
    )
    assert try_fault(update, fault) == (1, [])


@pytest.mark.parametrize("place", ["disk"], indirect=True)
def test_no_cut_write_beside_the_staged_store_keeps_an_old_variable(place):
    overwrite = scenarios(place)[2]
    faults = [
        fault._replace(lasts=True)
        for fault in overwrite.faults()
        if (fault.operation.kind, fault.mode) == ("write", "cut")
        and not {"staged", "checkpoints"} & set(fault.operation.path.split("/"))
    ]
    assert faults
    assert [try_fault(overwrite, fault)[1] for fault in faults] == [[]] * len(faults)


@pytest.mark.parametrize("place", ["disk"], indirect=True)
def test_the_sweep_catches_a_pmdask_that_does_not_verify(place, monkeypatch):
    update = scenarios(place)[1]
    fault = next(
        fault
        for fault in update.faults()
        if (fault.operation.kind, fault.mode) == ("write", "cut")
        and "/staged/return_level/." in fault.operation.path
    )
    assert try_fault(update, fault)[1] == []
    monkeypatch.setattr(Manifest, "problems_in", lambda *_: {})
    assert "OUT was neither the old result nor the new one" in try_fault(update, fault)[1]
