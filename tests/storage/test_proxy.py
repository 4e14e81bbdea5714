# ruff: noqa: F401, F811
import base64
import os
import threading
from functools import partial
from http.server import ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

import pmdask
from pmdask.errors import RunError, SetupError
from pmdask.storage.location import Location
from tests.storage.test_s3 import options
from tests.storage.test_web import Handler, server
from tests.synthetic import assert_same, rain, store


class Proxy(Handler):
    """Answers from its own folder, and passes nothing on."""

    def translate_path(self, path):
        self.server.seen.append((self.path, self.headers["Proxy-Authorization"]))
        return super().translate_path(urlsplit(path).path)

    def do_CONNECT(self):
        self.server.seen.append((self.path, None))
        self.send_error(407)


@pytest.fixture
def proxy(server, tmp_path, monkeypatch):
    """With it, `server` refuses whatever reaches it directly."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    server.fault = lambda *_: 403
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Proxy, directory=tmp_path)) as proxy:
        proxy.attempts, proxy.fault, proxy.seen = server.attempts.copy(), lambda *_: None, []
        for name in ("http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://me:hush@127.0.0.1:{proxy.server_port}")
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        yield proxy
        proxy.shutdown()


def test_archives_and_tables_come_through_the_proxy(server, proxy, tmp_path):
    source = store(rain(), tmp_path / "rain.zarr", {"time": 1000})
    assert_same(pmdask.return_levels(server.url), pmdask.return_levels(source))
    (tmp_path / "t.csv").write_text("year,rain\n2000,1\n2001,2\n2002,4\n")
    table = server.url.replace("rain.zarr", "t.csv")
    assert pmdask.ingest(table, tmp_path / "out", quiet=True)["rain"].sum() == 7
    assert {login for _, login in proxy.seen} == {"Basic " + base64.b64encode(b"me:hush").decode()}


def test_no_proxy_exempts_a_host(server, proxy, monkeypatch):
    monkeypatch.setenv("no_proxy", "example.invalid,127.0.0.1")
    with pytest.raises(SetupError, match="refused"):
        Location.of(server.url).read()
    assert not proxy.seen


def test_https_asks_for_a_tunnel(server, proxy):
    with pytest.raises(SetupError, match=r"proxy .* wants a login") as raised:
        Location.of(server.url.replace("http:", "https:")).read()
    assert proxy.seen[0][0] == urlsplit(server.url).netloc
    assert "hush" not in str(raised.value)


def test_s3_comes_through_the_proxy(server, proxy, options, tmp_path):
    (tmp_path / "bucket").mkdir()
    (tmp_path / "bucket/key").write_bytes(b"content")
    given = options | {"endpoint_url": server.url.removesuffix("/rain.zarr")}
    assert Location.of("s3://bucket/key", given).read() == b"content"
