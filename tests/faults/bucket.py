"""A bucket in which every request of s3fs can go wrong.

moto can answer the requests. A dictionary can too, which is ten times as quick.
"""

import hashlib
import json
import uuid
from contextlib import contextmanager
from datetime import UTC, datetime
from unittest.mock import patch

from aiobotocore.client import AioBaseClient
from botocore.exceptions import ClientError
from moto.core.models import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends

_KINDS = {
    "PutObject": "write",
    "CopyObject": "copy",
    "DeleteObject": "remove",
    "DeleteObjects": "remove many",
    "GetObject": "read",
    "HeadObject": "list",
    "HeadBucket": "list",
    "ListObjectsV2": "list",
}
_send = AioBaseClient._make_api_call


class Bucket:
    """A bucket in memory. No request is sent, and the endpoint is only a closed loopback port."""

    swaps_at_once = False

    def __init__(self, endpoint="http://127.0.0.1:9"):
        self.name = f"b{uuid.uuid4().hex}"
        self.root, self.objects = f"s3://{self.name}", {}
        self.storage_options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
        self.options = ("--storage-options", json.dumps(self.storage_options))

    def tree(self, name):
        objects = dict(self.objects).items()
        return {key[len(name) + 1 :]: body for key, body in objects if key.startswith(f"{name}/")}

    def put(self, name, tree):
        for key in self.tree(name):
            del self.objects[f"{name}/{key}"]
        self.objects |= {f"{name}/{key}": body for key, body in tree.items()}

    async def answer(self, client, request, given):
        key = given.get("Key")
        if request in ("GetObject", "HeadObject"):
            if key not in self.objects:
                raise _error("NoSuchKey" if request == "GetObject" else "404", request)
            body = self.objects[key]
            if span := given.get("Range"):
                first, last = span.removeprefix("bytes=").split("-")
                body = (
                    body[int(first) : int(last or len(body)) + 1] if first else body[-int(last) :]
                )
            return {**self._facts(key), "ContentLength": len(body), "Body": _Body(body)}
        if request == "ListObjectsV2":
            return self._listing(given.get("Prefix", ""), given.get("Delimiter"))
        if request == "PutObject":
            self.objects[key] = bytes(given["Body"])
        elif request == "CopyObject":
            self.objects[key] = self.objects[_origin(given)]
        elif request in ("DeleteObject", "DeleteObjects"):
            for entry in given["Delete"]["Objects"] if key is None else [given]:
                self.objects.pop(entry["Key"], None)
        return {}

    def _facts(self, key):
        body, moment = self.objects[key], datetime(2000, 1, 1, tzinfo=UTC)
        tag = f'"{hashlib.md5(body).hexdigest()}"'
        return {"Key": key, "Size": len(body), "ETag": tag, "LastModified": moment}

    def _listing(self, prefix, delimiter):
        below = [key[len(prefix) :] for key in sorted(self.objects) if key.startswith(prefix)]
        folders = sorted({name.split("/")[0] for name in below if delimiter and "/" in name})
        files = [name for name in below if not (delimiter and "/" in name)]
        return {
            "Contents": [self._facts(prefix + name) for name in files],
            "CommonPrefixes": [{"Prefix": f"{prefix}{name}/"} for name in folders],
            "KeyCount": len(files) + len(folders),
        }

    @contextmanager
    def watched(self, injector):
        async def call(client, request, given):
            kind, keys = _KINDS[request], given.get("Delete", {}).get("Objects", [given])
            path = keys[0].get("Key") or given.get("Prefix", "")
            mode = injector.mode_for(kind, path)
            if mode == "fail":
                raise _error("InjectedFault", request)
            if mode == "skip":
                # S3 reports the keys that it could not delete inside an answer of success.
                answer = {"Errors": [{**entry, "Code": "InternalError"} for entry in keys]}
            elif mode == "cut":
                answer = await self._half_of(client, request, given)
            else:
                answer = await self.answer(client, request, given)
            injector.done(kind, path)
            return answer

        with patch.object(AioBaseClient, "_make_api_call", call):
            yield

    async def _half_of(self, client, request, given):
        if request == "DeleteObjects":
            some = _half(given["Delete"]["Objects"])
            given = {**given, "Delete": {"Objects": some, "Quiet": True}}
            return await self.answer(client, request, given) if some else {}
        if request == "GetObject":
            answer = await self.answer(client, request, given)
            return {**answer, "Body": _Body(_half(await answer["Body"].read()))}
        body = given["Body"] if request == "PutObject" else self.objects[_origin(given)]
        cut = {"Bucket": self.name, "Key": given["Key"], "Body": _half(body)}
        return await self.answer(client, "PutObject", cut)


class MotoBucket(Bucket):
    """A bucket of a moto server that runs in this process."""

    def __init__(self, endpoint):
        super().__init__(endpoint)
        self._backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        self._backend.create_bucket(self.name, "us-east-1")

    def stand_in(self):
        """An empty bucket in memory, which pmdask cannot tell from this one."""
        twin = Bucket(self.storage_options["endpoint_url"])
        twin.name, twin.root = self.name, self.root
        return twin

    @property
    def objects(self):
        keys = self._backend.get_bucket(self.name).keys
        found = ((name, keys.get(name)) for name in list(dict.keys(keys)))
        return {name: key.value for name, key in found if key is not None}

    @objects.setter
    def objects(self, _):
        """moto holds them."""

    def put(self, name, tree):
        for key in self.tree(name):
            self._backend.delete_object(self.name, f"{name}/{key}")
        for key, body in tree.items():
            self._backend.put_object(self.name, f"{name}/{key}", body)

    async def answer(self, client, request, given):
        return await _send(client, request, given)


class _Body:
    def __init__(self, content):
        self._content = content

    async def read(self):
        return self._content

    def close(self):
        pass


def _origin(given):
    source = given["CopySource"]
    return source["Key"] if isinstance(source, dict) else source.split("/", 1)[1]


def _error(code, request):
    return ClientError({"Error": {"Code": code, "Message": code}}, request)


def _half(content):
    return content[: len(content) // 2]
