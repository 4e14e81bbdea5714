"""What every public function shares: clear errors for wrong keywords, and their documentation.

A function spells its keywords out, for editors and `help`. It then hands `locals()` to the options
models, which check the values as they do for flags and job files.
"""

import functools
import inspect
import os
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, ParamSpec, TypeVar

import numpy as np

from pmdask.common.settings import Settings, flag
from pmdask.errors import InputError, for_python, suggestion

Keywords = ParamSpec("Keywords")
Returned = TypeVar("Returned")

#: A path or a URL.
PathLike = str | os.PathLike[str]
#: Several values, or one, or text with commas between them, as a flag takes it.
Texts = Sequence[str] | str
Counts = Sequence[int] | int | str
Numbers = Sequence[float] | np.ndarray | float | str
Lengths = Sequence[str | timedelta] | str | timedelta
#: A date, a year, or text such as "1990-10".
Day = date | int | str

#: What other libraries, or other functions here, call some keywords.
_OTHER_WORDS = {"dim": "time", "method": "predictor"}


def public(
    *models: type[Settings],
    aliases: Mapping[str, str] = {},
    refusals: Mapping[str, str] = {},
    renamed: Mapping[str, str] = {},
) -> Callable[[Callable[Keywords, Returned]], Callable[Keywords, Returned]]:
    """Make a function raise `InputError` for a call that does not fit its signature.

    Parameters
    ----------
    models
        Their descriptions document each keyword that the docstring does not.
    aliases
        Further names that are accepted, each with the keyword that it stands for.
    refusals
        Keywords that a user may expect, each with the reason why it is not taken.
    renamed
        Options that this function takes under another name, which its messages must then use.
    """

    def decorate(function: Callable[Keywords, Returned]) -> Callable[Keywords, Returned]:
        signature = inspect.signature(function)
        known = signature.parameters

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Returned:
            keywords = {}
            for name, value in given.items():
                if name in aliases and aliases[name] not in given:
                    name = aliases[name]
                if name in known:
                    keywords[name] = value
                # None stands for the default of any option, so there is nothing to refuse.
                elif value is not None:
                    unknown = f"{function.__name__} has no option {name!r}."
                    raise InputError(refusals.get(name) or unknown + _hint(name, known))
            try:
                bound = signature.bind(*arguments, **keywords)
            except TypeError as error:
                name = function.__name__
                raise InputError(
                    f"The arguments do not fit {name}: {error}. See its help."
                ) from None
            for name, value in bound.arguments.items():
                if known[name].annotation == PathLike and not isinstance(value, str | os.PathLike):
                    raise InputError(
                        f"`{name}` must be a path or a URL, not {type(value).__name__}."
                    )
            try:
                return function(*arguments, **keywords)
            except InputError as error:
                for option, keyword in renamed.items():
                    error.args = (error.written.replace(f"`{flag(option)}`", f"`{flag(keyword)}`"),)
                raise

        checked.__doc__ = _with_descriptions(inspect.getdoc(function) or "", known, models)
        return checked

    return decorate


def _hint(name: str, known: Collection[str]) -> str:
    if name == "client" and "scheduler" in known:
        return " The active Dask client is used, if there is one."
    return suggestion(_OTHER_WORDS.get(name, name), known) or suggestion(name, known)


def _with_descriptions(
    docstring: str, keywords: Mapping[str, Any], models: Sequence[type[Settings]]
) -> str:
    """Add each keyword's description at the end of the docstring's list of parameters."""
    fields = {name: f for model in reversed(models) for name, f in model.model_fields.items()}
    documented = docstring.splitlines()
    entries = ""
    for name in keywords:
        if name in fields and name not in documented:
            text = for_python(fields[name].description or "")
            sentence = f"{text[0].upper()}{text[1:]}."
            entries += f"\n{name}\n" + textwrap.indent(textwrap.fill(sentence, 92), "    ")
    before, heading, after = docstring.partition("\n\nReturns\n")
    return before + entries + heading + after
