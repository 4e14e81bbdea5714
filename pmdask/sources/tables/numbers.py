"""Read cells as numbers, with either decimal mark."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmdask.errors import InputError
from pmdask.sources.tables.notes import Notes, quoted
from pmdask.sources.tables.sheet import Sheet, distinct, matches

NUMBER = r"[-+−–]?(?:\d[\d.,'’ ]*\d|\d|[.,]\d+)\.?(?:[eEdD][-+]?\d+)?"
MISSING = (
    r"|[-–—.*?_/]+|n[./]?[ad]\.?|<na>|[-+]?nan|nat|null|none|nil|m|miss(?:ing)?|no ?data|\\n"
    r"|[-+]?inf(?:inity)?|#n/?[av]|#(?:div/0|value|ref|num|null|name)[!?]"
)
TRACE = "t|tr|trace"
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def parse(
    cells: pa.Array, mark: Callable[[], str], missing: Sequence[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The values, NaN where there is none, and which cells were neither numbers nor missing.

    `mark` gives the decimal mark. It may scan the file, so it is called only if it matters.
    """
    texts, places = distinct(cells)
    declared = np.asarray(pc.is_in(texts, pa.array(missing, texts.type)))
    texts = _tidy(texts)
    absent = declared | matches(texts, MISSING)
    if (matches(texts, r".*\d.*") & matches(texts, ".*[.,' ].*") & ~absent).any():
        texts = _with_point(texts, mark())
    readable = matches(texts, _PLAIN) & ~absent
    values = np.full(len(texts), np.nan)
    values[readable] = texts.filter(readable).cast(pa.float64()).to_numpy()
    codes = pa.array([code.replace(",", ".") for code in missing], pa.string())
    values[np.isin(values, codes.filter(matches(codes, _PLAIN)).cast(pa.float64()))] = np.nan
    values[np.isinf(values)] = np.nan
    return values[places], ~(readable | absent)[places]


def decimal_mark(
    sheet: Sheet, columns: Sequence[int], given: str, notes: Notes | None = None
) -> str:
    """The mark that the first telling numbers of these columns use, unless one is `given`."""
    if given != "auto":
        return given
    doubtful, has_whole_numbers = None, False
    for texts in _tidy_texts(sheet, columns):
        if sheet.has_number_cells and (commas := matches(texts, r"[-+\d.]+,[\d.,]+")).any():
            raise _unclear_mark(sheet, texts.filter(commas)[0].as_py())
        either_way = matches(texts, _EITHER_WAY)
        telling = texts.filter(matches(texts, r"[-+]?[\d' ]*[.,][\d.,]+(?:e.*)?") & ~either_way)
        # A code such as -999.9 is often typed in with a point, whatever the other cells use.
        telling = telling.filter(~matches(telling, r"-9+\.[09]+"))
        votes = {mark: matches(_with_point(telling, mark), _PLAIN).sum() for mark in _MARKS}
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        has_whole_numbers |= bool(matches(texts, r"[1-9]\d{0,2}").any())
        if doubtful is None and either_way.any():
            doubtful = texts.filter(either_way)[0].as_py()
    if doubtful is None or ("." in doubtful and not (sheet.separator == ";" and has_whole_numbers)):
        if doubtful and notes and sheet.separator == ";":
            message = (
                f"In {sheet.file}, the point in {quoted(doubtful)} was read as a decimal mark. "
                "If it separates thousands, give `--decimal comma`."
            )
            notes.add("point", message)
        return "point"
    if sheet.separator == "," and has_whole_numbers:
        return "point"
    raise _unclear_mark(sheet, doubtful)


def _unclear_mark(sheet: Sheet, example: str) -> InputError:
    return InputError(
        f"In {sheet.file}, the mark in {quoted(example)} could be a decimal mark or separate "
        "thousands. Name the decimal mark with `--decimal comma` or `--decimal point`."
    )


def _tidy_texts(sheet: Sheet, columns: Sequence[int]) -> Iterable[pa.Array]:
    yield _tidy(sheet.sample.cells(columns).unique())
    for block in sheet.blocks():
        yield _tidy(block.cells(columns).unique())


def _tidy(texts: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.utf8_normalize(texts, "NFKC")
        texts = pc.replace_substring_regex(pc.replace_substring(texts, "’", "'"), "^[−–]", "-")
    # Accountants' (12) and 12-, and Fortran's 1.5D+02.
    if matches(texts, r".*\d(?:[-)]|d[-+]\d+)").any():
        texts = pc.replace_substring_regex(texts, r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2")
        texts = pc.replace_substring_regex(texts, r"(\d)[dD]([-+]\d+)$", r"\1e\2")
    return texts


def _with_point(texts: pa.Array, mark: str) -> pa.Array:
    """Numbers as Python spells them. One that does not fit the mark is left unreadable."""
    decimal, thousands = _MARKS[mark]
    grouped = matches(texts, rf"[-+]?[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+(?:[{decimal}]\d*)?")
    if grouped.any():
        texts = pc.if_else(
            grouped, pc.replace_substring_regex(texts, f"[{thousands}' ]", ""), texts
        )
    if mark == "comma":
        texts = pc.replace_substring_regex(texts, r"^(-9+)\.([09]+)$", r"\1,\2")
        texts = pc.replace_substring(pc.replace_substring(texts, ".", "?"), ",", ".")
    return texts
