"""How the ranks of a launcher reach each other before Dask is up."""

import json
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Protocol

from pmdask.cluster.keys import TLS_SWITCH, tls_is_wanted
from pmdask.cluster.launch import SEPARATE, Launch
from pmdask.errors import RunError, SetupError


class Meeting(Protocol):
    """The part of an MPI communicator that the ranks need to find each other."""

    def gather(self, card: Any, /) -> Any:
        """Send this rank's card. Rank 0 gets a list of all the cards, and the others get None."""

    def bcast(self, order: Any, /) -> Any:
        """Give every rank the order that rank 0 passes."""


@contextmanager
def meet(launch: Launch, timeout: float) -> Iterator[Meeting]:
    """If rank 0 leaves with an error, it takes back the orders that have not been read."""
    if launch.step is None:
        yield _through_mpi(launch.size)
        return
    folder = _PrivateFolder(f".pmdask-{launch.step}")
    meeting = _InFolder(launch, folder, timeout)
    try:
        yield meeting
    except BaseException:
        folder.remove(meeting.guests)
        raise
    finally:
        folder.remove([meeting.name])


class _InFolder:
    """Each rank leaves a card in a shared folder, and rank 0 leaves an order beside each."""

    def __init__(self, launch: Launch, folder: "_PrivateFolder", timeout: float) -> None:
        self._launch, self._folder, self._timeout = launch, folder, timeout
        self.name = f"{launch.rank}-{uuid.uuid4().hex}"
        #: The names of the other ranks, which only rank 0 learns.
        self.guests: list[str] = []

    def gather(self, card: Any) -> list[Any] | None:
        if self._launch.rank:
            self._folder.write(f"{self.name}.card", card)
            return None
        self._wait(lambda: len(self._folder.stems(".card")) >= self._launch.size - 1)
        self.guests = self._folder.stems(".card")
        return [card, *(self._folder.read(f"{guest}.card") for guest in self.guests)]

    def bcast(self, order: Any) -> Any:
        if self._launch.rank:
            # Listing, unlike a look-up, is not answered from a network file system's stale cache.
            self._wait(lambda: self.name in self._folder.stems(".order"))
            return self._folder.read(f"{self.name}.order")
        for guest in self.guests:
            self._folder.write(f"{guest}.order", order)
        return order

    def _wait(self, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self._timeout
        while not is_ready():
            if time.monotonic() > deadline:
                raise RunError(
                    f"The {self._launch.size} tasks of srun did not meet in {self._timeout:g} "
                    "seconds. Start in a folder that every node shares. If only some tasks run "
                    f"pmdask, set {SEPARATE}=1."
                )
            time.sleep(0.1)


class _PrivateFolder:
    """JSON files that no other user can read or plant, though anyone can guess the folder's name.

    Each operation opens the folder, checks what it has opened, and works through that descriptor.
    So it does not help another user to make the folder first, or to swap it for another later.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        # Without TLS there is nothing to protect, and any file system will do.
        self._is_checked = tls_is_wanted()

    def stems(self, suffix: str) -> list[str]:
        if not os.path.lexists(self._path):
            return []
        with self._opened() as folder:
            names = os.listdir(folder)
        return [name.removesuffix(suffix) for name in names if name.endswith(suffix)]

    def read(self, name: str) -> Any:
        with self._opened() as folder, open(name, opener=partial(os.open, dir_fd=folder)) as file:
            return json.load(file)

    def write(self, name: str, content: Any) -> None:
        draft = f"{name}.draft"
        with self._opened(make=True) as folder:
            with open(draft, "x", opener=partial(os.open, mode=0o600, dir_fd=folder)) as file:
                json.dump(content, file)
            os.replace(draft, name, src_dir_fd=folder, dst_dir_fd=folder)

    def remove(self, stems: list[str]) -> None:
        """Remove the files with these stems, and then the folder if it is empty."""
        with suppress(SetupError), self._opened() as folder:
            for name in os.listdir(folder):
                if name.partition(".")[0] in stems:
                    with suppress(FileNotFoundError):
                        os.unlink(name, dir_fd=folder)
            os.rmdir(self._path)

    @contextmanager
    def _opened(self, *, make: bool = False) -> Iterator[int]:
        try:
            if make:
                with suppress(FileExistsError):
                    os.mkdir(self._path, 0o700)
            folder = os.open(self._path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            try:
                self._check(os.fstat(folder))
                yield folder
            finally:
                os.close(folder)
        except OSError as error:
            raise SetupError(
                f"The tasks of srun meet in {self._path} in the working directory, and cannot: "
                f"{error.strerror}. Start in a folder that every node can write to."
            ) from None

    def _check(self, found: os.stat_result) -> None:
        if self._is_checked and (found.st_uid != os.geteuid() or found.st_mode & 0o077):
            raise SetupError(
                f"The tasks of srun pass their keys through {os.path.abspath(self._path)}, which "
                "other users own or can enter. Start in a folder of your own, on a file system "
                f"that keeps permissions, or do without keys by setting {TLS_SWITCH}=off."
            )


def _through_mpi(size: int) -> Meeting:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise SetupError(
            "Under mpirun, pmdask needs mpi4py and an MPI library. Install pmdask's `mpi` extra."
        ) from None
    if MPI.COMM_WORLD.size != size:
        raise SetupError("mpi4py uses another MPI library than this mpirun. Use that library's.")
    return MPI.COMM_WORLD
