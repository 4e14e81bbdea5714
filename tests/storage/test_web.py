import threading
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import pmdask
from pmdask.errors import RunError, SetupError, without_credentials
from pmdask.storage import remote
from tests.synthetic import assert_same, rain, store


class Handler(SimpleHTTPRequestHandler):
    """Ignores ranges, as simple servers do, and fails as `server.fault(path, attempt)` says."""

    def do_GET(self):
        self.server.attempts[self.path] += 1
        fault = self.server.fault(self.path, self.server.attempts[self.path])
        if fault == "cut short":
            self.send_response(200)
            self.send_header("Content-Length", "1000")
            self.end_headers()
        elif fault:
            self.send_error(fault)
        else:
            super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(client, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", (0, 0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.attempts, server.url = Counter(), f"http://127.0.0.1:{server.server_port}/rain.zarr"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("layout", [{}, {"zarr_format": 3, "shards": (2000, 2, 3)}])
def test_passing_errors_are_ridden_out(server, tmp_path, layout):
    source = store(rain(), tmp_path / "rain.zarr", {"time": 1000}, **layout)
    server.fault = lambda _, attempt: {1: 503, 2: "cut short"}.get(attempt)
    assert_same(pmdask.run(server.url, tmp_path / "a"), pmdask.run(source, tmp_path / "b"))


@pytest.mark.parametrize(("status", "error"), [(500, RunError), (403, SetupError)])
def test_a_lasting_error_is_no_missing_chunk_and_shows_no_login(server, tmp_path, status, error):
    source = store(rain(), tmp_path / "rain.zarr", {"time": 1000})
    url = server.url.replace("//", "//me:hush@") + "?token=hush"
    server.fault = lambda path, _: 401 if "token=hush" not in path else "pr/2." in path and status
    with pytest.raises(error, match=r"rain\.zarr/pr/2\.0\.0") as raised:
        pmdask.run(url, tmp_path / "a")
    assert "hush" not in str(raised.value)
    assert not [p for p in tmp_path.rglob("*") if p.is_file() and b"hush" in p.read_bytes()]

    server.fault = lambda path, _: "token=hush" not in path and 401
    assert_same(pmdask.run(url, tmp_path / "a"), pmdask.run(source, tmp_path / "b"))
    assert not [p for p in tmp_path.rglob("*") if p.is_file() and b"hush" in p.read_bytes()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("at https://me:p@ss@host/a?sig=1 now", "at https://host/a now"),
        ("s3://key:se/cr+et@bucket/a", "s3://bucket/a"),
        ("http://host:80/data@2020/a", "http://host:80/data@2020/a"),
        ("/data/me@home/a?.nc", "/data/me@home/a?.nc"),
    ],
)
def test_only_credentials_are_removed(text, expected):
    assert without_credentials(text) == expected
