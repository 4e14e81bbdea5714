"""Clients that lack a cluster's keys, for the ports of clusters that a test has started itself."""

import socket
import ssl
from contextlib import suppress

import psutil
from distributed import Security

from pmdask.cluster.keys import Keys

# Dask greets whoever it lets in, a web server answers this, and a TLS server hangs up.
_KNOCK = b"\0" * 8 + b"\r\n\r\n"
_TLS_ALERT = b"\x15\x03"


def listening(*processes: psutil.Process) -> set[tuple[str, int]]:
    sockets = (found for process in processes for found in process.net_connections())
    return {tuple(found.laddr) for found in sockets if found.status == psutil.CONN_LISTEN}


def family(pid: int | None = None) -> list[psutil.Process]:
    process = psutil.Process(pid)
    living = (p for p in process.children(recursive=True) if p.status() != psutil.STATUS_ZOMBIE)
    return [process, *living]


def admitted(port: tuple[str, int]) -> list[str]:
    """The strangers that get an answer from this port."""
    # A server without TLS might wait for ever for the rest of what it takes for a request.
    if answers(port, None):
        return ["plain"]
    contexts = {
        "no certificate": ssl.create_default_context(),
        "other keys": context_of(Keys.new().security()),
    }
    return [name for name, context in contexts.items() if answers(port, context)]


def context_of(security: Security) -> ssl.SSLContext:
    return security.get_connection_args("client")["ssl_context"]


def answers(port: tuple[str, int], context: ssl.SSLContext | None) -> bool:
    connection = socket.create_connection(port, timeout=300)
    try:
        with suppress(ssl.SSLError, ConnectionError):
            if context:
                # This client trusts anyone, so that it is the server that has to refuse.
                context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
                connection = context.wrap_socket(connection)
            connection.sendall(_KNOCK)
            return connection.recv(2) not in (b"", _TLS_ALERT)
        return False
    finally:
        connection.close()
