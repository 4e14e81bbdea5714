"""File systems behind URLs: their options, their failures in plain words, and no credentials."""

import asyncio
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn, Self, TypeVar
from urllib.parse import parse_qsl

import fsspec
from zarr.storage import FsspecStore

from pmdask.errors import InputError, RunError, SetupError, without_credentials
from pmdask.storage.disk import confirm_absent

Answer = TypeVar("Answer")

#: Seconds between the attempts at one read.
PAUSES = (0.05, 0.5, 2.0)
NOT_FOUND = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_GIVE_KEYS = (
    "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or a profile, wherever pmdask and its "
    """workers run. For a public bucket, give `--storage-options '{"anon": true}'`."""
)


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def options_for(url: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options for all URLs, and over them those filed under a beginning of this one."""
    # A web server takes none of an object store's options, nor an object store its headers.
    options = {n: v for n, v in given.items() if "://" not in n and (n == "headers") == is_web(url)}
    for prefix in sorted((name for name in given if "://" in name), key=len):
        if f"{without_credentials(url)}/".startswith(prefix.removesuffix("/") + "/"):
            if not isinstance(given[prefix], Mapping):
                raise SetupError("In `--storage-options`, a URL takes a table of options: {...}.")
            options |= given[prefix]
    return options


def open_filesystem(url: str, given: Mapping[str, Any], **extra: Any) -> Any:
    # Other processes write here too, so a remembered listing would be stale.
    options = {"use_listings_cache": False, **options_for(url, given), **extra}
    if is_web(url):
        from pmdask.storage.web import WebFileSystem

        if "#" in url.partition("?")[0]:
            raise SetupError(
                f"{without_credentials(url)} is followed by a #, and a web server is never sent "
                "that part of a URL. Remove it, or write %23 for a # in a name."
            )
        return WebFileSystem(**options)
    if url.startswith("s3"):
        if without_credentials(url) != url:
            raise SetupError(f"An S3 URL cannot hold credentials. {_GIVE_KEYS}")
        # Otherwise s3fs asks for each file's size before it reads it, which doubles the requests.
        options.setdefault("max_concurrency", 1)
        # On top of pmdask's own retries, the default would take minutes to report a wrong endpoint.
        options["config_kwargs"] = {
            "retries": {"mode": "standard"},
            **options.get("config_kwargs", {}),
        }
    try:
        return fsspec.core.url_to_fs(url, **options)[0]
    except (ImportError, ValueError) as error:
        raise SetupError(
            f"Cannot use {without_credentials(url)}: {without_credentials(str(error))}. "
            "Check the URL; for S3, install pmdask's `s3` extra."
        ) from None


def open_store(url: str, given: Mapping[str, Any], *, read_only: bool) -> FsspecStore:
    if is_web(url):
        url, _, query = url.partition("?")
        extra = {"params": parse_qsl(query.partition("#")[0], True)} if query else {}
        filesystem = open_filesystem(url, given, asynchronous=True, **extra)
        return PatientStore(filesystem, read_only, url)
    options = open_filesystem(url, given).storage_options
    return PatientStore.from_url(url, dict(options), read_only)


def is_absence(error: BaseException, url: str) -> bool:
    """Whether `error` says that there is nothing at `url`, and not that something else is lost."""
    if not isinstance(error, NOT_FOUND) or _lacks_bucket(error):
        return False
    # A credential helper or a token file that has gone raises the same error, with its own name.
    if error.filename is None:
        return True
    return os.path.basename(str(error.filename)) in url.replace("::", "/").split("/")[2:]


def _lacks_bucket(error: BaseException) -> bool:
    # Servers word this as they like, but s3fs keeps their code in the error's cause.
    response = getattr(error.__cause__, "response", None)
    code = response.get("Error", {}).get("Code") if isinstance(response, dict) else None
    return code == "NoSuchBucket" or "bucket does not exist" in str(error)


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Turn a library's error into one with a remedy. A missing file stays what it is."""
    try:
        yield
    except (InputError, RunError, MemoryError):
        raise
    # Each network library has errors of its own.
    except Exception as error:
        if is_absence(error, url):
            raise
        raise_alone(_explain(without_credentials(url), error))


def retried(
    action: Callable[[], Answer], what: Callable[[], str], final: tuple[type[Exception], ...] = ()
) -> Answer:
    """Try again after any error but those that are `final`, or that the user must mend."""
    pauses, final = iter(PAUSES), (InputError, MemoryError, *final)
    while True:
        try:
            return action()
        except final:
            raise
        except Exception as error:
            if (pause := next(pauses, None)) is None:
                raise_alone(error if isinstance(error, RunError) else _passing(what(), error))
            time.sleep(pause)


class PatientStore(FsspecStore):
    """Rides out passing errors while zarr-python reads, and takes none for an absent key."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        # zarr-python would swallow these before they could be told apart.
        self.allowed_exceptions = tuple(e for e in self.allowed_exceptions if e not in NOT_FOUND)

    @classmethod
    def like(cls, store: FsspecStore) -> Self:
        # The store's owner has already heard any complaint about its file system.
        with warnings.catch_warnings(action="ignore"):
            return cls(store.fs, True, store.path, store.allowed_exceptions)

    async def get(self, key: str, *arguments: Any, **keywords: Any) -> Any:
        for pause in PAUSES:
            try:
                return await self._get_once(key, *arguments, **keywords)
            except RunError:
                await asyncio.sleep(pause)
        return await self._get_once(key, *arguments, **keywords)

    async def _get_once(self, key: str, *arguments: Any, **keywords: Any) -> Any:
        url = self.fs.unstrip_protocol(f"{self.path}/{key}")
        try:
            with explained(url):
                return await super().get(key, *arguments, **keywords)
        except NOT_FOUND:
            if url.startswith("file://"):
                confirm_absent(self.path, key)
            return None


def raise_alone(error: Exception) -> NoReturn:
    """Raise without the library's error, which may hold credentials or fail to pickle for Dask."""
    try:
        raise error from None
    finally:
        error.__context__ = None


def _explain(place: str, error: Exception) -> Exception:
    kind, reason = type(error).__name__, _reason(error)
    if _lacks_bucket(error):
        return SetupError(
            f"The bucket of {place} does not exist. Create it, or check its name and the "
            "endpoint_url in `--storage-options`."
        )
    if isinstance(error, NOT_FOUND):
        return SetupError(
            f"Cannot reach {place} without {error.filename}, which is not there. Restore it, or "
            "correct the credential helper or other setting that names it."
        )
    if getattr(error, "status", None) == 407:
        return SetupError(
            f"The proxy on the way to {place} wants a login. Put it in the URL that "
            "http_proxy or https_proxy holds."
        )
    if kind in ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound"):
        return SetupError(f"There are no credentials for {place}: {reason}. {_GIVE_KEYS}")
    if isinstance(error, PermissionError) or getattr(error, "status", None) in (401, 403):
        remedy = "Give a login in the URL, or `headers` in `--storage-options`."
        remedy = remedy if is_web(place) else f"Check what the credentials allow. {_GIVE_KEYS}"
        return SetupError(f"Access to {place} is refused: {reason}. {remedy}")
    if isinstance(error, TypeError) or kind == "ParamValidationError":
        return SetupError(f"Cannot use {place}: {reason}. Check the URL and `--storage-options`.")
    return _passing(place, error)


def _passing(place: str, error: Exception) -> RunError:
    return RunError(
        f"Cannot read or write {place}: {_reason(error)}. Check that it can be reached. "
        "The same command then continues from the finished work."
    )


def _reason(error: Exception) -> str:
    return " ".join(without_credentials(str(error) or type(error).__name__).split()).rstrip(".")
