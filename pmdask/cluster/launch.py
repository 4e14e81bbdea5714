"""Which of a launcher's processes this is, and how it reaches the others before Dask is up."""

import json
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from pmdask.errors import RunError, SetupError

#: Set this to make each rank run its command alone.
SEPARATE = "PMDASK_SEPARATE_RANKS"
# Open MPI; MPICH and Intel MPI; srun. The script of `sbatch` has a rank, but is in no step.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


class Meeting(Protocol):
    """The part of an MPI communicator that the ranks need to find each other."""

    def gather(self, card: Any, /) -> Any:
        """Send this rank's card. Rank 0 gets a list of all the cards, and the others get None."""

    def bcast(self, order: Any, /) -> Any:
        """Give every rank the order that rank 0 passes."""


@dataclass(frozen=True)
class Launch:
    rank: int
    size: int
    #: Names the Slurm step, where its tasks are the ranks.
    step: str | None

    @classmethod
    def find(cls, environment: Mapping[str, str] = os.environ) -> "Launch | None":
        """This process's rank, or None unless a launcher has started several of it."""
        for rank, size in _VARIABLES:
            if rank in environment and size in environment:
                if int(environment[size]) < 2 or environment.get(SEPARATE):
                    return None
                parts = ("SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT")
                step = ".".join(environment.get(name, "0") for name in parts)
                is_step = environment.get("SLURM_STEP_NUM_TASKS") == environment[size]
                return cls(
                    int(environment[rank]), int(environment[size]), step if is_step else None
                )
        return None

    @contextmanager
    def meeting(self, timeout: float) -> Iterator[Meeting]:
        if self.step is None:
            yield _through_mpi(self.size)
            return
        folder = Path(f".pmdask-{self.step}")
        try:
            yield _InFolder(self, folder, timeout)
        except OSError as error:
            raise SetupError(
                f"The tasks of srun meet in the working directory, and cannot: {error.strerror}. "
                "Start in a folder that every node can write to."
            ) from None
        finally:
            with suppress(OSError):
                for file in folder.glob(f"{self.rank}-*"):
                    file.unlink()
                folder.rmdir()


class _InFolder:
    """Each rank leaves a card in a shared folder, and rank 0 leaves an order beside each."""

    def __init__(self, launch: Launch, folder: Path, timeout: float) -> None:
        self._launch, self._folder, self._timeout = launch, folder, timeout
        self._card = folder / f"{launch.rank}-{uuid.uuid4().hex}.card"
        self._others: list[Path] = []

    def gather(self, card: Any) -> list[Any] | None:
        if self._launch.rank:
            self._folder.mkdir(exist_ok=True)
            _write(self._card, card)
            return None
        self._wait(lambda: len(list(self._folder.glob("*.card"))) >= self._launch.size - 1)
        self._others = list(self._folder.glob("*.card"))
        return [card, *(json.loads(file.read_text()) for file in self._others)]

    def bcast(self, order: Any) -> Any:
        if self._launch.rank:
            answer = self._card.with_suffix(".order")
            # Listing, unlike a look-up, is not answered from a network file system's stale cache.
            self._wait(lambda: answer in self._folder.iterdir())
            return json.loads(answer.read_text())
        for card in self._others:
            _write(card.with_suffix(".order"), order)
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


def _write(file: Path, content: Any) -> None:
    draft = file.with_suffix(".draft")
    draft.write_text(json.dumps(content))
    draft.replace(file)
