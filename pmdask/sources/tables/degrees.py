"""Read latitudes and longitudes, decimal or sexagesimal."""

import re
import unicodedata

import numpy as np

LIMITS = {"lat": (-90, 90), "lon": (-180, 360)}
_SIGNS = {"lat": "+-NS", "lon": "+-EW"}
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[-+NSEW]?) ?(?P<d>\d+(?:\.\d+)?)(?:[°ºd: ] ?(?:(?P<m>\d\d?(?:\.\d+)?)"
    r"(?:['’′m: ] ?(?:(?P<s>\d\d?(?:\.\d+)?)(?:[\"”″]|'')?)?)?)?)? ?(?P<side>[NSEW]?)"
)


def degrees(name: str, text: str) -> float | None:
    """A "lat" or a "lon" in degrees: None for a missing code, and NaN if it is unreadable."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("″", '"'))
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text.replace(",", ".").replace("−", "-"))
    try:
        angle = float(text)
    except ValueError:
        parts = _SEXAGESIMAL.fullmatch(text)
        if parts is None or not {*parts["sign"], *parts["side"]} <= {*_SIGNS[name]}:
            return np.nan
        angle = sum(float(parts[p] or 0) / 60**power for power, p in enumerate("dms"))
        if {parts["sign"], parts["side"]} & {"-", "S", "W"}:
            angle = -angle
    if re.fullmatch(r"-?9{3,}(\.[09]*)?", text):
        return None
    low, high = LIMITS[name]
    return angle if low <= angle <= high else np.nan
