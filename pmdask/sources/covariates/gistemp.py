"""What is particular to NASA's GISTEMP tables."""

import re
from contextlib import closing

import numpy as np

from pmdask.common.arrays import Array
from pmdask.errors import InputError
from pmdask.sources.tables import files
from pmdask.sources.tables.headings import find
from pmdask.sources.tables.sheet import Sheet
from pmdask.storage.location import Location

UNITS = "degC"
_ANNUAL_MEAN = "J-D"
_TELLING_HEADINGS = ((_ANNUAL_MEAN, "D-N"), ("Glob", "NHem", "SHem"))
_HUNDREDTHS = re.compile(r"(?i)temperature index in 0?\.01 ?(deg|°|C\b)")


def is_gistemp(sheet: Sheet) -> bool:
    return any(
        all(find(name, sheet.headings) is not None for name in names) for names in _TELLING_HEADINGS
    )


def annual_column(sheet: Sheet) -> int | None:
    """The column of January to December means, which the zonal table lacks."""
    return find(_ANNUAL_MEAN, sheet.headings)


def check_title(file: Location) -> None:
    with closing(files.read_text(file, None, 2000)) as pieces:  # type: ignore[type-var]
        if _HUNDREDTHS.search(next(pieces, "")[:2000]):
            raise _in_hundredths(file)


def check_headings(sheet: Sheet) -> None:
    """Only the text form has the year at both ends of a row."""
    if is_gistemp(sheet) and sheet.headings[0] == sheet.headings[-1]:
        raise _in_hundredths(sheet.file)


def check_values(file: Location, values: Array) -> None:
    """Know the text form by its whole numbers, if it has been trimmed."""
    held = values[~np.isnan(values)]
    if held.any() and not (held % 1).any():
        raise _in_hundredths(file)


def _in_hundredths(file: Location) -> InputError:
    return InputError(
        f"{file} is GISTEMP's text form, whose values are in hundredths of a degree. Give "
        "`--covariate` the CSV form of the same table, such as GLB.Ts+dSST.csv."
    )
