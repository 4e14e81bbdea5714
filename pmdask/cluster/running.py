"""Join a scheduler that someone else has started, and explain why if that fails."""

import json
import ssl
import time
import warnings
from pathlib import Path

import dask
from distributed import Client, Security
from distributed.comm import CommClosedError
from distributed.versions import VersionMismatchWarning

from pmdask.cluster.options import ClusterOptions
from pmdask.cluster.tls import IsolatingSecurity
from pmdask.errors import SetupError

#: Seconds to wait for a scheduler, which a script may have started a moment ago.
_SCHEDULER_TIMEOUT = 20

_CA, _CERTIFICATE, _KEY = (
    f"distributed.comm.tls.{name}" for name in ("ca-file", "client.cert", "client.key")
)
_GIVE_KEYS = (
    f"Give the cluster's own files as {_CA}, {_CERTIFICATE} and {_KEY} in Dask's configuration, or "
    "in variables such as DASK_DISTRIBUTED__COMM__TLS__CA_FILE."
)


def join_scheduler(options: ClusterOptions) -> Client:
    is_given = "worker_timeout" in options.model_fields_set
    timeout = options.worker_timeout if is_given else _SCHEDULER_TIMEOUT
    file = options.scheduler_file
    address = _address_in(file.expanduser(), timeout) if file else str(options.scheduler)
    scheme = address.rpartition("://")[0] or dask.config.get("distributed.comm.default-scheme")
    is_encrypted = scheme in ("tls", "wss")
    security = None
    # A site's own loader of keys takes the place of the settings.
    if not dask.config.get("distributed.client.security-loader", None):
        _check_keys(address, is_encrypted)
        security = IsolatingSecurity() if is_encrypted else None
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return Client(address, timeout=timeout, security=security)
    except CommClosedError as error:
        raise SetupError(_refusal(address, is_encrypted, error)) from None
    except (OSError, ValueError, TypeError) as error:
        # Tornado says this if a plain scheduler's greeting comes before TLS has begun.
        if "cannot convert to SSL" in str(error):
            raise SetupError(_without_tls(address)) from None
        reason = f"no answer in {timeout:g} seconds" if isinstance(error, OSError) else error
        raise SetupError(
            f"Cannot reach a Dask scheduler at {address}: {reason}. Check that it is running, and "
            f"that {file or '`--scheduler`'} gives its address, such as tcp://HOST:8786 or "
            "tls://HOST:8786."
        ) from None


def _check_keys(address: str, is_encrypted: bool) -> None:
    """Dask's own errors name neither the setting nor the file."""
    settings = {name: dask.config.get(name, None) for name in (_CA, _CERTIFICATE, _KEY)}
    if not is_encrypted and dask.config.get("distributed.comm.require-encryption", None):
        raise SetupError(
            f"Dask's configuration requires encryption, and {address} has none. Give a tls:// "
            "address, or turn off distributed.comm.require-encryption."
        )
    # The key may be in the certificate's file.
    if missing := [name for name in (_CA, _CERTIFICATE) if not settings[name]]:
        if is_encrypted:
            raise SetupError(f"{address} needs TLS keys, and {missing[0]} is not set. {_GIVE_KEYS}")
        return
    for name, value in settings.items():
        # Dask takes a value of several lines for the content itself.
        if value and "\n" not in str(value):
            try:
                Path(str(value)).read_bytes()
            except OSError as error:
                raise SetupError(
                    f"Cannot read {value}, which is Dask's {name}: {error.strerror}. {_GIVE_KEYS}"
                ) from None
    try:
        Security().get_connection_args("client")
    except ssl.SSLError as error:
        reason = (error.reason or "no key in PEM format").lower().replace("_", " ")
        raise SetupError(f"Dask's TLS keys cannot be used: {reason}. {_GIVE_KEYS}") from None
    except ValueError as error:
        raise SetupError(f"In Dask's configuration, {error}. Correct it.") from None


def _refusal(address: str, is_encrypted: bool, error: CommClosedError) -> str:
    """Why something that listens at `address` ended the connection."""
    if not is_encrypted:
        return (
            f"The server at {address} closed the connection. Check that it is a Dask scheduler. "
            "If it uses TLS, give its address as tls://HOST:PORT."
        )
    if isinstance(error.__cause__, ssl.SSLCertVerificationError):
        return (
            f"The certificate of the scheduler at {address} does not pass {_CA}: "
            f"{error.__cause__.verify_message}. {_GIVE_KEYS}"
        )
    if getattr(error.__cause__, "reason", None) in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
        return _without_tls(address)
    return f"The scheduler at {address} did not accept {_CERTIFICATE}. {_GIVE_KEYS}"


def _without_tls(address: str) -> str:
    return f"The server at {address} does not use TLS. Give its address as tcp://HOST:PORT."


def _address_in(file: Path, timeout: float) -> str:
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                reason = error.strerror if isinstance(error, OSError) else "it holds no address"
                raise SetupError(
                    f"Cannot use the scheduler file {file}: {reason}. Give the file that "
                    "`dask scheduler --scheduler-file` writes."
                ) from None
        time.sleep(0.1)
