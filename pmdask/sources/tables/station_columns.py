"""Find the column that gives a row's station."""

from pmdask.sources.tables import headings
from pmdask.sources.tables.content import Content
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.sheet import Sheet


def station_columns(
    sheet: Sheet,
    content: Content,
    free: list[int],
    when: dict[str, int],
    duration: list[int],
    options: TableOptions,
) -> list[int]:
    """Find the `free` column of ids, or a latitude and longitude that serve as ids, or none.

    `duration` holds the column of durations, if there is one.
    """
    if options.station_column is not None:
        return [sheet.column(options.station_column, "--station-column")]
    if options.layout == "wide" and when:
        return []
    keys = [*when.values(), *duration]
    times = content.variety(*keys)

    def headed(*roles: str | None) -> list[int]:
        return [
            column
            for role in roles
            for column in free
            if headings.role(sheet.headings[column]) == role
            and (content.filled[column] or role == "station")
        ]

    def tells_rows_apart(column: int) -> bool:
        return times < content.rows and content.variety(column, *keys) > 1.1 * times

    def repeats_codes(column: int) -> bool:
        return 2 * content.variety(column) <= content.rows and content.mostly(column, r"\d+")

    def may_hold_ids(column: int) -> bool:
        """Whether the cells bear out a heading such as Well, NO or id, which may head values."""
        is_plain = not content.is_numeric[column] or content.variety(column) == 1
        return is_plain or tells_rows_apart(column) or repeats_codes(column)

    def acts_as_ids(column: int) -> bool:
        """Whether a column holds ids, although its heading does not say so."""
        leads, is_text = column < min(when.values(), default=1), not content.is_numeric[column]
        if sheet.has_header:
            return (is_text or (leads and not when)) and tells_rows_apart(column)
        if column == free[-1]:
            return (is_text or leads) and tells_rows_apart(column)
        # A shorter number after the date could as well be its hour.
        is_code = is_text or leads or content.mostly(column, r"\d{5,}")
        is_constant = (is_text or leads) and content.variety(column) == 1
        return is_constant or (is_code and tells_rows_apart(column))

    if found := list(filter(may_hold_ids, headed("station"))):
        return [max(found, key=content.variety)]
    found = list(filter(may_hold_ids, headed("id", "name")))
    if found := found or list(filter(acts_as_ids, headed(None, "label", "counter"))):
        return found[:1]
    position = headed("lat")[:1] + headed("lon")[:1]
    return position if len(position) == 2 and content.variety(*position) > 1 else []
