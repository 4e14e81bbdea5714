"""Where a job keeps its unfinished work: `OUT.partial`, beside the result.

Nothing appears at OUT until it is complete, and what was there stays whole until then.
"""

import hashlib
import json
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from pmdask._version import __version__
from pmdask.common.settings import Settings
from pmdask.errors import InputError, RunError, SetupError, warn
from pmdask.storage import documents
from pmdask.storage.additions import Predecessor
from pmdask.storage.checkpoints import DamagedWork, remove_damaged_checkpoints
from pmdask.storage.location import Location
from pmdask.storage.lock import Lock
from pmdask.storage.manifest import DamagedOutput, Manifest
from pmdask.storage.old_commits import adopt_old_commit
from pmdask.storage.publish import Publication, Target
from pmdask.storage.repository import explained

Computed = TypeVar("Computed")

_WORK_FOLDER = re.compile(r"work-[0-9a-f]{16}")
_PASSES = 3


class OneOffJob(Settings):
    """The identity of a job that always starts afresh, and so needs no more than a name."""

    job: str


class Workspace:
    """The right to write OUT. Get one from `claim`, `begin`, fill `staged`, `seal` and `commit`."""

    #: Finished pieces of work, which survive a kill.
    checkpoints: Location
    #: The store that `commit` puts at OUT.
    staged: Location

    def __init__(self, out: Location, target: Target) -> None:
        self.out, self.target = out, target
        self.folder = out.partial
        self.lock = Lock(self.folder, out)
        self._job_folder: Location | None = None
        self._sealed: Manifest | None = None

    def holds_work_of(self, identity: Settings) -> bool:
        jobs = filter(None, map(_identity_in, work_folders(self.out)))
        return any(not identity.difference_from(other) for other in jobs)

    def begin(self, identity: Settings, *, overwrite: bool, afresh: bool = False) -> None:
        """Start or continue the job of that identity. Only `overwrite` discards another job.

        The same job starts again with `afresh`, or if another version made its checkpoints.
        """
        unfinished = {folder: _identity_in(folder) for folder in work_folders(self.out)}
        for other in filter(None, unfinished.values()):
            if (change := identity.difference_from(other)) and not overwrite:
                raise InputError(
                    f"{self.out} is partly computed by another job: {change}. "
                    "Repeat that job's command to finish it, or add `--overwrite` to start again."
                )
        described = {**identity.model_dump(mode="json"), "version": __version__}
        content = json.dumps(described, sort_keys=True).encode()
        # Named for the job, so that a stray worker of an abandoned job cannot write into it.
        work = self.folder / _folder_name(content)
        for folder in unfinished:
            if folder == work and (afresh or unfinished[folder] is None):
                _discard(folder)
            elif folder != work:
                _discard_if_possible(folder)
        (work / "job.json").write_checked(content)
        self._job_folder, self._sealed = work, None
        self.checkpoints, self.staged = work / "checkpoints", work / "staged"

    def redoing_damage(self, compute: Callable[[], Computed]) -> Computed:
        """Call `compute`, and again without the damaged checkpoints if it finds damaged work."""
        for _ in range(_PASSES - 1):
            try:
                return compute()
            except DamagedWork as error:
                warn(f"{error.written} All damaged work is done again.")
                remove_damaged_checkpoints(self.checkpoints)
        try:
            return compute()
        except DamagedWork as error:
            raise RunError(
                f"{error.written} It was computed {_PASSES} times, so the storage is at fault. "
                "Check it. The same command then continues from the finished work."
            ) from None

    def seal(self, files: Mapping[str, bytes], chunks: Mapping[str, str] = {}) -> None:
        """Complete the staged store with `files`. `chunks` has the checksums of all its others.

        Every file is then read back. Any that is damaged is named by `DamagedFiles`.
        """
        manifest = Manifest.of(files.items(), chunks)
        for name, content in files.items():
            (self.staged / name).write(content)
        self._seal(manifest)

    def commit(self, format_1_arrays: Callable[[], Collection[str]] = tuple) -> None:
        """Publish the staged store. If it is not sealed, it is sealed as it stands.

        Where the old store does not list pmdask's arrays, they are taken to be those that the new
        one has too, and `format_1_arrays`.
        """
        assert self._job_folder is not None
        manifest = self._sealed or self._seal(Manifest.of_folder(self.staged))
        self.lock.confirm()
        with explained(self.out):
            replaced = self._hand_over(manifest, format_1_arrays)
            publication = Publication(self.out, self._job_folder, manifest.token)
            publication.announce(replaced)
            try:
                publication.carry_out(self.target, manifest, replaced)
            except KeyboardInterrupt:
                self.tidy()
                raise
        self.tidy()

    def tidy(self) -> None:
        """End any interrupted publication, and remove the work that no job can continue."""
        adopt_old_commit(self.out)
        with explained(self.out):
            if (pending := Publication.pending(self.out)) and not pending.resume(self.target):
                warn(f"The result that was being put in place at {self.out} is damaged.")
        for work in work_folders(self.out):
            if _identity_in(work) is None:
                if (work / "job.json").exists():
                    warn(f"{work / 'job.json'} is damaged, so that unfinished work is discarded.")
                _discard_if_possible(work)

    def give_up(self, error: InputError | RunError) -> None:
        """Drop work that would only block the next job, since bad input is mended by another."""
        if self._job_folder is None or Publication.pending(self.out):
            return
        is_bad_job = not isinstance(error, SetupError | RunError)
        if is_bad_job or not (self.checkpoints.names() or self.staged.names()):
            _discard(self._job_folder)

    def _seal(self, manifest: Manifest) -> Manifest:
        for name, content in manifest.own_files().items():
            (self.staged / name).write(content)
        # Killed workers leave drafts, which must not be published.
        for name in self.staged.files().keys() - set(manifest.names):
            (self.staged / name).remove()
        if problems := manifest.problems_in(self.staged.zarr_store()):
            raise DamagedFiles(self.staged, problems)
        self._sealed = manifest
        return manifest

    def _hand_over(self, new: Manifest, format_1_arrays: Callable[[], Collection[str]]) -> set[str]:
        """Pass on what the user added to the old store, and give the arrays that are pmdask's."""
        names, store, old = self.target.names(), self.target.store(), None
        if not names or store is None:
            return set()
        with suppress(DamagedOutput):
            old = Manifest.read(store, self.out)
        arrays = set(old.arrays) if old else {*new.arrays, *format_1_arrays()}
        Predecessor(self.out, store, names, old, arrays).hand_over(self.staged, new)
        return arrays


class DamagedFiles(DamagedWork):
    """Files of the staged store that are not as they were written."""

    def __init__(self, staged: Location, problems: Mapping[str, str]) -> None:
        name, problem = next(iter(problems.items()))
        super().__init__(f"{staged / name} {problem}.")
        self.names = set(problems)


def work_folders(out: Location) -> list[Location]:
    return [out.partial / name for name in out.partial.names() if _WORK_FOLDER.fullmatch(name)]


def _folder_name(identity: bytes) -> str:
    return f"work-{hashlib.sha256(identity).hexdigest()[:16]}"


def _identity_in(work: Location) -> dict[str, Any] | None:
    """Give the identity of a folder's job, whichever version began it. None if that is lost."""
    content = (work / "job.json").read() or b""
    if _folder_name(content) != work.name or (job := documents.parse(content)) is None:
        return None
    job.pop("version", None)
    # Release 0.1.0 kept a study's identity under this one key.
    return job["options"] if list(job) == ["options"] else job


def _discard(work: Location) -> None:
    # The identity goes first, so that a half-removed folder is never resumed.
    (work / "job.json").remove()
    work.remove()


def _discard_if_possible(work: Location) -> None:
    """Discard work that is not about to be used. The next command tries again with any rest."""
    (work / "job.json").remove()
    try:
        work.remove()
    except (OSError, RunError, SetupError):
        warn(f"Some of {work} cannot be removed. It is not needed, so you may remove it.")
