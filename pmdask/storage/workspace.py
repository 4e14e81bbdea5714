"""Where a job keeps its unfinished work: `OUT.partial`, beside the result.

Nothing appears at OUT until it is complete, and what was there stays whole until then.
"""

import errno
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pmdask._version import __version__
from pmdask.common.settings import Settings
from pmdask.errors import InputError, RunError, SetupError
from pmdask.storage.location import COMMITTING, Location
from pmdask.storage.lock import Lock
from pmdask.storage.publish import copy_into_place, move_into_place, remove_drafts


class OneOffJob(Settings):
    """The identity of a job that always starts afresh, and so needs no more than a name."""

    job: str


class Workspace:
    """The right to write OUT. Get one from `claim`, then `begin`, fill `staged`, and `commit`."""

    #: Finished pieces of work, which survive a kill.
    checkpoints: Location
    #: The store that `commit` puts at OUT.
    staged: Location

    def __init__(self, out: Location) -> None:
        self.out = out
        self.folder = out.partial
        self.lock = Lock(self.folder, out)
        self._job_folder: Location | None = None

    def work_folders(self) -> list[Location]:
        return [self.folder / name for name in self.folder.names() if name.startswith("work-")]

    def holds_work_of(self, identity: Settings) -> bool:
        return any(not identity.difference_from(other) for other in self._unfinished())

    def _unfinished(self) -> list[dict[str, Any]]:
        """The identity of each job that has work here, whichever version began it."""
        files = [(work / "job.json").read() for work in self.work_folders()]
        jobs = [json.loads(content) for content in files if content]
        jobs = [{name: job[name] for name in job if name != "version"} for job in jobs]
        # Release 0.1.0 kept a study's identity under this one key.
        return [job["options"] if list(job) == ["options"] else job for job in jobs]

    def begin(self, identity: Settings, *, overwrite: bool, afresh: bool = False) -> None:
        """Start or continue the job of that identity. Only `overwrite` discards another job.

        The same job starts again with `afresh`, or if another version made its checkpoints.
        """
        for other in self._unfinished():
            if (change := identity.difference_from(other)) and not overwrite:
                raise InputError(
                    f"{self.out} is partly computed by another job: {change}. "
                    "Repeat that job's command to finish it, or add `--overwrite` to start again."
                )
        described = {**identity.model_dump(mode="json"), "version": __version__}
        content = json.dumps(described, sort_keys=True).encode()
        # Named for the job, so that a stray worker of an abandoned job cannot write into it.
        work = self.folder / f"work-{hashlib.sha256(content).hexdigest()[:16]}"
        for folder in self.work_folders():
            if afresh or folder != work or not (work / "job.json").exists():
                _discard(folder)
        (work / "job.json").write(content)
        self._job_folder, self.checkpoints, self.staged = (
            work,
            work / "checkpoints",
            work / "staged",
        )

    def commit(self) -> None:
        assert self._job_folder is not None
        self.lock.confirm()
        committing = self.folder / COMMITTING
        if self.out.is_local:
            remove_drafts(self.staged)
            # The two stores will trade names, and this tells which is the new one.
            (self._job_folder / "new").write(_inode(self.staged))
            os.rename(self._job_folder.url, committing.url)
        else:
            committing.write(self._job_folder.url.rsplit("/", 1)[-1].encode())
        try:
            self._finish_commit()
        except KeyboardInterrupt:
            self._finish_commit()
            raise

    def _finish_commit(self) -> None:
        """Complete a commit, whether this process began it or one that died."""
        committing = self.folder / COMMITTING
        if self.out.is_local:
            staged = committing / "staged"
            if staged.exists() and _inode(staged) == (committing / "new").read():
                move_into_place(staged, self.out)
            committing.remove()
        elif (staged := self.out.published()) != self.out:
            # No job may resume from this work, which is about to go.
            (staged.parent / "job.json").remove()
            copy_into_place(staged, self.out)
            committing.remove()
        for work in self.work_folders():
            if not (work / "job.json").exists():
                _discard(work)

    def _give_up(self, error: InputError | RunError) -> None:
        """Drop work that would only block the next job, since bad input is mended by another."""
        if self._job_folder is None or self.out.published() != self.out:
            return
        is_bad_job = not isinstance(error, SetupError | RunError)
        if is_bad_job or not (self.checkpoints.names() or self.staged.names()):
            _discard(self._job_folder)


@contextmanager
def claim(out: Location, kind: str, sources: Sequence[Location] = ()) -> Iterator[Workspace]:
    """Lock OUT, which must be absent, empty, or a store of that kind, and apart from `sources`."""
    check_apart(out, sources)
    _check_writable(out)
    workspace = Workspace(out)
    try:
        with workspace.lock.held():
            workspace._finish_commit()
            check_kind(out, kind)
            try:
                yield workspace
            except (InputError, RunError) as error:
                with suppress(SetupError, RunError):
                    workspace._give_up(error)
                raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise RunError(
                f"Cannot write {out}: {error.strerror}. Make room, or raise the limit. "
                "The same command then continues from the finished work."
            ) from None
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
        if source.contains(out) or out.contains(source) or out.partial.contains(source):
            raise InputError(
                f"The output {out} and the source {source} are the same, or one lies inside the "
                "other. Choose an output elsewhere."
            )


def _check_writable(out: Location) -> None:
    if not out.can_list:
        raise InputError(f"{out} is on a web server, which pmdask only reads. Use a disk or S3.")
    is_root = os.path.ismount(out.url) if out.is_local else "/" not in out.url.split("://")[1]
    if is_root:
        raise InputError(
            f"{out} is a whole disk or bucket, and a result is built beside its place. "
            f"Choose an output inside it, such as {out / 'levels.zarr'}."
        )


def check_kind(out: Location, kind: str) -> None:
    is_file = out.filesystem.isfile(out.url)
    if is_file or (out.names() and (out.zarr_attributes() or {}).get("pmdask_kind") != kind):
        raise InputError(
            f"{out} exists and is not a pmdask {kind}, so not even `--overwrite` replaces it. "
            "Choose another output, or remove it yourself."
        )


def _inode(folder: Location) -> bytes:
    return str(os.stat(folder.url).st_ino).encode()


def _discard(work: Location) -> None:
    # The identity goes first, so that a half-removed folder is never resumed.
    (work / "job.json").remove()
    # Tasks of a cancelled job may still be writing here.
    with suppress(OSError):
        work.remove()
