"""What pmdask raises and warns."""

import warnings


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the remedy; commands exit with 2."""


class RunError(RuntimeError):
    """A failure that is understood but not the input's fault; commands exit with 1."""


class PmdaskWarning(UserWarning):
    """Something that the user should know about a result."""


def warn(message: str) -> None:
    warnings.warn(message, PmdaskWarning, stacklevel=3)
