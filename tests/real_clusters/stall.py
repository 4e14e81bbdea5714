"""Preloaded by workers. One stalls at its second checkpoint, to be cancelled surely midway."""

import itertools
import os
import sys
import threading
import time
from contextlib import suppress

_saves = itertools.count()


def _stall(event: str, arguments: tuple) -> None:
    name = os.path.basename(arguments[1]) if event == "os.rename" else ""
    if str(name).startswith(("scan-", "part-")) and next(_saves) == 1:
        # Only the first worker to get here can make the link, which gives its job's id.
        with suppress(FileExistsError):
            os.symlink(os.environ["SLURM_JOB_ID"], f"{os.environ['SLURM_JOB_NAME']}.stalled")
            threading.Event().wait()


def _end_with(job_script: int) -> None:
    """Without cgroups, Slurm loses track of a process once the job's script has ended."""
    while os.getppid() == job_script:
        time.sleep(0.1)
    os._exit(1)


sys.addaudithook(_stall)
threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
