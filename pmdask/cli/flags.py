"""Command-line flags, generated from the options models."""

import argparse
from collections.abc import Collection
from typing import Any, Literal, get_args, get_origin

from pmdask.common.settings import Settings, flag
from pmdask.errors import for_terminal

_SHORT = {"periods": ["-T"]}


def add_flags(
    parser: argparse.ArgumentParser,
    model: type[Settings],
    title: str,
    *,
    only: Collection[str] | None = None,
    show_defaults: bool = True,
) -> None:
    """Add a flag for each field of `model`. Values stay text: the model validates them."""
    group = parser.add_argument_group(title)
    if "may_spawn" in model.model_fields:
        parser.set_defaults(may_spawn=True)
    for name, field in model.model_fields.items():
        if name == "may_spawn" or (only is not None and name not in only):
            continue
        keywords: dict[str, Any] = {
            "help": for_terminal(field.description or "").replace("%", "%%")
        }
        if field.annotation is bool:
            keywords["action"] = "store_true"
        else:
            # `--select` may be repeated, with one dimension each time.
            keywords["action"] = "append" if name == "select" else "store"
            is_choice = get_origin(field.annotation) is Literal
            choices = "|".join(map(str, get_args(field.annotation)))
            keywords["metavar"] = choices if is_choice else name.split("_")[-1].upper()
            if show_defaults and not field.is_required() and field.default not in (None, (), {}):
                keywords["help"] += f" (default: {_as_typed(field.default)})"
        group.add_argument(*_SHORT.get(name, []), flag(name), default=argparse.SUPPRESS, **keywords)


def given(arguments: argparse.Namespace, *models: type[Settings]) -> dict[str, Any]:
    """Pick out the flags of those models that the user typed."""
    names = {name for model in models for name in model.model_fields}
    return {name: value for name, value in vars(arguments).items() if name in names}


def _as_typed(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_as_typed, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
