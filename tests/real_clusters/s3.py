"""Run two commands against an S3 server on loopback, and fetch what they wrote."""

import json
import logging
import os
import sys

import s3fs
from moto.server import ThreadedMotoServer

from pmdask.cli.main import main

if __name__ == "__main__":
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
    store = s3fs.S3FileSystem(use_listings_cache=False, **options)
    store.mkdir("climate")
    store.put("rain.zarr", "climate/rain.zarr", recursive=True)
    for command, name in zip(sys.argv[1:], ("s3.zarr", "s3-v.zarr"), strict=True):
        words = command.replace("rain.zarr", "s3://climate/rain.zarr").split()
        if status := main(
            [*words, f"s3://climate/{name}", "--storage-options", json.dumps(options)]
        ):
            sys.exit(status)
        store.get(f"climate/{name}", name, recursive=True)
    server.stop()
