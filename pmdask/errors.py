"""What pmdask raises and warns, in words that suit both a terminal and Python.

A message is written once, with each flag or command in backticks, as in "Add `--top 7`." The
command line prints it much as it is written. Python reads "Add `top=7`."
"""

import difflib
import re
import warnings
from collections.abc import Iterable

#: The flags that take no value.
SWITCHES = ("--overwrite", "--dry-run", "--quiet", "--minima")


class Message(Exception):
    """An error or a warning whose text is spelled for Python, and can be for a terminal."""

    @property
    def written(self) -> str:
        """The text as it was written, from which a longer message can be made."""
        return super().__str__()

    def __str__(self) -> str:
        return for_python(self.written)


class InputError(Message, ValueError):
    """Bad input or usage. The message names the cause and the remedy; commands exit with 2."""


class SetupError(InputError):
    """Bad input about the cluster or the storage. Its remedy leaves finished work valid."""


class RunError(Message, RuntimeError):
    """A failure that is understood but not the input's fault; commands exit with 1."""


class PmdaskWarning(Message, UserWarning):
    """Something that the user should know about a result."""


def warn(message: str) -> None:
    warnings.warn(message, PmdaskWarning, stacklevel=3)


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, after a space; empty if none is near."""
    by_lower_case = {str(other).lower(): str(other) for other in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def without_credentials(text: str) -> str:
    """`text`, with the user information and the query removed from each URL in it."""
    text = re.sub(r"(://)(?:[^\s/]*|[^\s@/:]*:(?!\d+/)[^\s@]*)@", r"\1", text)
    return re.sub(r"(https?://[^\s?]*)\?[^\s'\"]*", r"\1", text)


def for_terminal(message: str | Exception) -> str:
    written = message.written if isinstance(message, Message) else str(message)
    return re.sub(r"`(--[^`]+)`", r"\1", written)


def for_python(written: str) -> str:
    written = re.sub(r"`(--[^`]+)`", lambda flag: f"`{_as_keyword(flag[1])}`", written)
    return re.sub(r"`pmdask ([a-z][^`]*)`", lambda command: f"`{_as_call(command[1])}`", written)


def _as_call(command: str) -> str:
    """Turn "update OUT --top 7" into "pmdask.update(OUT, top=7)"."""
    start, *flags = re.split(r" (?=--)", command)
    function, *arguments = start.split()
    listed = ", ".join([*arguments, *map(_as_keyword, flags)])
    return f"pmdask.{function}({listed})" if listed else f"pmdask.{function}"


def _as_keyword(flag: str) -> str:
    """Turn "--year-start 10" into "year_start=10"."""
    name, *given = re.split("[ =]", flag, maxsplit=1)
    keyword = name.removeprefix("--").replace("-", "_")
    if not given:
        return f"{keyword}=True" if name in SWITCHES else keyword
    value = given[0]
    if re.fullmatch(r"OUT|FILE|ID|N|LAT,LON|…|-?[\d.]+(e[-+]?\d+)?(,-?[\d.]+)*", value):
        return f"{keyword}=[{value.replace(',', ', ')}]" if "," in value else f"{keyword}={value}"
    is_quoted = value.startswith("'") and value.endswith("'")
    return f"{keyword}={value if is_quoted else repr(value)}"
