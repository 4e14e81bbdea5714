"""How releases before 0.6.0 summed a rate, mistakes included. Their results are read by this."""

import re

from pmdask.options import DAY, seconds

_TIME = r"(seconds?|secs?|s|minutes?|min|hours?|hr|h|days?|d)"
_PER_TIME = re.compile(
    rf"\s*(?:/|\bper\b)\s*\(?(\d*)\s*{_TIME}\b\)?(?![\^*\d-])"
    rf"|(?:^|[\s.*·]+|(?<=\d)){_TIME}(?:(?:\^|\*\*)?[({{]?-1[)}}]?|⁻¹)(?!\d)",
    re.IGNORECASE,
)
_NAMED_RATES = {"cfs": ("ft3", 1), "cms": ("m3", 1), "cumecs": ("m3", 1), "mgd": ("Mgal", DAY)}


def summed_before_0_6(units: str, spacing: int) -> tuple[str, float]:
    """The units of a total, and the factor on a plain sum of steps."""
    if named := _NAMED_RATES.get(units.strip().lower()):
        return named[0], spacing / named[1]
    # "kg/(m2 s)" is "kg/m2/s".
    flat = re.sub(r"/\s*\(([^()\s*]+)[\s*]+(\w+)\)", r"/\1/\2", units)
    if match := _PER_TIME.search(flat):
        unit = (match[2] or match[3]).lower().replace("secs", "sec")
        total = (flat[: match.start()] + flat[match.end() :]).strip() or "1"
        return total, spacing / seconds((match[1] or "1") + unit)
    if re.match(rf"[kM]?W\b(?![\s.*]*{_TIME}\b)", units):
        return units.replace("W", "J", 1), float(spacing)
    return units, 1.0
