import re
import threading
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import pmdask
from pmdask.errors import InputError, RunError, SetupError, without_credentials
from pmdask.storage import remote
from tests.synthetic import assert_same, rain, store

SECRET = re.compile(rb"token=|=hush|ush@")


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


@pytest.mark.parametrize("name", ["my rain.zarr", "my table.csv"])
def test_a_token_reaches_no_file_and_no_message(server, cli, tmp_path, name):
    store(rain(), tmp_path / "my rain.zarr")
    years = "".join(f"{year},{year * 7 % 31}\n" for year in range(1990, 2020))
    (tmp_path / "my table.csv").write_text(f"year,rain\n{years}")
    url = server.url.replace("//", "//me:h'ush@").replace("rain.zarr", f"{name}?a=b c&token=hush")
    server.fault = lambda path, _: "token=hush" not in path and 401
    out = tmp_path / "out"
    said = [cli("run", url, out / "levels.zarr", "-T", 10), cli("info", out / "levels.zarr")]
    said += [cli("report", out / "levels.zarr", out / "report.html")]
    said += [cli("export", out / "levels.zarr", out / "levels.nc")]
    assert [status for status, *_ in said] == [0] * 4
    assert pmdask.info(out / "levels.zarr")["command"].count(name) == 1
    assert not [p for p in out.rglob("*") if p.is_file() and SECRET.search(p.read_bytes())]
    for status in (404, 500):
        server.fault = lambda *_, status=status: status
        said += [cli("run", url, out / "other.zarr"), cli("info", url)]
        with pytest.raises((InputError, RunError)) as raised:
            pmdask.info(url)
        said.append(raised.exconly())
    assert not SECRET.search(str(said).encode())


def test_a_fragment_is_refused(server):
    with pytest.raises(SetupError, match="%23"):
        pmdask.info(f"{server.url}#part")


CLEANED = {
    "https://me:p@ss@host/a?sig=1": "https://host/a",
    "https://host/my data/a.zarr?token=x": "https://host/my data/a.zarr",
    "https://host/my data/a.zarr?secret": "https://host/my data/a.zarr",
    "https://host/a?name=it's here&token=x": "https://host/a",
    "https://host/a?next=https://other/b&token=x": "https://host/a",
    "https://host/a?mail=me@home&token=x": "https://host/a",
    "https://host/a b#access_token=x": "https://host/a b",
    "HTTPS://token@host:8443/a?x": "HTTPS://host:8443/a",
    "https://me:pa ss@host/a": "https://host/a",
    "https://me:p/a?s#s[@host/a?mail=me@home&token=x": "https://host/a",
    "https://me:pw@[::1]:80/a": "https://[::1]:80/a",
    "s3://key:se/cr+et@bucket/a": "s3://bucket/a",
    "s3://bucket/a?X-Amz-Signature=x": "s3://bucket/a",
    "az://container/a?sv=1&sig=x": "az://container/a",
    "abfs://container@account.example/a b?sig=x": "abfs://container@account.example/a b",
    "abfs://container:key@account.example/a": "abfs://account.example/a",
    "simplecache::zip://a@b.csv::ftp://me:pw@host/a?x=1": "simplecache::zip://a@b.csv::ftp://host/a",
    "https://host/a?t=x::s3://key:secret@bucket/b": "https://host/a::s3://bucket/b",
}
WHOLE = [
    *("http://host:80/data@2020/a", "http://[::1]/a@b", "s3://bucket/levels.icechunk@main"),
    *("s3://bucket/run[1].zarr", "s3://bucket/a?b=1#c", "gs://bucket/what?.zarr"),
    *("s3://arn:aws:s3:region:1:accesspoint/point/a@main", "az://container/run#1.zarr"),
    *("/data/me@home/a?.nc", "file:///data/me@home/a?x=1#y", "a:b@c?token=x"),
]


@pytest.mark.parametrize(
    "form", ["{}", "Cannot open {}: no. Is it 'x'? Ask me@home", "url='{}', 5"]
)
def test_only_credentials_are_removed(form):
    for url, expected in (CLEANED | {url: url for url in WHOLE}).items():
        assert without_credentials(form.format(url)) == form.format(expected)


def test_every_url_in_a_message_is_cleaned():
    error = InputError("http://a/b c?t=1 is not 'http://me:pw@d/e f?t=2'.\nDid you mean 'g'?")
    assert str(error) == "http://a/b c is not 'http://d/e f'.\nDid you mean 'g'?"
