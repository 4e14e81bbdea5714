"""Where a job keeps its unfinished work: `OUT.partial`, beside the result.

Nothing appears at OUT until it is complete, and what was there stays whole until then.
"""

import errno
import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pmdask.engine.lock import Lock
from pmdask.engine.publish import copy_into_place, move_into_place
from pmdask.errors import InputError
from pmdask.storage import Location

_COMMITTING = "committing"


def scratch_folder(out: Location) -> Location:
    return out.with_suffix(".partial")


class Workspace:
    """The right to write OUT. Get one from `claim`, then `begin`, fill `staged`, and `commit`."""

    #: Finished pieces of work, which survive a kill.
    parts: Location
    #: The store that `commit` puts at OUT.
    staged: Location

    def __init__(self, out: Location) -> None:
        self.out = out
        self.folder = scratch_folder(out)
        self.lock = Lock(self.folder, out)
        self._work: Location | None = None

    def work_folders(self) -> list[Location]:
        return [self.folder / name for name in self.folder.names() if name.startswith("work-")]

    def unfinished(self) -> list[dict[str, Any]]:
        """The identity of each job that has work here."""
        files = [(work / "job.json").read() for work in self.work_folders()]
        return [json.loads(content) for content in files if content]

    def begin(self, identity: Mapping[str, Any], *, overwrite: bool) -> None:
        """Start or continue the job of that identity. Only `overwrite` discards another job."""
        content = json.dumps(identity, sort_keys=True).encode()
        for other in self.unfinished():
            if (change := difference(other, json.loads(content))) and not overwrite:
                raise InputError(
                    f"{self.out} is partly computed by another job: {change}. "
                    "Repeat that job's command to finish it, or add --overwrite to start again."
                )
        # Named for the job, so that a stray worker of an abandoned job cannot write into it.
        work = self.folder / f"work-{hashlib.sha256(content).hexdigest()[:16]}"
        for folder in self.work_folders():
            if folder != work or not (work / "job.json").exists():
                _discard(folder)
        (work / "job.json").write(content)
        self._work, self.parts, self.staged = work, work / "parts", work / "staged"

    def commit(self) -> None:
        assert self._work is not None
        self.lock.confirm()
        committing = self.folder / _COMMITTING
        if self.out.is_local:
            # From here `staged` may hold the old result, so no later job may resume from it.
            os.rename(self._work.url, committing.url)
            move_into_place(committing / "staged", self.out)
        else:
            committing.write(self._work.url.rsplit("/", 1)[-1].encode())
        self._finish_commit()

    def _finish_commit(self) -> None:
        """Complete a commit, whether this process began it or one that died."""
        committing = self.folder / _COMMITTING
        if self.out.is_local:
            if not self.out.names() and (committing / "staged").exists():
                move_into_place(committing / "staged", self.out)
            committing.remove()
        elif name := committing.read():
            copy_into_place(self.folder / name.decode() / "staged", self.out)
            committing.remove()
            _discard(self.folder / name.decode())


@contextmanager
def claim(out: Location, kind: str, sources: Sequence[Location] = ()) -> Iterator[Workspace]:
    """Lock OUT, which must be absent, empty, or a store of that kind, and apart from `sources`."""
    check_apart(out, sources)
    workspace = Workspace(out)
    try:
        with workspace.lock.held():
            workspace._finish_commit()
            check_kind(out, kind)
            try:
                yield workspace
            except InputError:
                # The remedy changes the options or the source, and this work would then block it.
                if workspace._work is not None:
                    _discard(workspace._work)
                raise
    except OSError as error:
        refused = (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST)
        if error.errno in refused and not workspace.folder.exists():
            raise InputError(
                f"Cannot create {workspace.folder}, where the work is kept: {error.strerror}. "
                "Choose an output inside a folder that you can write to."
            ) from None
        raise
    finally:
        if out.is_local:
            with suppress(OSError):
                os.rmdir(workspace.folder.url)


def check_apart(out: Location, sources: Sequence[Location]) -> None:
    for source in sources:
        if source.contains(out) or out.contains(source) or scratch_folder(out).contains(source):
            raise InputError(
                f"The output {out} and the source {source} are the same, or one lies inside the "
                "other. Choose an output elsewhere."
            )


def check_kind(out: Location, kind: str) -> None:
    is_file = out.filesystem.isfile(out.url)
    if is_file or (out.names() and (out.zarr_attributes() or {}).get("pmdask_kind") != kind):
        raise InputError(
            f"{out} exists and is not a pmdask {kind}, so not even --overwrite replaces it. "
            "Choose another output, or remove it yourself."
        )


def difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """The first way in which two jobs differ, in words."""
    for name in sorted({*old, *new}, key=lambda name: (name.endswith("stamp"), name)):
        before, after = old.get(name), new.get(name)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            if change := difference(before, after):
                return change
        elif before != after:
            if name.endswith("_stamp"):
                return f"the {name.removesuffix('_stamp')} has changed"
            return f"its {name} is {before!r}, not {after!r}"
    return None


def _discard(work: Location) -> None:
    # The identity goes first, so that a half-removed folder is never resumed.
    (work / "job.json").remove()
    # Tasks of a cancelled job may still be writing here.
    with suppress(OSError):
        work.remove()
