"""One writer at a time, on any file system, and no lock that outlives its holder for long."""

import random
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pmdask.common.holder import LEASE, Holder, Verdict
from pmdask.errors import InputError, RunError
from pmdask.storage.location import DRAFT, Location

_HEARTBEAT = 10
#: A lock that no clock can vouch for is watched this many seconds for a heartbeat.
WATCH = 2.5 * _HEARTBEAT
_ATTEMPTS = 5
#: The locks that this process has let go. Their files may remain, if they could not be removed.
_released: set[str] = set()


class Lock:
    """A file that names its holder. Each writer puts up its own, then looks for the others'."""

    def __init__(self, folder: Location, subject: Location) -> None:
        self._folder = folder
        self._subject = subject
        self._name = ""
        self._is_lost = False

    @contextmanager
    def held(self) -> Iterator[None]:
        self._name, self._is_lost = f"lock-{uuid.uuid4().hex}", False
        released = threading.Event()
        heart = threading.Thread(target=self._beat, args=(released,), daemon=True)
        try:
            self._acquire()
            heart.start()
            yield
        finally:
            released.set()
            _released.add(self._name)
            if heart.is_alive():
                heart.join()
            # A lock that cannot be removed lapses, and the error that led here says more.
            with suppress(OSError, RunError, InputError):
                self._remove(self._name)

    def confirm(self) -> None:
        """Raise if this process was silent for so long that another took over."""
        if self._is_lost or (self._folder / self._name).read() is None:
            raise RunError(
                f"Another writer took over {self._subject} while this one was suspended. "
                "Wait for it to finish, then run the command again."
            )

    def rival(self) -> dict[str, Any] | None:
        """Another holder that is known to be alive, if there is one. This never waits."""
        living = _living(self._others(self._folder.names()))
        return living.model_dump() if living else None

    def _acquire(self) -> None:
        for _ in range(_ATTEMPTS):
            self._announce()
            others = self._others(self._listed())
            if (rival := _living(others)) is None:
                break
            # Two that start together see each other. Both step back, and one returns first.
            self._remove(self._name)
            time.sleep(random.SystemRandom().uniform(0, 0.2))
        if rival := rival or self._watch(others):
            raise InputError(
                f"{self._subject} is locked: process {rival.pid} on {rival.host} is writing it. "
                "Wait for it to end. If it has died, its lock lapses within "
                f"{LEASE // 60} minutes."
            )
        for name in others:
            # While its file stands, a holder that was only suspended would think the lock its own.
            self._remove(name)
        for name in self._folder.names():
            if name.endswith(DRAFT):
                (self._folder / name).remove()

    def _watch(self, others: dict[str, bytes]) -> Holder | None:
        """Wait for a heartbeat from any lock that is in doubt, and give its holder."""
        doubtful = [name for name in others if _verdict(name, others[name]) is Verdict.UNKNOWN]
        end = time.monotonic() + WATCH
        while doubtful and time.monotonic() < end:
            time.sleep(WATCH / 25)
            for name in list(doubtful):
                if (content := (self._folder / name).read()) is None:
                    doubtful.remove(name)
                elif content != others[name] and (holder := Holder.read(content)):
                    return holder
        return None

    def _others(self, names: list[str]) -> dict[str, bytes]:
        locks = (name for name in names if name.startswith("lock-") and name != self._name)
        contents = {name: (self._folder / name).read() for name in locks}
        return {name: content for name, content in contents.items() if content is not None}

    def _listed(self) -> list[str]:
        """The folder's entries. A listing that lacks this lock may lack a rival's too."""
        for _ in range(_ATTEMPTS):
            if self._name in (names := self._folder.names()):
                return names
        raise self._unreliable("does not list a file that was just written")

    def _announce(self) -> None:
        file, content = self._folder / self._name, Holder.now().model_dump_json().encode()
        for _ in range(_ATTEMPTS):
            # Another writer may tidy the folder at that moment.
            with suppress(FileNotFoundError):
                file.write(content)
            if file.read() == content:
                return
        raise self._unreliable("does not keep what is written to it")

    def _remove(self, name: str) -> None:
        file = self._folder / name
        for _ in range(_ATTEMPTS):
            file.remove()
            if file.read() is None:
                return
        if name not in _released:
            raise self._unreliable(f"keeps {name}, which was removed")

    def _unreliable(self, fault: str) -> RunError:
        return RunError(
            f"Cannot lock {self._subject}: {self._folder} {fault}. Check that storage, then run "
            "the command again."
        )

    def _beat(self, released: threading.Event) -> None:
        last_beat = time.monotonic()
        while not released.wait(_HEARTBEAT):
            # A missed beat is harmless, and `confirm` runs before anything is replaced.
            with suppress(Exception):
                self.confirm()
                self._announce()
                # A write that hung may have put back a file that a successor had removed.
                if time.monotonic() - last_beat > WATCH and self.rival():
                    self._is_lost = True
                    self._remove(self._name)
                last_beat = time.monotonic()


def _living(locks: dict[str, bytes]) -> Holder | None:
    alive = (content for name, content in locks.items() if _verdict(name, content) is Verdict.ALIVE)
    return next(map(Holder.read, alive), None)


def _verdict(name: str, content: bytes) -> Verdict:
    if name in _released:
        return Verdict.DEAD
    holder = Holder.read(content)
    return holder.verdict() if holder else Verdict.UNKNOWN
