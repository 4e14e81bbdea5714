"""A broken TLS connection must not break the others of its thread.

Dask's own sockets fail these tests with OpenSSL 3.6, and pass them with OpenSSL 3.0.
"""

import socket
import ssl
from contextlib import ExitStack, suppress

import pytest

from pmdask.cluster.keys import Keys


@pytest.fixture
def connect():
    """Makes the two ends of a connection, with nothing left to read at either."""
    security = Keys.new().security()
    calling = security.get_connection_args("client")["ssl_context"]
    listening = security.get_listen_args("scheduler")["ssl_context"]

    def connect():
        near, far = socket.socketpair()
        client = calling.wrap_socket(near, do_handshake_on_connect=False)
        server = listening.wrap_socket(far, do_handshake_on_connect=False, server_side=True)
        for end in (client, server):
            stack.enter_context(end).setblocking(False)
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
        client.do_handshake()
        server.do_handshake()
        # The server's session tickets follow the handshake.
        with suppress(ssl.SSLWantReadError):
            client.recv(1)
        return {"client": client, "server": server}

    with ExitStack() as stack:
        yield connect


@pytest.mark.parametrize(("staying", "leaving"), [("client", "server"), ("server", "client")])
@pytest.mark.parametrize("action", ["read", "write"])
def test_a_peer_that_has_gone_breaks_no_other_connection(connect, staying, leaving, action):
    healthy, broken = connect(), connect()
    broken[leaving].close()
    if action == "write":
        with pytest.raises((BrokenPipeError, ssl.SSLEOFError)):
            broken[staying].sendall(b"Is anyone there?")
    else:
        # Whether this is an error or the end of the data depends on the version of OpenSSL.
        with suppress(BrokenPipeError):
            broken[staying].recv_into(bytearray(1))
    with pytest.raises(ssl.SSLWantReadError):
        healthy[staying].recv(1)
