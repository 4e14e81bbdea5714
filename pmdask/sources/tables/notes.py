"""Warnings gathered while reading, so that a thousand files give one of each kind."""

from collections import Counter
from collections.abc import Sequence

from pmdask.errors import warn


class Notes:
    """The first message of each kind, and how often that kind was met."""

    def __init__(self) -> None:
        self._messages: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, message: str, count: int = 0) -> None:
        self._messages.setdefault(kind, message)
        self._counts[kind] += int(count)

    def message(self, kind: str) -> str:
        return self._messages.get(kind, "")

    def issue(self) -> None:
        for kind, message in self._messages.items():
            count = self._counts[kind]
            warn(f"{message} ({count:,} in all.)" if count > 1 else message)


def quoted(text: str) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def listing(names: Sequence[str], limit: int = 8) -> str:
    shown = ", ".join(map(quoted, names[:limit]))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"
