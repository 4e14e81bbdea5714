"""Read units as CF, UDUNITS and people spell them, such as `kg m-2 s-1`, `mm/hr` or `deg F`."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Self

from pmdask.common.units.names import SYMBOLS, TEMPERATURES, TIMES, WORDS, Powers, named
from pmdask.errors import InputError, suggestion

_LONGEST = 100
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−", "0123456789--")
_SCALES = {"c": "celsius", "f": "fahrenheit", "k": "kelvin"}
_DEGREES = re.compile(
    r"(?:(?<![a-z])deg(?:rees?)?|[°º])[\s_.]*(c(?:elsius|entigrade)?|f(?:ahrenheit)?|k(?:elvin)?)\b",
    re.IGNORECASE,
)
_RESPELLINGS = [
    (r"℃", "celsius"),
    (r"℉", "fahrenheit"),
    (r"\s+of water(?: equivalent)?\b", ""),
    (r"\bper\b", "/"),
    (r"\b(?:cubic|cu)[\s_]+([a-z]+)", r"\g<1>3"),
    (r"\b(?:square|sq)[\s_]+([a-z]+)", r"\g<1>2"),
    (r"(?:\^|\*\*)(?:\(([-+]?\d+)\)|\{([-+]?\d+)\}|([-+]?\d+))", r"^\1\2\3"),
    # As in acre-feet.
    (r"(?<=[a-z])-(?=[a-z])", " "),
]
_BRACKETS = re.compile(r"\(([^()]*)\)(?:\^?([-+]?\d))?(?!\d)")
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]?\d\d?)?)(?:\^([-+]?\d\d?))?(?![\d.])")
_NAME = re.compile(r"([^\W\d]+|%)(?:\^?([-+]?\d))?(?!\d|\.\d)")
_TIMES_SIGN = re.compile(r"\s*(?:[*·]|\.(?!\d))?\s*")


@dataclass(frozen=True)
class Unit:
    """A number times a product of units, as 0.1 mm is."""

    factor: float
    powers: Powers

    @property
    def is_rate(self) -> bool:
        return any(power < 0 for name, power in self.powers.items() if name in TIMES)

    @property
    def temperature_scale(self) -> str | None:
        """The scale of a plain temperature. Within a product, degrees are only differences."""
        scales = [name for name in TEMPERATURES if self.powers == {name: 1}]
        return scales[0] if scales else None

    def times(self, other: Self, power: int = 1) -> Self:
        powers = Counter(self.powers)
        powers.update({name: own * power for name, own in other.powers.items()})
        factor = self.factor * other.factor**power
        return type(self)(factor, {name: own for name, own in powers.items() if own})


ONE, HOUR = Unit(1, {}), Unit(1, {"hour": 1})


def read_unit(text: str) -> Unit:
    """Understand `text`, or raise an `InputError` that says what is wrong with it.

    >>> read_unit("mm/3hr").powers
    {'millimeter': 1, 'hour': -1}
    """
    if not text.strip() or len(text) > _LONGEST:
        raise InputError(f"Units take 1 to {_LONGEST} characters, such as mm or kg m-2 s-1.")
    plain = re.sub(r"(?<=\d)(?=[⁻⁰¹²³⁴-⁹])", "^", text.strip()).translate(_SUPERSCRIPTS)
    plain = _DEGREES.sub(lambda found: _SCALES[found[1][0].lower()], plain)
    for spelling, usual in _RESPELLINGS:
        plain = re.sub(spelling, usual, plain, flags=re.IGNORECASE)
    try:
        unit = _product(plain)
    except InputError as error:
        raise InputError(f"The units {text!r} are not understood: {error.written}") from None
    except ArithmeticError:
        unit = Unit(0, {})
    if not 0 < unit.factor < math.inf:
        raise InputError(f"The number in the units {text!r} is out of range. Leave it out.")
    return unit


def understood(text: str | None) -> Unit | None:
    """Give the unit, or None where `read_unit` would refuse it."""
    try:
        return read_unit(text or "")
    except InputError:
        return None


def _product(text: str) -> Unit:
    unit, rest, has_divided = ONE, text.strip(), False
    while True:
        is_divisor = rest.startswith("/")
        if has_divided and not is_divisor:
            raise InputError(
                f"it is unclear whether {rest!r} multiplies or divides. Use brackets or powers, "
                "as in kg/(m2 s) or kg m-2 s-1."
            )
        term, rest = _term(rest.removeprefix("/").lstrip())
        unit, has_divided = unit.times(term, -1 if is_divisor else 1), is_divisor
        if not rest:
            return unit
        rest = _TIMES_SIGN.sub("", rest, count=1)
        # To UDUNITS mm*10 is 10 mm, but an archive that writes it means tenths.
        if unit.powers and _NUMBER.fullmatch(rest):
            raise InputError(
                f"it is unclear whether the unit or the values were multiplied by {rest}. Put the "
                "size of the unit first, as in 0.1 mm."
            )


def _term(text: str) -> tuple[Unit, str]:
    """Read the term that starts `text`. A number belongs to the name after it, as in mm/3h."""
    if found := _BRACKETS.match(text):
        return ONE.times(_product(found[1]), int(found[2] or 1)), text[found.end() :]
    number, is_count = ONE, re.match(r"\d+[^\W\d]", text) and not re.match(r"\d+[eE]", text)
    if found := _NUMBER.match(text):
        number, text = Unit(float(found[1]) ** int(found[2] or 1), {}), text[found.end() :].lstrip()
    if name := _NAME.match(text):
        power = int(name[2] or 1)
        if found and power < 0 and {*(named(name[1]) or ())} & (TIMES - {"second"}):
            # To UDUNITS mm 3h-1 is 3 mm an hour, but the archives that write it mean mm in 3 hours.
            if is_count and power == -1:
                return ONE.times(number, -1).times(_raised(name[1], -1)), text[name.end() :]
            raise InputError(f"it is unclear whether {found[0]} divides too. Write it as in mm/3h.")
        return number.times(_raised(name[1], power)), text[name.end() :]
    if not found:
        where = f"at {text!r}" if text else "at the end"
        raise InputError(f"a unit is expected {where}. Write them as in mm/h or kg m-2 s-1.")
    return number, text


def _raised(name: str, power: int) -> Unit:
    whole = Unit(1, powers) if (powers := named(name)) else None
    # A space is often left out before a negative power, as in ms-1 and Wm-2.
    pairs = [(SYMBOLS.get(name[:cut]), named(name[cut:])) for cut in range(1, len(name))]
    splits = [(Unit(1, first), Unit(1, last)) for first, last in pairs if first and last]
    # So kmh-1 and cms-1 are speeds, though kmh and cms are names too.
    if power < 0 and len(splits) == 1 and (not whole or whole.is_rate):
        return splits[0][0].times(splits[0][1], power)
    if whole:
        return ONE.times(whole, power)
    hint = " A speed is m/s." if name == "ms" else suggestion(name, [*SYMBOLS, *WORDS])
    raise InputError(
        f"{name!r} is not a known unit. Use ones such as mm, in, mm/h, m3/s, cfs or degC.{hint}"
    )
