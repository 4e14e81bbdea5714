"""Tell the forms of `--covariate` apart: VAR, FILE and FILE:COLUMN."""

import os
import re

_SUFFIX = r"(?i)\.(?:csv|tsv|tab|txt|dat|prn|parquet|pq|xlsx?|gz|bz2|xz|zip|nc4?|cdf|netcdf|zarr)/?"


def names_a_file(text: str, folder: str | os.PathLike[str] = "") -> bool:
    """Whether the text is FILE or FILE:COLUMN. A plain word is a variable, whatever files exist."""
    if re.search(r"[/:]", text) or re.search(f"{_SUFFIX}$", text):
        return True
    return "." in text and os.path.exists(os.path.join(folder, text))


def split_column(text: str) -> tuple[str, str | None]:
    """Part FILE:COLUMN into its file and its column. Either may hold colons of its own."""
    text = text.removeprefix("file://")
    if "://" in text:
        return _split_url(text)
    ends = [len(text), *(colon.start() for colon in reversed(list(re.finditer(":", text))))]
    for end in ends:
        if os.path.exists(os.path.expanduser(text[:end])):
            return text[:end], text[end + 1 :] or None
    return _split_by_spelling(text)


def join_column(file: str, column: str | None) -> str:
    """The column goes before a URL's query, so that it outlasts the removal of credentials."""
    path, query = _without_query(file)
    return f"{path}:{column}{query}" if column else file


def _split_url(url: str) -> tuple[str, str | None]:
    path, query = _without_query(url)
    # A colon before the path belongs to a login or a port, and one in the query to a token.
    found = re.fullmatch(r"(.*://(?:[^/]*:[^@]*@)?[^/]*)(.*)", path, re.DOTALL)
    host, path = found.groups() if found else (path, "")
    path, column = _split_by_spelling(path)
    return host + path + query, column


def _without_query(url: str) -> tuple[str, str]:
    path, mark, query = url.partition("?") if re.match("https?://", url) else (url, "", "")
    return path, mark + query


def _split_by_spelling(path: str) -> tuple[str, str | None]:
    if found := re.search(f"{_SUFFIX}:", path):
        return path[: found.end() - 1], path[found.end() :] or None
    file, colon, column = path.rpartition(":")
    if not colon or "/" in column or re.search(f"{_SUFFIX}$", column):
        return path, None
    return file, column or None
