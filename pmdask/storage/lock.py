"""One writer at a time, on any file system, and no lock that outlives its holder for long."""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from pmdask.errors import InputError, RunError
from pmdask.storage.location import DRAFT, Location

#: A holder on another machine counts as dead after this many seconds without a heartbeat.
LEASE = 120
_HEARTBEAT = 10
_ATTEMPTS = 5


class Lock:
    """A file that names its holder. Each writer puts up its own, then looks for the others'."""

    def __init__(self, folder: Location, subject: Location) -> None:
        self._folder = folder
        self._subject = subject
        self._name = f"lock-{uuid.uuid4().hex}"

    @contextmanager
    def held(self) -> Iterator[None]:
        released = threading.Event()
        heart = threading.Thread(target=self._beat, args=(released,), daemon=True)
        try:
            self._acquire()
            heart.start()
            yield
        finally:
            released.set()
            if heart.is_alive():
                heart.join()
            # A lock that cannot be removed lapses, and the error that led here says more.
            with suppress(OSError, RunError, InputError):
                (self._folder / self._name).remove()

    def confirm(self) -> None:
        """Raise if this process was silent for so long that another took over."""
        if not (self._folder / self._name).exists():
            raise RunError(
                f"Another writer took over {self._subject} while this one was suspended. "
                "Wait for it to finish, then run the command again."
            )

    def rival(self) -> dict[str, Any] | None:
        """Another living holder, if there is one."""
        return next((holder for _, holder in self._others() if _is_alive(holder)), None)

    def _acquire(self) -> None:
        for _ in range(_ATTEMPTS):
            self._announce()
            if (rival := self.rival()) is None:
                for file, holder in self._others():
                    if not _is_alive(holder):
                        file.remove()
                for name in self._folder.names():
                    if name.endswith(DRAFT):
                        (self._folder / name).remove()
                return
            # Two that start together see each other. Both step back, and one returns first.
            (self._folder / self._name).remove()
            time.sleep(random.SystemRandom().uniform(0, 0.2))
        assert rival is not None
        raise InputError(
            f"{self._subject} is locked: process {rival['pid']} on {rival['host']} is writing it. "
            f"Wait for it to end. If it has died, its lock lapses within {LEASE // 60} minutes."
        )

    def _others(self) -> Iterator[tuple[Location, dict[str, Any]]]:
        for name in self._folder.names():
            if name.startswith("lock-") and name != self._name:
                content = (self._folder / name).read()
                with suppress(TypeError, ValueError):
                    yield self._folder / name, json.loads(content or b"")

    def _announce(self) -> None:
        holder = {
            "host": socket.gethostname(),
            "process_table": _process_table(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "heartbeat": time.time(),
        }
        content = json.dumps(holder).encode()
        try:
            (self._folder / self._name).write(content)
        except FileNotFoundError:
            # Another writer tidied the folder at that moment.
            (self._folder / self._name).write(content)

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(_HEARTBEAT):
            # A missed beat is harmless, and `confirm` runs before anything is replaced.
            with suppress(Exception):
                self.confirm()
                self._announce()


def _process_table() -> str:
    """A name that two processes share only if they see the same process ids, unlike containers."""
    namespace = "/proc/self/ns/pid"
    number = os.stat(namespace).st_ino if os.path.exists(namespace) else 0
    # Cloned machines share a name, and the first namespace has one number on all of them.
    boot = Path("/proc/sys/kernel/random/boot_id")
    return f"{socket.gethostname()}/{boot.read_text().strip() if boot.exists() else ''}/{number}"


def _is_alive(holder: dict[str, Any]) -> bool:
    if holder["process_table"] != _process_table():
        return bool(time.time() - holder["heartbeat"] < LEASE)
    try:
        process = psutil.Process(holder["pid"])
        same_process = abs(process.create_time() - holder["started"]) < 5
        return bool(same_process and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
