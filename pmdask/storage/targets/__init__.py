"""The places where a store can be published. Each is a `publish.Target`."""

from pmdask.storage.location import Location
from pmdask.storage.publish import Target
from pmdask.storage.targets.bucket import BucketTarget
from pmdask.storage.targets.disk import DiskTarget
from pmdask.storage.targets.icechunk import RepositoryTarget, wants_repository


def target_for(out: Location, kind: str) -> Target:
    if wants_repository(out, kind):
        return RepositoryTarget(out)
    return DiskTarget(out) if out.is_local else BucketTarget(out)
