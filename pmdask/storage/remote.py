"""File systems behind URLs: their options, their failures in plain words, and no credentials."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar
from urllib.parse import parse_qsl

import fsspec
from zarr.storage import FsspecStore

from pmdask.errors import InputError, RunError, SetupError, without_credentials

Answer = TypeVar("Answer")

#: Seconds between the attempts at one read.
PAUSES = (0.05, 0.5, 2.0)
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
        extra = {"params": parse_qsl(query)} if query else {}
        filesystem = open_filesystem(url, given, asynchronous=True, **extra)
        return _PatientStore(filesystem, read_only, url)
    options = open_filesystem(url, given).storage_options
    return _PatientStore.from_url(url, dict(options), read_only)


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Turn a library's error into one with a remedy. A missing file stays what it is."""
    try:
        yield
    except (InputError, RunError, MemoryError):
        raise
    # Each network library has errors of its own.
    except Exception as error:
        is_missing = isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError)
        if is_missing and "bucket does not exist" not in str(error):
            raise
        _raise_alone(_explain(without_credentials(url), error))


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
                _raise_alone(error if isinstance(error, RunError) else _passing(what(), error))
            time.sleep(pause)


class _PatientStore(FsspecStore):
    """Rides out passing errors while zarr-python reads metadata and coordinates."""

    async def get(self, key: str, *arguments: Any, **keywords: Any) -> Any:
        for pause in PAUSES:
            try:
                return await self._get_once(key, *arguments, **keywords)
            except RunError:
                await asyncio.sleep(pause)
        return await self._get_once(key, *arguments, **keywords)

    async def _get_once(self, key: str, *arguments: Any, **keywords: Any) -> Any:
        with explained(self.fs.unstrip_protocol(f"{self.path}/{key}")):
            return await super().get(key, *arguments, **keywords)


def _raise_alone(error: Exception) -> NoReturn:
    """Raise without the library's error, which may hold credentials or fail to pickle for Dask."""
    try:
        raise error from None
    finally:
        error.__context__ = None


def _explain(place: str, error: Exception) -> Exception:
    kind, reason = type(error).__name__, _reason(error)
    if isinstance(error, FileNotFoundError):
        return SetupError(
            f"The bucket of {place} does not exist. Create it, or check its name and the "
            "endpoint_url in `--storage-options`."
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
