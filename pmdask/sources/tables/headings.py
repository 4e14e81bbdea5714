"""What a column's heading says about it."""

import re
import unicodedata
from functools import lru_cache

_STATION = (
    "station|stations|stn|sta|stat|site|gauge|gage|location|loc|well|buoy|estacion|estacao"
    "|stazione|poste|messstelle|pegel|coop|usgs|ghcn|wmo"
)
_NUMBER = "id|no|nr|num|number|nummer|code|ref|identifier"
# Tried in order, on the heading without its case, accents, punctuation and units.
_ROLES = {
    "station": rf"({_NUMBER}|codigo)?({_STATION})({_NUMBER})?|(bureauofmeteorology)stationnumber",
    "id": rf"{_NUMBER}|codigo|key|(river|catchment|point|cell|sensor|series)({_NUMBER})",
    "name": rf"({_STATION})?(name|nm|naam)|(nom|nombre|nome)(usuel|{_STATION})?",
    "lat": rf"({_STATION}|dec|geo)?(lat|latitude?|latitudine|breite)(dd|deg|degrees|n|north|va)?",
    "lon": rf"({_STATION}|dec|geo)?(long?|lng|longitude?|longitudine|lange)"
    "(dd|deg|degrees|e|east|va)?",
    "elevation": rf"({_STATION})?(elev|elevation|alt|altitude?|hohe)(m|ft|masl|va)?",
    "year": r"(water|hydro|hydrological|calendar|cal)?(year|yr)|wy|yyyy|yy|jahr|annee|an|ano|anno"
    "|jaar|ar|rok|год|年",
    "month": "month|mnth|mth|mon|mo|mm|mn|monat|mois|mes|mese|maand|месяц|月",
    "day": "day|dd|dy|da|tag|jour|dia|giorno|dag|день|日",
    "doy": "doy|dayofyear|yday|jday|julianday",
    "hour": "hour|hr|hh|hhmm|hrmn|stunde|heure|hora|ora|uur|uhrzeit|timeofday",
    "minute": "minutes?|mi",
    "date": r"(obs|observation|event|peak|mess|valid|local)?(date|datum|dt|datetime|timestamp)"
    r"(utc|local|lst|gmt)?|dates|fecha|dato|yyyymmdd(hh)?|aaaammjj|дата|日期|日付",
    "time": "(valid|obs|local)?(time|zeit|tijd)(utc|local|lst|gmt)?",
    "element": "element|variable|parameter|param|datatype",
    "units": "units?",
    "label": r"(region|basin|catchment|river|state|country|county|province|zone|cluster|group"
    rf"|network|agency)({_NUMBER}|name|cd)?|huc(\d*|cd)|(drainage|catchment|basin)?area(km2|sqmi)?"
    "|drainage(km2)?|easting|northing",
    "remark": r".*(flags?|quality|qualifiers?|qualitat|attributes|symbol|qcode|qualitycode)\d*"
    r"|q[acn]\d*|.*qc|qual|status|grade|source|comments?|notes?|remarks?|eor",
    "counter": r"|index|unnamed\d+|indexlevel\d+|row|rowid|fid|objectid",
}
_ROLE = re.compile("|".join(f"(?P<{role}>{pattern})" for role, pattern in _ROLES.items()))
_QUANTITY = re.compile(
    r"(pre?ci?p|prec|rain|snow|snwd|temp|discharge|streamflow|runoff|evap|humid|pressure|wind"
    r"|niederschlag|abfluss|neerslag|pluie|debit|caudal|lluvia|chuva|vazao)[a-z]*"
    r"|flow|stage|level|depth|height|speed|gust|value|val|amount|total|peak|obs|observed|sim"
    r"|(max|min)(imum)?|mean|avg|t(as)?(max|min|mean|avg|obs)|tas|t2m|t[xng]|pr|ppt|pet|r[rdh]|swe"
)
#: The label of a row or a column that sums up the others.
SUMMARY = r"(?:grand )?totals?|sum|summe|gesamt|mean|average|max(?:imum)?|min(?:imum)?"
_BRACKETED = re.compile(r"\s*[\[(]([^\])]*)[\])]\s*$")
_UNIT_SUFFIXES = {
    "mm": "mm",
    "cm": "cm",
    "in": "in",
    "inches": "in",
    "m": "m",
    "ft": "ft",
    "cfs": "ft3 s-1",
    "cms": "m3 s-1",
    "m3s": "m3 s-1",
    "degc": "degC",
    "degf": "degF",
}
DESCRIBING_ROLES = ("name", "lat", "lon", "elevation", "label")
TIME_ROLES = ("date", "time", "year", "month", "day", "doy", "hour", "minute")


def words(heading: str) -> list[str]:
    """The words of a heading, without case or accents."""
    letters = unicodedata.normalize("NFKD", heading.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def without_units(heading: str) -> str:
    return _BRACKETED.sub("", heading) or heading


@lru_cache(maxsize=4096)
def role(heading: str) -> str | None:
    """The role that a heading usually marks, such as "station" or "lat"."""
    parts = words(without_units(heading))
    if len(parts) > 1 and parts[-1] == "cd" and parts[0] != "huc":
        return "remark"
    match = _ROLE.fullmatch("".join(parts))
    return match.lastgroup if match else None


def names_a_quantity(heading: str) -> bool:
    """Whether a heading reads as something measured, and not as a station."""
    return heading.lower() in ("q", "p", "t") or any(map(_QUANTITY.fullmatch, words(heading)))


def units(heading: str) -> str | None:
    """The units in a heading such as "rain [mm]" or "flow_cfs"."""
    if bracketed := _BRACKETED.search(heading):
        return bracketed[1].strip() or None
    parts = words(heading)
    return _UNIT_SUFFIXES.get(parts[-1]) if len(parts) > 1 else None


def find(wanted: str, headings: list[str]) -> int | None:
    """The column that a flag names: exactly, or else apart from case, punctuation and units."""
    if wanted in headings:
        return headings.index(wanted)
    close = [
        column
        for column, heading in enumerate(headings)
        if words(wanted) in (words(heading), words(without_units(heading)))
    ]
    return close[0] if len(close) == 1 else None


def as_variable(heading: str) -> str:
    """A name that Zarr and NetCDF both accept."""
    return re.sub(r"[^\w-]+", "_", without_units(heading)).strip("_-") or "value"
