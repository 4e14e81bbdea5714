"""The process that holds a lock, and what another can tell of whether it still lives.

Only proof counts as death. A wall clock is no proof, since either side's may be stepped, and nor
is absence from /proc, which may hide other users' processes.
"""

import os
import socket
import time
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import Self

import psutil
from pydantic import BaseModel, Field, ValidationError

#: A heartbeat is fresh for this many seconds.
LEASE = 120


class Verdict(Enum):
    ALIVE = auto()
    DEAD = auto()
    #: Only a further heartbeat, or the lack of one, can tell.
    UNKNOWN = auto()


class Holder(BaseModel, frozen=True, defer_build=True):
    """The content of a lock file. Release 0.1.0 wrote, and reads, the fields with no default."""

    host: str
    process_table: str
    pid: int = Field(gt=0, lt=2**31)
    #: By the holder's wall clock.
    started: float
    heartbeat: float
    #: Names the clock that counts from boot, which is never stepped, and gives both times by it.
    boot_clock: str | None = None
    start_ticks: int | None = None
    heartbeat_uptime: float = 0

    @classmethod
    def now(cls) -> Self:
        """This process, with a heartbeat."""
        return cls(
            host=socket.gethostname(),
            process_table=_process_table(),
            pid=os.getpid(),
            started=psutil.Process().create_time(),
            heartbeat=time.time(),
            boot_clock=_boot_clock(),
            start_ticks=_start_ticks(os.getpid()),
            heartbeat_uptime=time.monotonic(),
        )

    @classmethod
    def read(cls, content: bytes) -> Self | None:
        """The holder that a lock file names, or None if the file is damaged."""
        with suppress(ValidationError):
            return cls.model_validate_json(content)
        return None

    def verdict(self) -> Verdict:
        is_visible = self.process_table == _process_table()
        if is_visible and (verdict := self._by_process()) is not Verdict.UNKNOWN:
            return verdict
        if self._shares_boot_clock:
            is_fresh = time.monotonic() - self.heartbeat_uptime < LEASE
            return Verdict.ALIVE if is_fresh else Verdict.DEAD
        return Verdict.ALIVE if abs(time.time() - self.heartbeat) < LEASE else Verdict.UNKNOWN

    @property
    def _shares_boot_clock(self) -> bool:
        return self.boot_clock is not None and self.boot_clock == _boot_clock()

    def _by_process(self) -> Verdict:
        try:
            # Signal 0 sends nothing, and the kernel answers truly for any user's process.
            os.kill(self.pid, 0)
        except ProcessLookupError:
            return Verdict.DEAD
        except PermissionError:
            pass
        # The number is in use, but perhaps by a later process.
        if not _is_own_proc():
            return Verdict.UNKNOWN
        with suppress(psutil.Error):
            process = psutil.Process(self.pid)
            if process.status() == psutil.STATUS_ZOMBIE:
                return Verdict.DEAD
            if self._shares_boot_clock and self.start_ticks and (ticks := _start_ticks(self.pid)):
                return Verdict.ALIVE if ticks == self.start_ticks else Verdict.DEAD
            if abs(process.create_time() - self.started) < 5:
                return Verdict.ALIVE
        return Verdict.UNKNOWN


def _process_table() -> str:
    """A name that two processes share only if they see the same process ids, unlike containers."""
    # Cloned machines share a name, and the first namespace has one number on all of them.
    return f"{socket.gethostname()}/{_boot_id()}/{_namespace('pid')}"


def _boot_clock() -> str | None:
    return f"{_boot_id()}/{_namespace('time')}" if _boot_id() else None


def _boot_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


def _namespace(kind: str) -> int:
    with suppress(OSError):
        return os.stat(f"/proc/self/ns/{kind}").st_ino
    return 0


def _is_own_proc() -> bool:
    """False in a container that kept its host's /proc, where a number means another process."""
    with suppress(OSError):
        return os.readlink("/proc/self") == str(os.getpid())
    return True


def _start_ticks(pid: int) -> int | None:
    """When a process started, in ticks since boot. psutil gives this only by the wall clock."""
    with suppress(OSError, IndexError, ValueError):
        # The fields follow the program's name, which may hold spaces and brackets.
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return int(fields[19]) if _is_own_proc() else None
    return None
