"""The names of units that are understood, each with what Pint calls it.

Only these are taken. Left to themselves, Pint and UDUNITS read `C` as coulombs, `mb` as millibarns
and `ms-1` as a frequency, and one or the other misreads `mph`, `kt`, `gal` and `cfs`.
"""

#: A product of Pint's units, each with its power.
Powers = dict[str, int]

#: A month has no one length, so it is a dimension of its own that converts only to itself.
MONTH = "calendar_month"
#: The lengths that turn a rate into a total. A month is the mean one, and a year is twelve.
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "pentad": 432_000}
SECONDS |= {"week": 604_800, MONTH: 2_629_746, "year": 12 * 2_629_746}
TIMES = frozenset(SECONDS)
TEMPERATURES = frozenset({"kelvin", "degree_Celsius", "degree_Fahrenheit"})

# For each unit: its symbols, in which case matters, and its words, in which it does not.
_PLAIN = {
    "micrometer": ("um µm μm", "micrometer micrometre micron"),
    "millimeter": ("mm MM", "millimeter millimetre"),
    "centimeter": ("cm", "centimeter centimetre"),
    "decimeter": ("dm", "decimeter decimetre"),
    "meter": ("m", "meter metre"),
    "hectometer": ("hm", "hectometer hectometre"),
    "kilometer": ("km", "kilometer kilometre"),
    "inch": ("in IN", "inch inches"),
    "foot": ("ft FT", "foot feet"),
    "yard": ("yd", "yard"),
    "mile": ("mi", "mile"),
    "nautical_mile": ("nmi", "nautical_mile"),
    "hectare": ("ha", "hectare"),
    "acre": ("ac", "acre"),
    "milliliter": ("mL ml", "milliliter millilitre"),
    "liter": ("L l", "liter litre"),
    "megaliter": ("ML Ml", "megaliter megalitre"),
    "gigaliter": ("GL Gl", "gigaliter gigalitre"),
    "gallon": ("gal", "gallon us_gallon"),
    "megagallon": ("Mgal", ""),
    "imperial_gallon": ("", "imperial_gallon uk_gallon"),
    "second": ("s", "sec second"),
    "minute": ("", "min minute"),
    "hour": ("h", "hr hour"),
    "day": ("d D", "dy day"),
    "pentad": ("", "pentad"),
    "week": ("", "wk week"),
    MONTH: ("", "mo mon mth month"),
    "year": ("a y", "yr year annum"),
    "microgram": ("ug µg μg", "microgram"),
    "milligram": ("mg", "milligram"),
    "gram": ("g", "gram"),
    "kilogram": ("kg Kg", "kilogram"),
    "metric_ton": ("t", "tonne"),
    "pound": ("", "lb pound"),
    "kelvin": ("K", "kelvin"),
    "degree_Celsius": ("C", "celsius centigrade"),
    "degree_Fahrenheit": ("F", "fahrenheit"),
    "pascal": ("Pa", "pascal"),
    "hectopascal": ("", "hpa hectopascal"),
    "kilopascal": ("", "kpa kilopascal"),
    "megapascal": ("MPa", "megapascal"),
    "millibar": ("mb mbar", "millibar"),
    "decibar": ("dbar", "decibar"),
    "bar": ("", "bar"),
    "atmosphere": ("atm", "atmosphere"),
    "psi": ("", "psi"),
    "inch_Hg": ("", "inhg"),
    "millimeter_Hg": ("", "mmhg"),
    "newton": ("N", "newton"),
    "kilonewton": ("kN", "kilonewton"),
    "joule": ("J", "joule"),
    "kilojoule": ("kJ", "kilojoule"),
    "megajoule": ("MJ", "megajoule"),
    "gigajoule": ("GJ", "gigajoule"),
    "watt": ("W", "watt"),
    "kilowatt": ("kW", "kilowatt"),
    "megawatt": ("MW", "megawatt"),
    "gigawatt": ("GW", "gigawatt"),
    "percent": ("%", "percent"),
    "ppm": ("", "ppm"),
}
_COMPOUND: list[tuple[Powers, str, str]] = [
    ({"foot": 3, "second": -1}, "", "cfs cusec"),
    ({"meter": 3, "second": -1}, "cms CMS", "cumec"),
    ({"megagallon": 1, "day": -1}, "", "mgd"),
    ({"nautical_mile": 1, "hour": -1}, "kt kts kn", "knot"),
    ({"mile": 1, "hour": -1}, "", "mph"),
    ({"kilometer": 1, "hour": -1}, "", "kph kmh"),
    ({"watt": 1, "hour": 1}, "Wh", ""),
    ({"kilowatt": 1, "hour": 1}, "kWh", ""),
    ({"megawatt": 1, "hour": 1}, "MWh", ""),
    ({"gigawatt": 1, "hour": 1}, "GWh", ""),
]
_ENTRIES = [({name: 1}, *spellings) for name, spellings in _PLAIN.items()] + _COMPOUND
SYMBOLS = {symbol: powers for powers, symbols, _ in _ENTRIES for symbol in symbols.split()}
WORDS = {word: powers for powers, _, words in _ENTRIES for word in words.split()}


def named(name: str) -> Powers | None:
    """The unit with that symbol, or that word in the singular or the plural."""
    word = name.lower()
    return SYMBOLS.get(name) or WORDS.get(word) or WORDS.get(word.removesuffix("s"))
