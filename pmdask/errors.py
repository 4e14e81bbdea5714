"""What pmdask raises and warns, in words that suit both a terminal and Python.

A message is written once, with each flag or command in backticks, as in "Add `--top 7`." The
command line prints it much as it is written. Python reads "Add `top=7`."
"""

import difflib
import re
import warnings
from collections.abc import Iterable
from urllib.parse import parse_qsl

#: The flags that take no value.
SWITCHES = ("--overwrite", "--dry-run", "--quiet", "--minima", "--intensity", "--deaccumulate")

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]*://"
_HOST = r"(?:\[[^\]/]*\]|[^\s:/?#@&=]*)(?::\d+)?(?=[/?#]|$)"
#: These have no host, so all that follows the scheme is a path.
_PATH_SCHEMES = ("file", "local", "memory", "zip", "tar")
#: In these, "?" and "#" are ordinary characters of a key.
_KEY_SCHEMES = ("s3", "s3a", "gs", "gcs", *_PATH_SCHEMES)
#: These name a container or a bucket where other URLs have a user.
_CONTAINER_SCHEMES = ("abfs", "abfss", "az", "wasb", "wasbs", "oci")
_SECRET_NAME = re.compile(r"sig$|signature|token|secret|password|credential|key(_?id)?$", re.I)


class Message(Exception):
    """An error or a warning whose text is spelled for Python, and can be for a terminal."""

    @property
    def written(self) -> str:
        """The text as it was written, less any credentials. A longer message can be made of it."""
        return _clean_prose(super().__str__())

    def __str__(self) -> str:
        return for_python(self.written)


class InputError(Message, ValueError):
    """Bad input or usage. The message names the cause and the remedy; commands exit with 2."""


class SetupError(InputError):
    """Bad input about the cluster or the storage. Its remedy leaves finished work valid."""


class RunError(Message, RuntimeError):
    """A failure that is understood but not the input's fault; commands exit with 1."""


class PmdaskWarning(Message, UserWarning):
    """Something that the user should know about a result."""


def warn(message: str) -> None:
    warnings.warn(message, PmdaskWarning, stacklevel=3)


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, after a space; empty if none is near."""
    by_lower_case = {str(other).lower(): str(other) for other in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def without_credentials(text: str) -> str:
    """One URL, or prose that quotes some, without their logins, queries and fragments.

    Text that starts with a URL is that URL to its end, whatever spaces and quotes it holds.
    """
    return _clean_prose(_clean_chain(text) if re.match(rf"(\w+::)*{_SCHEME}", text) else text)


def _clean_chain(url: str) -> str:
    """Clean each link of a chain such as "zip://a.csv::https://host/all.zip"."""
    return "::".join(map(_clean_url, re.split(rf"::(?=(?:\w+::)*{_SCHEME})", url)))


def _clean_url(url: str) -> str:
    # `urlsplit` is of no use here: it raises on brackets, drops tabs, and takes the start of a
    # password that holds a slash for the host.
    scheme, separator, rest = url.partition("://")
    kind = scheme.lower()
    place, *tail = re.split("([?#])", _without_login(kind, rest), maxsplit=1)
    if kind in _KEY_SCHEMES:
        parameters = parse_qsl("".join(tail[1:]))
        is_query = any(_SECRET_NAME.search(name) for name, _ in parameters)
    else:
        is_query = kind in ("http", "https") or "=" in "".join(tail)
    return scheme + separator + place + ("" if is_query else "".join(tail))


def _without_login(scheme: str, rest: str) -> str:
    """What follows a URL's "://", from its host on."""
    # S3 takes an access point's name, which is full of colons, in place of a bucket.
    if scheme in _PATH_SCHEMES or rest.startswith("arn:"):
        return rest
    authority = re.split("[/?#]", rest, maxsplit=1)[0]
    login, _, host = authority.rpartition("@")
    if ":" in host and not re.match(_HOST, host.split(" ")[0].rstrip(":") if login else host):
        # This is no host and port, so it starts a password that holds "/", "?" or "#".
        ends = [found.end() for found in re.finditer(f"@(?={_HOST})", rest)]
        return rest[ends[-1] if ends else rest.rfind("@") + 1 :]
    if scheme in _CONTAINER_SCHEMES and re.fullmatch(r"\$?[\w.-]+", login):
        return rest
    return rest[len(authority) - len(host) :]


def _clean_prose(text: str) -> str:
    # Each piece runs from the start of a URL to the next URL or the end of its line.
    piece = rf"(?<![A-Za-z0-9]){_SCHEME}\S*(?:[ \t]+(?![^\s?]*{_SCHEME})\S+)*"
    return re.sub(piece, lambda found: _clean_opening_url(found[0]), text)


def _clean_opening_url(text: str) -> str:
    """Clean the URL that starts `text`. Nothing marks its end, since it may hold spaces."""
    # It takes in any later word that has a query's or a password's punctuation.
    words = re.match(r".*(?:\S\?\w|[#&][\w.-]+=)\S*|\w+://[^\s/]*:\D[^/]*@\S*|\S*", text)
    url = words[0].rstrip("""'"`.,:;)]>""") if words else text
    return _clean_chain(url) + text[len(url) :]


def for_terminal(message: str | Exception) -> str:
    written = message.written if isinstance(message, Message) else str(message)
    return re.sub(r"`(--[^`]+)`", r"\1", written)


def for_python(written: str) -> str:
    written = re.sub(r"`(--[^`]+)`", lambda flag: f"`{_as_keyword(flag[1])}`", written)
    return re.sub(r"`pmdask ([a-z][^`]*)`", lambda command: f"`{_as_call(command[1])}`", written)


def _as_call(command: str) -> str:
    """Turn "update OUT --top 7" into "pmdask.update(OUT, top=7)"."""
    start, *flags = re.split(r" (?=--)", command)
    function, *arguments = start.split()
    listed = ", ".join([*arguments, *map(_as_keyword, flags)])
    return f"pmdask.{function}({listed})" if listed else f"pmdask.{function}"


def _as_keyword(flag: str) -> str:
    """Turn "--year-start 10" into "year_start=10"."""
    name, *given = re.split("[ =]", flag, maxsplit=1)
    keyword = name.removeprefix("--").replace("-", "_")
    if not given:
        return f"{keyword}=True" if name in SWITCHES else keyword
    value = given[0]
    if re.fullmatch(r"OUT|FILE|ID|N|LAT,LON|…|-?[\d.]+(e[-+]?\d+)?(,-?[\d.]+)*", value):
        return f"{keyword}=[{value.replace(',', ', ')}]" if "," in value else f"{keyword}={value}"
    is_quoted = value.startswith("'") and value.endswith("'")
    return f"{keyword}={value if is_quoted else repr(value)}"
