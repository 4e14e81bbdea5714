"""What pmdask raises and warns."""

import re
import warnings


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the remedy; commands exit with 2."""


class SetupError(InputError):
    """Bad input about the cluster or the storage. Its remedy leaves finished work valid."""


class RunError(RuntimeError):
    """A failure that is understood but not the input's fault; commands exit with 1."""


class PmdaskWarning(UserWarning):
    """Something that the user should know about a result."""


def warn(message: str) -> None:
    warnings.warn(message, PmdaskWarning, stacklevel=3)


def without_credentials(text: str) -> str:
    """`text`, with the user information and the query removed from each URL in it."""
    text = re.sub(r"(://)(?:[^\s/]*|[^\s@/:]*:(?!\d+/)[^\s@]*)@", r"\1", text)
    return re.sub(r"(https?://[^\s?]*)\?[^\s'\"]*", r"\1", text)
