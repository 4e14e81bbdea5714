"""The units of a sum over time.

The text is cut into terms, and the units reader says what each one means. So the rest of a rate
keeps the archive's own spelling, and need not be a unit that the reader knows.
"""

import re
from dataclasses import dataclass
from typing import Self

from pmdask.common.units.names import SECONDS, SYMBOLS, named
from pmdask.common.units.reading import understood
from pmdask.errors import InputError

_LETTER = r"[^\W\d_¹²³]"
_POWER = r"(?:\$?\^|\*\*)?(?:[({][-−–+]?\d[)}]\$?|[-−–+]?\d)|⁻?[¹²³]| [-−–]\d"
_TERM = re.compile(
    r"(?:(?P<divides>[\s_]*(?:/|(?<![a-z])per(?![a-z]))[\s_]*)|[\s_.*·]*)"
    r"(?P<bracket>\((?=[\w.\s-]+\)))?"
    r"(?:(?P<number>\d+(?:\.\d+)?(?:(?:e|\^|\*\*)?[-+]\d+|(?:e|\^|\*\*)\d+)?)(?P<gap>\s*|[-_]))?"
    rf"(?P<name>{_LETTER}+)(?(bracket)\))(?P<power>{_POWER})?",
    re.IGNORECASE,
)
_PLAIN_POWER = str.maketrans("¹²³⁻−–", "123---", "$^*(){} ")
#: "kg/(m2 s)" and "kg (m2 s)-1" are "kg/m2/s".
_PAIR = r"\(([^()\s*\d][^()\s*]*)[\s*]+([\w^]+)\)"
_DIVIDING_PAIR = re.compile(rf"/\s*{_PAIR}|\s*{_PAIR}(?:\^|\*\*)?-1")
#: The total of each flow that has a name of its own, and the time in which it flows.
_FLOWS = {"cfs": ("ft3", "second"), "cusec": ("ft3", "second"), "kcfs": ("1000 ft3", "second")}
_FLOWS |= {"cms": ("m3", "second"), "cumec": ("m3", "second"), "mgd": ("Mgal", "day")}
_WATTS = re.compile(r"([mkMGT]?)W(?=c?m?$)|((?i:kilo|mega|giga)?)(?i:watts?)$")
_LIKE_TIME = re.compile(r"sec|min|h(ou)?r|da[iy]|de[ck]ad|week|month|season|year|annu|centur")
#: If one of these is divided by an unknown word, that is most likely a time in another language.
_OF_WATER = {"millimeter", "centimeter", "meter", "inch", "foot", "liter", "kilogram"}
#: Amounts for each of these add up as they stand.
_NOT_TIME = re.compile(r"time|step|ts$|dt$|interval|period|event|grid|cell|pixel|box|layer|mol")


@dataclass(frozen=True)
class _Term:
    """A name with its power, any number before it, and the sign that joins it to the last."""

    found: re.Match[str]
    name: str
    #: Negative if the term divides, whichever way that is written.
    power: int

    @classmethod
    def of(cls, found: re.Match[str]) -> Self:
        power = int((found["power"] or "1").translate(_PLAIN_POWER))
        return cls(found, found["name"], -power if found["divides"] else power)

    @property
    def seconds(self) -> int | None:
        return _seconds_in(self.name)

    def replaced(self, start: int, text: str = "", end: int | None = None) -> str:
        whole = self.found.string
        return (whole[:start] + text + whole[end or self.found.end() :]).strip() or "1"


def is_rate(units: str) -> bool:
    """Whether the units are of something per time, so that a total would have others."""
    try:
        return summed(units, 1)[0] != units
    except InputError:
        return True


def summed(units: str, spacing: int) -> tuple[str, float]:
    """The units of a total, and the factor that turns a plain sum of steps into that total.

    >>> summed("kg m-2 s-1", 3600)
    ('kg m-2', 3600.0)
    >>> summed("mm 3h-1", 10800)
    ('mm', 1.0)
    >>> summed("mm", 3600)
    ('mm', 1.0)
    """
    flat = _DIVIDING_PAIR.sub(lambda pair: "/" + "/".join(filter(None, pair.groups())), units)
    terms = [_Term.of(found) for found in _TERM.finditer(flat)]
    try:
        if found := _without_time(terms) or _named_rate(terms):
            return found[0], spacing / found[1]
        is_unread = _looks_like_rate(units, terms)
    except (ValueError, ZeroDivisionError):
        is_unread = True
    if is_unread:
        raise InputError(
            f"The units {units!r} look like a rate, but its length of time is unclear, so the "
            "steps cannot be summed. Respell the `units` attribute as in mm/3h or kg m-2 s-1, or "
            "take means with `--accumulate mean`."
        )
    return units, 1.0


def _seconds_in(name: str) -> int | None:
    # A capital A is the ampere, and not the year.
    powers = named(name if name == "A" else name.lower()) or {}
    return SECONDS.get(next(iter(powers))) if list(powers.values()) == [1] else None


def _without_time(terms: list[_Term]) -> tuple[str, float] | None:
    """The units without the time that divides them, and the seconds in that time."""
    for term in terms:
        if term.power == -1 and term.seconds:
            count, start = _count(term)
            return term.replaced(start), count * term.seconds
        # A space is often left out before a negative power, as in ms-1 and mmday-1.
        if term.power == -1 and not term.found["divides"]:
            whole = understood(f"{term.name}-1")
            for cut in range(1, len(term.name)) if whole and whole.is_rate else ():
                if term.name[:cut] in SYMBOLS and (seconds := _seconds_in(term.name[cut:])):
                    return term.replaced(term.found.start("name") + cut), seconds
    return None


def _count(term: _Term) -> tuple[float, int]:
    """How many of its time a term divides by, and where the text that says so starts."""
    found, number = term.found, term.found["number"]
    before = found.string[: found.start("number" if number else "name")]
    # As in mm3h-1, which could be cubic millimetres.
    if not found["divides"] and re.search(r"mm\d+$", before):
        raise ValueError(found.string)
    if not number:
        return 1, found.start()
    if found["divides"] or found["bracket"]:
        return float(number), found.start()
    is_joined = not found["gap"].isspace()
    if is_joined and number.isdigit() and term.seconds != 1 and not before[-1:].isalnum():
        return int(number), found.start()
    # Such a number belongs to the amount, as in "1e-3 d-1" and "m 3 s-1".
    if not is_joined and (not before.strip() or term.seconds == 1):
        return 1, found.end("number")
    raise ValueError(found.string)


def _named_rate(terms: list[_Term]) -> tuple[str, float] | None:
    """The same for a flow or a power, whose name hides its time."""
    if not terms or terms[0].found["divides"]:
        return None
    # Watt-hours and cfs-days are amounts already.
    if any(term.seconds and term.power > 0 for term in terms):
        return None
    first, start = terms[0], terms[0].found.start("name")
    flow = _FLOWS.get(first.name.lower()) or _FLOWS.get(first.name.lower().removesuffix("s"))
    if flow and first.power == 1:
        return first.replaced(start, flow[0]), SECONDS[flow[1]]
    watts = _WATTS.match(first.name)
    if watts and (first.power == 1 or watts.end() < len(first.name)):
        joules = f"{watts[1]}J" if watts[1] is not None else f"{watts[2]}joule"
        return first.replaced(start, joules, start + watts.end()), 1
    return None


def _looks_like_rate(units: str, terms: list[_Term]) -> bool:
    if whole := understood(units):
        # Speeds with a name, such as knots, are left as they are: kt may be kilotonnes.
        is_per_time = sum(whole.powers.get(time, 0) for time in SECONDS) == -1
        return is_per_time and any(term.power < 0 or term.seconds for term in terms)
    first = terms[0].name if terms else ""
    of_water = not _OF_WATER.isdisjoint(named(first) or named(first.lower()) or ())
    has_divided = False
    for term in terms:
        word = term.name.lower()
        # As in kg/m2s, where the time may divide or multiply.
        if has_divided and term.seconds and term.power == 1:
            return True
        is_unknown = not (named(term.name) or named(word) or _NOT_TIME.match(word))
        if term.power == -1 and is_unknown and (of_water or _LIKE_TIME.search(word)):
            return True
        has_divided |= bool(term.found["divides"])
    return False
