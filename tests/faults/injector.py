"""Note each storage operation, and choose what goes wrong with it."""

import re
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

#: "fail" raises an error. "skip" does nothing and "cut" does half, and both report success.
#: "stop" fails this operation and all that follow, so that nothing can be tidied, as in a crash.
MODES = {
    "write": ("fail", "skip", "cut", "stop"),
    "copy": ("fail", "skip", "cut", "stop"),
    "remove": ("fail", "skip", "stop"),
    "remove many": ("fail", "skip", "cut", "stop"),
    "rename": ("fail", "skip", "stop"),
    "link": ("fail", "skip", "stop"),
    "make folder": ("fail", "skip"),
    "remove folder": ("fail", "skip"),
    "flush": ("fail",),
    "read": ("fail", "cut"),
    "list": ("fail",),
}
_ONLY_LOOKS = ("read", "list", "flush")


class Operation(NamedTuple):
    kind: str
    path: str
    #: How many of the same kind and path came before it.
    repeat: int


class Fault(NamedTuple):
    operation: Operation
    mode: str
    #: Whether every later try of the operation goes wrong too.
    lasts: bool


@dataclass
class Injector:
    fault: Fault | None = None
    #: Called with the path after each operation that may have changed something.
    after_change: Callable[[str], None] = lambda path: None
    operations: list[Operation] = field(default_factory=list)
    has_struck: bool = False
    _seen: Counter = field(default_factory=Counter)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def mode_for(self, kind: str, path: str) -> str | None:
        # The names of locks and drafts are random.
        path = re.sub(r"(?<=lock-)\w+|\w+(?=\.draft)", "*", path)
        with self._lock:
            operation = Operation(kind, path, self._seen[kind, path])
            self._seen[kind, path] += 1
            self.operations.append(operation)
            if self.fault is None:
                return None
            target, mode, lasts = self.fault
            is_repeat = self.has_struck and lasts and operation[:2] == target[:2]
            self.has_struck |= operation == target
            if mode == "stop":
                return "fail" if self.has_struck else None
            return mode if operation == target or is_repeat else None

    def done(self, kind: str, path: str) -> None:
        if kind not in _ONLY_LOOKS:
            self.after_change(path)
