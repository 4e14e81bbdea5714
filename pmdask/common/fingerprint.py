"""A digest of all that is compiled into a kernel: its code, its callees and their constants."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

#: Numba has its own versions of their functions, so the library's version stands for their code.
_LIBRARIES = {"numba", "numpy", "scipy", "llvmlite", *sys.stdlib_module_names}


def fingerprint(function: Callable[..., Any]) -> str:
    """The same in every process, until anything that `function` uses is changed."""
    digest = hashlib.sha256()
    for part in _describe(function, (), {}):
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else part.encode()).digest())
    return digest.hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Iterator[str | bytes]:
    """Spell out a value. `names` are those that its user may look up in it, if it is a module."""
    yield type(value).__name__
    if isinstance(value, Enum):
        yield from _describe((value.name, value.value), names, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield from (f"{value.dtype.descr}{value.shape}", value.tobytes())
    elif value is None or isinstance(value, int | float | complex | str | bytes | slice | np.dtype):
        yield repr(value)
    elif isinstance(value, tuple | list | frozenset):
        yield f"{len(value)}{getattr(value, '_fields', '')}"
        # A set's order differs from process to process.
        for item in sorted(value, key=repr) if isinstance(value, frozenset) else value:
            yield from _describe(item, names, seen)
    elif isinstance(value, CodeType):
        yield from (value.co_code, repr((value.co_names, value.co_varnames)))
        yield from _describe(value.co_consts, (), seen)
    elif (key := (id(value), names if isinstance(value, ModuleType) else ())) in seen:
        yield str(seen[key])
    else:
        seen[key] = len(seen)
        yield from _describe_object(value, names, seen)


def _describe_object(
    value: Any, names: tuple[str, ...], seen: dict[Any, int]
) -> Iterator[str | bytes]:
    # Numba's decorators keep the function that they were given.
    if inner := getattr(value, "__dict__", {}).get("py_func") or _wrapped(value):
        yield repr(sorted(getattr(value, "targetoptions", {}).items()))
        yield from _describe(inner, (), seen)
        return
    name = getattr(value, "__name__", "")
    home = name if isinstance(value, ModuleType) else getattr(value, "__module__", None) or "numpy"
    if (package := home.partition(".")[0]) in _LIBRARIES:
        version = getattr(sys.modules.get(package), "__version__", "")
        # Numba's types have no `__name__`, but a `name` such as "float32".
        yield f"{home} {name or getattr(value, 'name', '')} {version}"
    elif isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType):
        used = [(name, vars(value)[name]) for name in names if name in vars(value)]
        yield from _describe(used, names, seen)
    elif isinstance(value, type):
        members = list(value) if issubclass(value, Enum) else []
        fields = getattr(value, "_fields", ()), list(getattr(value, "_field_defaults", {}).items())
        yield from _describe((name, members, fields), (), seen)


def _wrapped(value: Any) -> Any:
    is_numbas = type(value).__module__.startswith("numba.")
    return getattr(value, "__wrapped__", None) if is_numbas else None


def _describe_function(function: FunctionType, seen: dict[Any, int]) -> Iterator[str | bytes]:
    code, names = function.__code__, tuple(sorted(_names_in(function.__code__)))
    # The file holds what the function does not name, such as its `overload`. The loaded code counts
    # too, because an upgrade may have replaced the file since this process imported it.
    with suppress(OSError):
        yield Path(code.co_filename).read_bytes()
    used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = function.__defaults__, list((function.__kwdefaults__ or {}).items())
    yield from _describe((code, used, enclosed, defaults), names, seen)


def _names_in(code: CodeType) -> set[str]:
    """The globals and attributes that it names, in its inner functions and comprehensions too."""
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
