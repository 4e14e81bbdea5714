"""The base of every options object: one model serves keywords, flags, job files and attributes."""

import difflib
from datetime import timedelta
from typing import Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from pmdask.errors import InputError


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    if isinstance(value, timedelta):
        return [value]
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        # In nanoseconds, `tolist` would give bare integers.
        value = value.astype("m8[us]").reshape(-1)
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [value] if isinstance(value, int | float) else value


#: Lets a tuple field be given as "10,100", as one number, or as an array.
Listed = BeforeValidator(_as_list)

#: Lets an optional text field be given as a path or a number.
AsText = BeforeValidator(lambda value: None if value is None else str(value))


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Settings(BaseModel):
    """Frozen, validated options. A field's description is its flag's help."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, /, **given: Any) -> Self:
        """Validate `given`, where None stands for the default, or raise `InputError`."""
        try:
            return cls(**{name: value for name, value in given.items() if value is not None})
        except ValidationError as error:
            raise InputError(cls._explain(error.errors()[0])) from None

    @classmethod
    def take(cls, given: dict[str, Any]) -> Self:
        """Remove this model's options from `given`, and validate them."""
        return cls.parse(**{name: given.pop(name) for name in cls.model_fields if name in given})

    @classmethod
    def _explain(cls, problem: Any) -> str:
        reason = problem["msg"].removeprefix("Value error, ")
        if not problem["loc"]:
            return str(reason)
        name = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            close = difflib.get_close_matches(name, cls.model_fields, n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else "See --help for the options."
            return f"There is no option {name!r}. {remedy}"
        if problem["type"] == "missing":
            return f"{flag(name)} is required."
        # A field marked repr=False may hold a credential.
        shown = f" cannot be {problem['input']!r}" if cls.model_fields[name].repr else ""
        return f"{flag(name)}{shown}: {reason[0].lower()}{reason[1:]}."
