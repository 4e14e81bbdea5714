"""Which of a launcher's processes this is."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

#: Set this to make each rank run its command alone.
SEPARATE = "PMDASK_SEPARATE_RANKS"
# Open MPI; MPICH and Intel MPI; srun. The script of `sbatch` has a rank, but is in no step.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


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
                if _is_set_by_srun(rank, environment) and _is_in_a_shell_of_srun(environment):
                    return None
                parts = ("SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT")
                step = ".".join(environment.get(name, "0") for name in parts)
                is_step = environment.get("SLURM_STEP_NUM_TASKS") == environment[size]
                return cls(
                    int(environment[rank]), int(environment[size]), step if is_step else None
                )
        return None


def _is_set_by_srun(rank: str, environment: Mapping[str, str]) -> bool:
    """`srun --mpi=pmi2` sets MPICH's variables, but not the count that MPICH's launcher adds."""
    return rank == "SLURM_PROCID" or (rank == "PMI_RANK" and "MPI_LOCALNRANKS" not in environment)


def _is_in_a_shell_of_srun(environment: Mapping[str, str]) -> bool:
    """Whether this was typed in the shell of `srun --pty`, so that no other task will run it.

    The variables cannot tell. They are the same for `srun --pty pmdask`, and the tasks of a further
    srun in that shell inherit them. So this looks at the process that Slurm started as the task.
    """
    if "SLURM_PTY_PORT" not in environment or environment.get("SLURM_PROCID") != "0":
        return False
    import psutil

    try:
        task = psutil.Process(int(environment["SLURM_TASK_PID"]))
        has_terminal, arguments = task.terminal() is not None, task.cmdline()[1:]
    except (KeyError, psutil.Error):
        # A container can hide the task.
        return psutil.Process().terminal() is not None
    # An interactive shell gives a command a process group of its own, except within $(…).
    has_no_script = all(argument.startswith("-") for argument in arguments)
    return has_terminal and (os.getpgrp() != task.pid or has_no_script)
