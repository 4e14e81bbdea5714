"""Claim an output for writing: check that it may be written, and lock it."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from pmdask.errors import InputError, RunError, SetupError, warn
from pmdask.storage import repository
from pmdask.storage.files import is_full_disk
from pmdask.storage.location import Location
from pmdask.storage.manifest import GROUP, DamagedOutput, Manifest
from pmdask.storage.output import Output
from pmdask.storage.publish import Publication
from pmdask.storage.targets import target_for
from pmdask.storage.targets.icechunk import SUFFIX, RepositoryTarget, wants_repository
from pmdask.storage.workspace import Workspace


@contextmanager
def claim(out: Location, kind: str, sources: Sequence[Location] = ()) -> Iterator[Workspace]:
    """Lock OUT, which must be absent, empty, or a store of that kind, and apart from `sources`."""
    check_apart(out, sources)
    _check_writable(out, kind)
    workspace = Workspace(out, target_for(out, kind))
    try:
        with workspace.lock.held():
            if out.zarr_attributes() is not None:
                # Not even an interrupted publication may go on over another program's store.
                _check_kind_of_folder(out, kind)
            workspace.tidy()
            check_kind(out, kind)
            try:
                yield workspace
            except (InputError, RunError) as error:
                with suppress(SetupError, RunError, OSError):
                    workspace.give_up(error)
                raise
    except OSError as error:
        raise _explain(error, out) from None
    finally:
        if out.is_local:
            with suppress(OSError):
                os.rmdir(workspace.folder.url)


def is_vacant(out: Location, kind: str) -> bool:
    """Whether OUT holds nothing: it is absent, an empty folder, or an empty repository."""
    if not wants_repository(out, kind):
        return not out.names()
    if not repository.is_repository(out):
        return True
    return not Output.open(out).attributes and RepositoryTarget(out).names() in ([], ["zarr.json"])


def check_apart(out: Location, sources: Sequence[Location]) -> None:
    for source in sources:
        if source.contains(out) or out.contains(source) or out.partial.contains(source):
            raise InputError(
                f"The output {out} and the source {source} are the same, or one lies inside the "
                "other. Choose an output elsewhere."
            )


def check_kind(out: Location, kind: str) -> None:
    if wants_repository(out, kind):
        with suppress(DamagedOutput):
            if not is_vacant(out, kind) and Output.open(out).kind != kind:
                raise _not_ours(out, kind)
    elif out.is_file() or (out.names() and not Publication.pending(out)):
        _check_kind_of_folder(out, kind)


def _check_kind_of_folder(out: Location, kind: str) -> None:
    attributes = out.zarr_attributes() or {}
    if attributes.get("pmdask_kind") != kind and not out.is_file():
        # The root may be damaged, or xarray may have dropped its attributes.
        with suppress(DamagedOutput):
            manifest = Manifest.read(out.zarr_store(), out) if GROUP in out.names() else None
            attributes = manifest.attributes if manifest else attributes
    if attributes.get("pmdask_kind") != kind:
        raise _not_ours(out, kind)


def _not_ours(out: Location, kind: str) -> InputError:
    return InputError(
        f"{out} exists and is not a pmdask {kind}, so not even `--overwrite` replaces it. "
        "Choose another output, or remove it yourself."
    )


def _check_writable(out: Location, kind: str) -> None:
    if not out.can_list:
        raise InputError(f"{out} is on a web server, which pmdask only reads. Use a disk or S3.")
    is_root = os.path.ismount(out.url) if out.is_local else "/" not in out.url.split("://")[1]
    if is_root:
        raise InputError(
            f"{out} is a whole disk or bucket, and a result is built beside its place. "
            f"Choose an output inside it, such as {out / 'levels.zarr'}."
        )
    place, version = repository.split_version(out)
    if version is not None:
        raise InputError(
            f"{out} names a version, and pmdask commits only to the main branch. Give {place}."
        )
    # A writer may be allowed to see the output, and nothing above it.
    with suppress(SetupError, PermissionError):
        is_inside = repository.is_repository(out.parent)
        if is_inside:
            raise InputError(
                f"{out} lies inside an Icechunk repository. A result takes a whole repository, "
                "so give one of its own, or a path outside."
            )
    if wants_repository(out, kind):
        repository.import_icechunk(f"The output {out}")
    elif out.url.endswith(SUFFIX) and not out.names():
        warn(f"Only results become Icechunk repositories, so {out} will be a plain Zarr store.")


def _explain(error: OSError, out: Location) -> Exception:
    if is_full_disk(error):
        file = Location(os.fsdecode(error.filename or out.url))
        place = out if out.contains(file) or out.partial.contains(file) else file
        return RunError(
            f"Cannot write {place}: {error.strerror}. Make room, or raise the limit. "
            "The same command then continues from the finished work."
        )
    refused = (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST)
    if error.errno in refused and not out.partial.exists():
        return InputError(
            f"Cannot create {out.partial}, where the work is kept: {error.strerror}. "
            "Choose an output inside a folder that you can write to."
        )
    return error
