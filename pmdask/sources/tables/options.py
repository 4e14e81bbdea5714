"""The options that settle how a table is read, and which paths are tables."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from pmdask.common.settings import AsText, Listed, Settings


class TableOptions(Settings):
    """How to read station tables. Each default is found from the file."""

    stations: Annotated[str | None, AsText] = Field(
        None, description="a table of station ids and coordinates"
    )
    layout: Literal["auto", "long", "wide"] = Field(
        "auto", description="long: a row is one value; wide: a column is one station"
    )
    station_column: str | None = Field(None, description="the column of station ids")
    columns: Annotated[tuple[str, ...], Listed] = Field(
        (), description="names for the columns, such as station,date,rain"
    )
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = Field(
        "auto", description="how to read a date such as 03/04/2001"
    )
    decimal: Literal["auto", "point", "comma"] = Field("auto", description="the decimal mark")
    encoding: str | None = Field(None, description="the text encoding, such as cp1250")
    missing: Annotated[tuple[str, ...], Listed] = Field(
        (), description="further codes for a missing value, such as `--missing=-99,X`"
    )
    duplicates: Literal["refuse", "merge", "max", "min"] = Field(
        "refuse", description="for rows of one station and time; merge takes only equal values"
    )
    last_year: int | None = Field(
        None, ge=100, le=9999, description="the latest year that two digits mean (default: now)"
    )
    max_gap: int = Field(150, ge=1, description="the most years between times, to catch a typo")
    units: str | None = Field(None, description="the values' units, if the source gives none")
    format: str | None = Field(None, description="an agency's format (default: by its signature)")
    skip_lines: int = Field(0, ge=0, description="lines to pass over at the top of each table")
    sheet: Annotated[str | None, AsText] = Field(None, description="the sheet of a workbook")

    @classmethod
    def unwritten_defaults(cls) -> tuple[str, ...]:
        return ("format", "skip_lines", "sheet")

    @field_validator("missing", mode="before")
    @classmethod
    def _codes_as_text(cls, codes: Any) -> Any:
        return [str(code) for code in codes] if isinstance(codes, list | tuple) else str(codes)

    @field_validator("decimal", mode="before")
    @classmethod
    def _mark_by_name(cls, mark: Any) -> Any:
        return {".": "point", ",": "comma"}.get(mark, mark) if isinstance(mark, str) else mark

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError("give an encoding such as utf-8, cp1252 or shift-jis") from None
        return encoding


def is_table(path: str) -> bool:
    """Whether `path` is a table, or a glob or a local folder of tables."""
    # The command line's help reads this module, and must not wait for Zarr.
    from pmdask.sources.tables import finding

    return finding.is_table(path)
