"""Find the axis of a source that already holds maxima by duration, and read its lengths."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pmdask.common import limits
from pmdask.errors import InputError, suggestion
from pmdask.options import DAY, Options, seconds, spell
from pmdask.sources.cf.record import plain_coordinate

#: xarray may store timedeltas in these.
_SMALL_UNITS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_LABEL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)[\s_-]*([a-z]*)\.?")
#: As in "1/4 hr" and "1 1/2 hr".
FRACTION = r"(?:(\d{1,6})[ -])?(\d{1,3})/([1-9]\d{0,2})"
_FRACTION_LABEL = re.compile(FRACTION + r"[\s_-]*([a-z]*)\.?")
_FRACTION_SIGN = re.compile(r"(\d?)([¼-¾⅐-⅞])")
#: One part of a label such as "1 h 30 min".
_PART = re.compile(r"(\d{1,6})[\s_.]?([a-z]+)[\s_.]{0,2}")
_PARTS = re.compile(rf"(?P<parts>(?:{_PART.pattern})+)(?:(?<![_.])(?P<sixtieths>[0-5]\d))?")
#: As ISO 8601 and pandas write a length of time. ISO's months and years have no fixed length.
_TIMEDELTA = re.compile(r"P(\d+[WD])?(T(\d+[HMS])+)?|(\d+ days?,? )?\d+:\d\d:\d\d")


@dataclass(frozen=True)
class DurationAxis:
    """The durations that a job takes from a dimension, shortest first."""

    dim: str
    lengths: tuple[str, ...]
    #: Where each lies along the dimension.
    places: tuple[int, ...]


def unit_seconds(unit: str) -> float | None:
    """The seconds in a unit of time, or None if it is not one."""
    unit = unit.strip().lower().removesuffix(".")
    for spelling in (unit, unit.removesuffix("s") if len(unit) > 2 else unit):
        with suppress(ValueError):
            return seconds(f"1{spelling}") if spelling.isalpha() else None
    return _SMALL_UNITS.get(unit)


def label_seconds(label: Any, unit: float | None = None) -> float | None:
    """The seconds in a timedelta, in text such as "60-min", or in a number of that unit."""
    if isinstance(label, np.timedelta64 | timedelta):
        return None if pd.isna(label) else pd.Timedelta(label).total_seconds()
    text = unicodedata.normalize("NFKC", with_plain_fractions(str(label))).strip()
    if _TIMEDELTA.fullmatch(text):
        with suppress(ValueError):
            return pd.Timedelta(text).total_seconds()
    if match := _FRACTION_LABEL.fullmatch(text.lower()):
        whole, above, below = (int(number or 0) for number in match.groups()[:3])
        size = _word_seconds(match[4], unit)
        return size * (whole * below + above) / below if size and above < below else None
    # A comma before three digits may group thousands, unless it follows a lone 0.
    if not (match := _LABEL.fullmatch(re.sub(r",(?!\d{3})|(?<=^0),", ".", text.lower()))):
        return compound_seconds(text)
    size = _word_seconds(match[2], unit)
    return _unrounded(match[1], size) if size else None


def compound_seconds(text: str) -> float | None:
    """The seconds in a label of several parts with falling units, such as "1h30min" or "1h30"."""
    if not (match := _PARTS.fullmatch(text.lower())):
        return None
    parts: list[tuple[int, float]] = []
    for number, word in _PART.findall(match["parts"]):
        before = parts[-1][1] if parts else None
        size = 60 if (word, before) == ("m", 3600) else unit_seconds(word)
        # Otherwise they are two lengths, as in "1h_24h" or "1h_60min".
        if not size or (before and max(int(number), 1) * size >= before):
            return None
        parts.append((int(number), size))
    if match["sixtieths"]:
        if parts[-1][1] not in (60, 3600):
            return None
        parts.append((int(match["sixtieths"]), parts[-1][1] / 60))
    return sum(number * size for number, size in parts) if len(parts) > 1 else None


def with_plain_fractions(text: str) -> str:
    """Write 1½ as 1 1/2, which Unicode's own normal form would make eleven halves."""

    def plain(match: re.Match[str]) -> str:
        fraction = unicodedata.normalize("NFKC", match[2]).replace("\N{FRACTION SLASH}", "/")
        return f"{match[1]} {fraction}".lstrip()

    return _FRACTION_SIGN.sub(plain, text)


def whole_seconds(length: float | None) -> int | None:
    """Give None for a length that cannot be a duration."""
    if length is None or not 0 < length <= limits.LENGTH_DAYS.most * DAY:
        return None
    return round(length) if abs(round(length) - length) <= 1e-4 * length else None


def split_name(given: str, known: Sequence[str]) -> tuple[str, str]:
    """Divide `--duration-dim` into the name, and the unit or the lengths that follow a colon."""
    if given in known or ":" not in given:
        return given, ""
    name, _, told = given.rpartition(":")
    return name, told.strip()


def read_duration_axis(
    dataset: xr.Dataset, var: str, time_dim: str, options: Options
) -> DurationAxis | None:
    if not options.duration_dim:
        return None
    dims = [str(dim) for dim in dataset.variables[var].dims if dim != time_dim]
    name, told = split_name(options.duration_dim, [*dims, *map(str, dataset.variables)])
    stored = dataset.variables.get(name) if name != var else None
    if stored is not None and not stored.ndim:
        raise InputError(
            f"{name} is a single value here, and not a dimension. Leave out `--duration-dim`, or "
            f"first join the data of all the durations along {name}."
        )
    dim = name if stored is None else str(stored.dims[0])
    if dim not in dims or (stored is not None and stored.ndim != 1 + _is_chars(name, stored)):
        raise InputError(
            f"{var} has no dimension {name!r} to take durations from. Give `--duration-dim` one "
            f"of: {', '.join(dims) or 'none'}." + suggestion(name, dims)
        )
    if dim == options.combine:
        raise InputError(f"{dim} holds the durations, so `--combine` cannot take it. Leave it out.")
    if not (count := dataset.sizes[dim]):
        raise InputError(f"The dimension {dim} is empty, so there are no durations. Check it.")
    limits.DURATIONS.check(count, f"{name} has", "Check `--duration-dim`.")
    if stored is None:
        return choose_durations(dim, name, [None] * count, "", told, options.durations)
    labels = plain_coordinate(name, stored, is_mapping=False)
    units = str(labels.attrs.get("units", ""))
    return choose_durations(dim, name, list(labels.values), units, told, options.durations)


def choose_durations(
    dim: str, name: str, labels: Sequence[Any], units: str, told: str, wanted: Sequence[str]
) -> DurationAxis:
    """Read the labels, and pick the `wanted` ones, or else all. `told` is from `split_name`."""
    lengths = _lengths(name, labels, units, told)
    whole = [whole_seconds(length) for length in lengths]
    if not wanted or not any(whole):
        for label, length in zip(labels, lengths, strict=True):
            if not whole_seconds(length):
                raise _no_duration(name, label, length, can_choose=any(whole))
    held = sorted(set(filter(None, whole)))
    chosen = list(map(seconds, wanted)) or held
    for length in chosen:
        if length not in held:
            raise InputError(
                f"{name} has no duration {spell(length)}. With `--duration-dim`, give "
                f"`--durations` some of {','.join(map(spell, held))}, or leave it out."
            )
        if whole.count(length) > 1:
            first, second, *_ = (n for n, each in enumerate(whole, 1) if each == length)
            raise InputError(
                f"{name} has the duration {spell(length)} more than once, as its entries {first} "
                f"and {second}. Remove one, or choose the others with `--durations`."
            )
    return DurationAxis(dim, tuple(map(spell, chosen)), tuple(map(whole.index, chosen)))


def _lengths(name: str, labels: Sequence[Any], units: str, told: str) -> list[float | None]:
    """The seconds in each label, by what the source says of them or else by what the user does."""
    own = [label_seconds(label, unit_seconds(units)) for label in labels]
    if not told:
        return own
    if unit := unit_seconds(told):
        given = [label_seconds(label, unit) for label in labels]
    else:
        given = [label_seconds(text) for text in told.split(",")]
        if len(given) != len(labels) or not all(map(whole_seconds, given)):
            raise InputError(
                f"`--duration-dim` cannot end in {told!r}. After the colon give a unit (s, min, h "
                f"or D), or a length such as 5min for each of the {len(labels)} entries of {name}."
            )
    for label, ours, theirs in zip(labels, given, own, strict=True):
        if (stated := whole_seconds(theirs)) and stated != whole_seconds(ours):
            raise InputError(
                f"The entry {label} of {name} is {spell(stated)} by the source's own account, "
                f"which {told} contradicts. Give `--duration-dim {name}`, or correct the source."
            )
    return given


def _word_seconds(word: str, unit: float | None) -> float | None:
    # An m may stand for months, unless the unit is known to be minutes.
    return unit if not word or (word, unit) == ("m", 60) else unit_seconds(word)


def _unrounded(number: str, unit: float) -> float:
    """Five minutes are often written as 0.083 hours."""
    length, decimals = float(number) * unit, len(number.partition(".")[2])
    if unit >= 3600 and decimals > 1 and np.isfinite(length):
        whole_minutes = 60 * round(length / 60)
        if round(whole_minutes / unit, decimals) == float(number):
            return whole_minutes
    return length


def _no_duration(name: str, label: Any, length: float | None, *, can_choose: bool) -> InputError:
    listing = f"list the lengths in order, as in `--duration-dim {name}:5min,1h,1D`"
    others = ", or choose the others with `--durations`" if can_choose else ""
    if label is None:
        return InputError(f"{name} has no coordinate to give its durations. Add one, or {listing}.")
    if pd.isna(label) or not str(label).strip():
        return InputError(f"{name} has a missing duration. Fill it in{others}.")
    if length is not None:
        return InputError(
            f"{name} has the entry {label}, and a duration must be a positive whole number of "
            f"seconds, up to {limits.LENGTH_DAYS.most:,} days. Correct it{others}."
        )
    if label_seconds(label, 60) is not None:
        return InputError(
            f"{name} has the entry {label}, with no clear unit of time. Give the unit after the "
            f"name, as in `--duration-dim {name}:min` (or s, h or D)."
        )
    return InputError(
        f"{name} has the entry {str(label)!r}, which is no length of time such as 5min or 24 hr. "
        f"Check `--duration-dim`, or {listing}{others}."
    )


def _is_chars(name: str, variable: xr.Variable) -> bool:
    return variable.dtype == "S1" and variable.dims != (name,)
