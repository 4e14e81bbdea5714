"""The base of every options object: one model serves keywords, flags, job files and attributes."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import suppress
from datetime import timedelta
from itertools import islice
from numbers import Number
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)

from pmdask.common.limits import Limit
from pmdask.errors import InputError, suggestion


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
AsText = BeforeValidator(lambda v: str(v) if isinstance(v, os.PathLike | Number) else v)


def at_most(limit: Limit) -> AfterValidator:
    """Holds a number to a limit."""
    return AfterValidator(lambda number: hold_to(limit, number))


def listed_up_to(limit: Limit) -> BeforeValidator:
    """Like `Listed`, but it counts first, since a range of any length costs nothing to give."""

    def counted(value: Any) -> Any:
        if isinstance(value, Iterator):
            value = list(islice(value, limit.most + 1))
        if isinstance(value, str):
            hold_to(limit, value.count(",") + 1)
        elif isinstance(value, Sized):
            hold_to(limit, int(value.size) if hasattr(value, "size") else len(value))
        return _as_list(value)

    return BeforeValidator(counted)


def hold_to(limit: Limit, count: int) -> int:
    """Give the count, or raise the error that a validator must if it is past the limit."""
    if count > limit.most:
        raise ValueError(f"that makes {limit.excess(count)}. Give fewer")
    return count


def as_one_of(choices: Iterable[Any], value: Any) -> Any:
    """The choice that `value` spells in any letter case, or else `value` as it is."""
    if not isinstance(value, str):
        return value
    return next((c for c in choices if isinstance(c, str) and c.lower() == value.lower()), value)


def _choices(annotation: Any) -> tuple[Any, ...]:
    """The values of a `Literal`, which may be optional."""
    kinds = (annotation, *get_args(annotation))
    return tuple(value for kind in kinds if get_origin(kind) is Literal for value in get_args(kind))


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
    def restore(cls, stored: Mapping[str, Any]) -> Self:
        """The options that some release stored. One that it did not know takes its default."""
        return cls.model_validate(stored)

    @classmethod
    def unwritten_defaults(cls) -> tuple[str, ...]:
        """The options that are stored only where they are used.

        A job that does without them is then stored as it was before they existed, and the
        releases of that time can still read it.
        """
        return ()

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        choices = {name: _choices(field.annotation) for name, field in cls.model_fields.items()}
        return {name: as_one_of(choices.get(name, ()), value) for name, value in given.items()}

    @model_serializer(mode="wrap")
    def _without_unused_options(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        dumped: dict[str, Any] = dump(self)
        for name in self.unwritten_defaults():
            if getattr(self, name) == type(self).model_fields[name].default:
                dumped.pop(name, None)
        return dumped

    def difference_from(self, stored: Mapping[str, Any]) -> str | None:
        """The first way in which stored options differ from these, in words."""
        # Options that cannot be restored are another job's, and are compared as they stand.
        with suppress(ValidationError):
            stored = self.restore(stored).model_dump(mode="json")
        return _first_difference(stored, self.model_dump(mode="json"))

    @classmethod
    def _explain(cls, problem: Any) -> str:
        cause = problem.get("ctx", {}).get("error")
        # pydantic's text of pmdask's own error is already spelled for Python.
        reason = cause.written if isinstance(cause, InputError) else problem["msg"]
        reason = reason.removeprefix("Value error, ")
        if not problem["loc"]:
            return str(reason)
        name = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            return f"There is no option {name!r}.{suggestion(name, cls.model_fields)}"
        if problem["type"] == "missing" and len(problem["loc"]) == 1:
            return f"`{flag(name)}` is required."
        given = repr(problem["input"])
        given = f"this {type(problem['input']).__name__}" if "\n" in given else given
        given = given if len(given) <= 200 else f"{given[:40]}…"
        # A field marked repr=False may hold a credential.
        shown = f" cannot be {given}" if cls.model_fields[name].repr else ""
        choices = re.findall(r"'([^']+)'", reason) if reason.startswith("Input should be '") else []
        nearest = suggestion(problem["input"], choices)
        return f"`{flag(name)}`{shown}: {reason[0].lower()}{reason[1:]}.{nearest}"


def _first_difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    # A stamp comes last, since any other difference says more.
    for name in sorted({*old, *new}, key=lambda name: (name.endswith("_stamp"), name)):
        before, after = old.get(name), new.get(name)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            if change := _first_difference(before, after):
                return change
        elif before != after:
            if name.endswith("_stamp"):
                return f"the {name.removesuffix('_stamp')} has changed"
            return f"its {name} is {before!r}, not {after!r}"
    return None
