"""Icechunk repositories: finding, opening, and naming their versions. Icechunk is an extra."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

from pmdask.errors import InputError, RunError, SetupError, without_credentials
from pmdask.storage.location import Location
from pmdask.storage.remote import options_for, raise_alone

if TYPE_CHECKING:
    import icechunk

MAIN = "main"
#: Format 1 always has a main branch, and format 2 keeps all its references in one file.
_MAIN_OF_FORMAT_1, _REFERENCES_OF_FORMAT_2, _SIGNATURE = "refs/branch.main/ref.json", "repo", b"ICE"
_SNAPSHOT_ID = re.compile(r"[0-9A-HJKMNP-TV-Z]{20}")
_MOST_LISTED = 10
#: Some damage makes Icechunk's Rust code panic, in a plain call or in an asynchronous one.
_PANICS = ("PanicException", "RustPanic")
_REFUSALS = re.compile(
    r"AccessDenied|InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|Forbidden|"
    r"credential|Permission denied|Read-only file system",
    re.IGNORECASE,
)
_DAMAGE = re.compile(
    r"not found|NoSuchKey|No such file|doesn't exist|magic|flatbuffer|decompress|deserializ|"
    r"serialization|incomplete frame|corrupt|checksum|header|range|fill whole buffer|early eof|"
    r"frame (descriptor|parameter|requires)|dictionary mismatch|invalid Icechunk metadata|"
    r"Icechunk cannot read|ref json|is not an array at|cannot be found in snapshot|"
    r"I/O error(: Src size|: Destination buffer|$)",
    re.IGNORECASE,
)


def is_repository(location: Location) -> bool:
    """Whether an Icechunk repository is here. This works without Icechunk."""
    if not location.can_list:
        return False
    if (location / _MAIN_OF_FORMAT_1).read() is not None:
        return True
    references = location / _REFERENCES_OF_FORMAT_2
    return (references.read(0, len(_SIGNATURE)) or b"") == _SIGNATURE


def split_version(location: Location) -> tuple[Location, str | None]:
    """Split `PATH@REF` where PATH is a repository. Any other path with an @ stays as it is."""
    url = location.url
    # An @ before the path of a URL belongs to its login or its container.
    path_starts = 0 if location.is_local else url.find("/", url.index("://") + 3)
    for place in reversed(range(max(path_starts, 0), len(url) - 1)):
        if url[place] == "@":
            before = replace(location, url=url[:place].rstrip("/"))
            if is_repository(before):
                return before, url[place + 1 :]
    return location, None


def import_icechunk(needed_for: object) -> Any:
    try:
        import icechunk
    except ImportError:
        raise SetupError(
            f"{needed_for} needs Icechunk, which is not installed. Install pmdask's `icechunk` "
            "extra wherever pmdask and its workers run."
        ) from None
    # Its warnings are for its own developers, who can still ask for them with this variable.
    if "ICECHUNK_LOG" not in os.environ:
        icechunk.set_logs_filter("off")
    return icechunk


def open_repository(location: Location, *, create: bool = False) -> "icechunk.Repository":
    """Open the repository. With `create`, make an empty one if there is none."""
    library = import_icechunk(f"The repository {location}")
    if not create and not is_repository(location):
        raise InputError(f"There is no Icechunk repository at {location}. Check the path.")
    with explained(location):
        if location.is_local:
            storage = library.local_filesystem_storage(location.url)
        else:
            storage = library.s3_storage(**_s3_settings(location))
        opener = library.Repository.open_or_create if create else library.Repository.open
        repository: icechunk.Repository = opener(storage)
    return repository


def resolve(repository: "icechunk.Repository", ref: str | None) -> str:
    """Give the snapshot that a branch, a tag, an id or a time names. None is the tip of main.

    A time is in UTC unless it has a zone, and a date stands for the end of that day.
    """
    # A damaged snapshot would read as one with no files. Looking it up raises the error.
    return repository.lookup_snapshot(_snapshot_named(repository, ref)).id


def _snapshot_named(repository: "icechunk.Repository", ref: str | None) -> str:
    if ref is None:
        return repository.lookup_branch(MAIN)
    if ref in (branches := repository.list_branches()):
        return repository.lookup_branch(ref)
    if ref in (tags := repository.list_tags()):
        return repository.lookup_tag(ref)
    if _SNAPSHOT_ID.fullmatch(ref.upper()):
        try:
            return repository.lookup_snapshot(ref.upper()).id
        except Exception as error:
            if not re.search(r"not found|NoSuchKey|invalid snapshot id", str(error)):
                raise
    # The first snapshot of every repository is empty.
    commits = [info for info in repository.ancestry(branch=MAIN) if info.parent_id]
    if moment := _as_moment(ref):
        for commit in commits:
            if commit.written_at <= moment:
                return commit.id
    latest = (f"{commit.id} of {commit.written_at:%Y-%m-%dT%H:%M:%S}" for commit in commits)
    raise InputError(
        f"The repository has no version {ref!r}. After the @, give a branch ({_listed(branches)}), "
        f"a tag ({_listed(tags)}), or the id or the UTC time of a commit ({_listed(latest, 3)})."
    )


@contextmanager
def explained(location: object) -> Iterator[None]:
    """Turn Icechunk's errors into one line with a remedy. Other errors stay what they are."""
    try:
        yield
    except BaseException as error:
        kind = type(error)
        is_icechunks = any("icechunk" in base.__module__ for base in kind.__mro__)
        if not is_icechunks and kind.__name__ not in _PANICS:
            raise
        raise_alone(_explain(location, error))


def _explain(place: object, error: BaseException) -> Exception:
    reason, kind = _reason(error), type(error).__name__
    if kind in ("ConflictError", "RebaseFailedError"):
        return RunError(f"Another writer has committed to {place} meanwhile. Repeat the command.")
    if "NoSuchBucket" in reason:
        return SetupError(
            f"The bucket of {place} does not exist. Create it, or check its name and the "
            "endpoint_url in `--storage-options`."
        )
    if "No space left" in reason or "quota" in reason:
        return RunError(f"Cannot write {place}: {reason}. Make room, then repeat the command.")
    if _REFUSALS.search(reason):
        return SetupError(
            f"Access to {place} is refused: {reason}. Check the permissions and, for S3, the "
            "credentials wherever pmdask and its workers run."
        )
    if "virtual" in reason.lower():
        return InputError(
            f"Cannot read the virtual chunks of {place}: {reason}. In Python, open the repository "
            "with authorize_virtual_chunk_access, and give that as the source."
        )
    if kind in _PANICS or _DAMAGE.search(reason):
        return InputError(
            f"The repository {place} is damaged, has lost that version, or needs a later "
            f"Icechunk: {reason}. Restore it, or upgrade Icechunk. If it holds a result, "
            "`pmdask run --overwrite` may mend it."
        )
    return RunError(
        f"Cannot read or write {place}: {reason}. Check that it can be reached. "
        "The same command then continues from the finished work."
    )


def _reason(error: BaseException) -> str:
    """Keep the first line and the deepest cause. Between them, Icechunk traces its own calls."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip() or type(error).__name__
    first = re.split(r"\n[\s|│]*\n|\n[\s|│]*context:", text)[0]
    causes = re.findall(r"(?:`->|╰─▶|[Cc]aused by:)\s*(.*)", text)
    first = re.sub(r"^[x×]\s+", "", re.sub(r"\s*\n[\s|│]*", " ", first))
    reason = f"{first}: {causes[-1]}" if causes and causes[-1] not in first else first
    # A server's answer can quote the request, with its signature and its key.
    reason = re.sub(r"\s*\w*\s*\{.*", "", reason) or reason
    code = re.search(r"NoSuchBucket|NoSuchKey|AccessDenied|InvalidAccessKeyId|ExpiredToken", text)
    reason += f" ({code[0]})" if code and code[0] not in reason else ""
    return without_credentials(reason).strip().rstrip(".")


def _s3_settings(location: Location) -> dict[str, Any]:
    """Translate the options and variables that s3fs obeys, so that both reach the same place."""
    protocol, _, path = location.url.partition("://")
    if protocol not in ("s3", "s3a"):
        raise SetupError(
            f"pmdask opens Icechunk repositories on a disk or on S3, and {location} is neither. "
            "To read it, open it in Python and give the repository as the source."
        )
    options = options_for(location.url, location.storage_options or {})
    client = {**options.get("config_kwargs", {}), **options.get("client_kwargs", {})}
    configured = _aws_configuration(options.get("profile"))
    endpoint = (
        options.get("endpoint_url")
        or client.get("endpoint_url")
        or os.environ.get("AWS_ENDPOINT_URL_S3")
        or os.environ.get("AWS_ENDPOINT_URL")
        or configured.get("endpoint_url")
    )
    region = (
        options.get("region")
        or client.get("region_name")
        or os.environ.get("AWS_REGION")
        or os.environ.get("AWS_DEFAULT_REGION")
        or configured.get("region")
        # Without a region, Icechunk would ask the network for one.
        or "us-east-1"
    )
    bucket, _, prefix = path.partition("/")
    settings = {
        "bucket": bucket,
        "prefix": prefix or None,
        "region": region,
        "endpoint_url": endpoint,
        "allow_http": str(endpoint).startswith("http://"),
        "force_path_style": bool(endpoint),
        "requester_pays": bool(options.get("requester_pays")),
    }
    if options.get("anon"):
        return settings | {"anonymous": True}
    if key := options.get("key") or options.get("username") or client.get("aws_access_key_id"):
        secret = options.get("secret") or options.get("password")
        return settings | {
            "access_key_id": key,
            "secret_access_key": secret or client.get("aws_secret_access_key"),
            "session_token": options.get("token") or client.get("aws_session_token"),
        }
    if profile := options.get("profile"):
        return settings | {"get_credentials": partial(_credentials_of, profile)}
    return settings | {"from_env": True}


def _aws_configuration(profile: str | None) -> dict[str, Any]:
    from botocore.exceptions import BotoCoreError
    from botocore.session import Session

    try:
        return dict(Session(profile=profile).get_scoped_config())
    except BotoCoreError as error:
        raise SetupError(f"{error}. Check the AWS profile and its files.") from None


def _credentials_of(profile: str) -> Any:
    """Icechunk calls this in each process, and again whenever the keys may have expired."""
    import icechunk
    from botocore.session import Session

    if (found := Session(profile=profile).get_credentials()) is None:
        raise SetupError(f"The AWS profile {profile} has no credentials. Add them.")
    keys = found.get_frozen_credentials()
    return icechunk.S3StaticCredentials(
        access_key_id=keys.access_key,
        secret_access_key=keys.secret_key,
        session_token=keys.token,
        expires_after=datetime.now(UTC) + timedelta(minutes=10),
    )


def _as_moment(text: str) -> datetime | None:
    is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text)
    # A time in whole seconds, as the messages give it, includes the commits within that second.
    has_seconds = re.fullmatch(r".{10}[T ]\d\d:\d\d:\d\d([Z+-].*)?", text)
    try:
        moment = datetime.fromisoformat(f"{text}T23:59:59" if is_date else text)
    except ValueError:
        return None
    moment = moment.replace(microsecond=999_999) if is_date or has_seconds else moment
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _listed(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    names = sorted(names) if isinstance(names, set) else list(names)
    return ", ".join(names[:most]) + (", …" if len(names) > most else "") or "there is none"
