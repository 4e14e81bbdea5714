"""An S3 server on loopback, and an environment in which no client looks for real credentials."""

import logging
from contextlib import contextmanager

import pytest
from moto.server import ThreadedMotoServer

SECRET = "dummy-secret"


@contextmanager
def moto_server():
    """Give the storage options that reach the server."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
            for name in ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "BOTO_CONFIG"):
                patch.setenv(name, "/nonexistent")
            for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_PROFILE"):
                patch.delenv(name, raising=False)
            endpoint = "http://{}:{}".format(*server.get_host_and_port())
            yield {"key": "dummy", "secret": SECRET, "endpoint_url": endpoint}
    finally:
        server.stop()
