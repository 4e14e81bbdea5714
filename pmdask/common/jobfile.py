"""Read options from a TOML or YAML file, as people and their editors save it."""

import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import yaml

from pmdask.common import limits
from pmdask.common.settings_text import decode_settings
from pmdask.errors import InputError

_WRONG_FILE = "Check that it is the right file."
_DEEPEST = 100


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's settings, with hyphens in top-level names read as underscores."""
    text = _read_text(path)
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
    # A number of thousands of digits raises a plain ValueError.
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `name = value` a line, with text in "
            "straight quotes, and a Windows path in single quotes."
        ) from None
    named = {name.replace("-", "_"): value for name, value in settings.items()}
    if len(named) < len(settings):
        raise InputError(f"{path} gives an option twice, with - and with _. Remove one.")
    return named


def read_yaml(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = _read_text(path)
    try:
        _check_entries(text, path)
        settings = yaml.safe_load(text)
    except RecursionError:
        raise _too_deep(path) from None
    except yaml.YAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if hasattr(error, "problem_mark") else ""
        raise InputError(f"{path} is not valid YAML{line}. Indent with spaces only.") from None
    if not isinstance(settings, dict):
        raise InputError(f"{path} holds no settings. Write one `name: value` a line.")
    return settings


def read_job_file(
    path: str,
    path_options: Collection[str],
    path_tests: Mapping[str, Callable[[str, Path], bool]] | None = None,
) -> dict[str, Any]:
    """A job's options. Its paths count from the file's folder, so that it runs from anywhere.

    An option that may or may not be a path has a test, which is given its text and the folder.
    """
    job, folder = read_toml(path), Path(path).expanduser().parent
    for name, is_path in (path_tests or {}).items():
        if isinstance(job.get(name), str) and is_path(job[name], folder):
            path_options = [*path_options, name]

    def beside(name: str, value: Any) -> Any:
        if isinstance(value, list) and name == "source":
            return [beside(name, item) for item in value]
        if not isinstance(value, str) or not value:
            raise InputError(f"In {path}, {name} is {value!r}. Give a path in quotes.")
        return value if "://" in value else str(folder / os.path.expanduser(value))

    return {name: beside(name, v) if name in path_options else v for name, v in job.items()}


def _check_entries(text: str, path: str | os.PathLike[str]) -> None:
    """Count without building, since aliases of aliases let a few lines stand for billions."""
    count, sizes, unclosed = 0, dict[str | None, int](), []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, count))
            if len(unclosed) > _DEEPEST:
                raise _too_deep(path)
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, start = unclosed.pop()
            sizes[anchor] = count - start
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == anchor for anchor, _ in unclosed):
                raise _too_deep(path)
            count += sizes.get(event.anchor, 1)
        else:
            count += 1
        limits.YAML_ENTRIES.check(count, f"{path} has at least", _WRONG_FILE)


def _too_deep(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path} nests lists or tables too deeply to read. {_WRONG_FILE}")


def _read_text(path: str | os.PathLike[str]) -> str:
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(limits.SETTINGS_BYTES.most + 1)
            size = max(len(content), os.fstat(file.fileno()).st_size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    limits.SETTINGS_BYTES.check(size, f"{path} has at least", _WRONG_FILE)
    text = decode_settings(content, path)
    # Text pasted from a web page has no-break spaces. Within a value they may be meant.
    text = re.sub(
        r"(?m)^[\w \t\xa0-]*[=:]\s*|^[ \t\xa0]+$", lambda name: name[0].replace("\xa0", " "), text
    )
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
