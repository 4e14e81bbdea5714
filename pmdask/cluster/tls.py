"""TLS connections of which one can break without breaking the others.

OpenSSL keeps one queue of errors for each thread. Newer versions put a broken pipe there, and
Python does not take it out (python/cpython#148594). The next connection that has to wait for data
then reports that error as its own. Dask serves all of its connections from one thread.
"""

import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from distributed import Security

_Result = TypeVar("_Result")


class IsolatingSecurity(Security):
    """Dask's keys, settings and checks, on sockets that keep their errors to themselves."""

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _isolated(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _isolated(super().get_listen_args(role))


def _isolated(arguments: dict[str, Any]) -> dict[str, Any]:
    if context := arguments["ssl_context"]:
        context.sslsocket_class = _IsolatedSocket
    return arguments


class _IsolatedSocket(ssl.SSLSocket):
    """Raises every error as usual. `recv`, `recv_into` and `sendall` call these methods."""

    def read(self, *arguments: Any, **keywords: Any) -> Any:
        # A read can break the pipe too, as it sends an alert to a peer that left without notice.
        return _leaving_no_error(super().read, *arguments, **keywords)

    def send(self, *arguments: Any, **keywords: Any) -> int:
        return _leaving_no_error(super().send, *arguments, **keywords)


def _leaving_no_error(call: Callable[..., _Result], *arguments: Any, **keywords: Any) -> _Result:
    try:
        return call(*arguments, **keywords)
    except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
        # These only mean "not yet", and come with nearly every message.
        raise
    except OSError:
        _empty_error_queue()
        raise


def _empty_error_queue() -> None:
    """Python has no function for this, but does it whenever it refuses a list of ciphers."""
    with suppress(ssl.SSLError):
        # No connection uses this context.
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no-such-cipher")
