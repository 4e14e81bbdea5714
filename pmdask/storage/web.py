"""Files on a web server, where a failure must never pass for a missing file."""

from typing import Any
from urllib.request import getproxies, proxy_bypass

from aiohttp import ClientRequest
from fsspec.asyn import sync
from fsspec.implementations.http import HTTPFileSystem
from yarl import URL


class _ProxiedRequest(ClientRequest):
    """Follows http_proxy, https_proxy and no_proxy, afresh after each redirection.

    aiohttp's own `trust_env` would also send logins from ~/.netrc, which nobody asked for.
    """

    def __init__(self, method: str, url: URL, **keywords: Any) -> None:
        proxy = getproxies().get(url.scheme)
        if proxy and not keywords.get("proxy") and not proxy_bypass(f"{url.host}:{url.port}"):
            keywords["proxy"] = URL(proxy if "://" in proxy else f"http://{proxy}")
        super().__init__(method, url, **keywords)


class WebFileSystem(HTTPFileSystem):
    """An HTTP file system that raises a server's errors, where fsspec's calls the file absent."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.client_kwargs: dict[str, Any] = {"request_class": _ProxiedRequest} | self.client_kwargs

    async def _cat_file(
        self, url: str, start: int | None = None, end: int | None = None, **keywords: Any
    ) -> bytes:
        options = {**self.kwargs, **keywords}
        if start is not None or end is not None:
            span = await self._process_limits(url, start, end)
            options["headers"] = {**options.get("headers", {}), "Range": span}
        session = await self.set_session()
        async with session.get(self.encode_url(url), **options) as response:
            self._raise_not_found_for_status(response, url)
            content: bytes = await response.read()
        # A simple server ignores the range and sends it all.
        return content if response.status == 206 else content[start:end]

    async def _exists(self, path: str, **_: Any) -> bool:
        session = await self.set_session()
        async with session.get(self.encode_url(path), **self.kwargs) as response:
            if response.status != 404:
                response.raise_for_status()
            return bool(response.status != 404)

    async def _probe(self, url: str, length: int) -> tuple[bytes, int | None]:
        """Give a file's first bytes, and its size if the server sends the ranges asked for."""
        headers = {**self.kwargs.get("headers", {}), "Range": f"bytes=0-{length - 1}"}
        session = await self.set_session()
        options = {**self.kwargs, "headers": headers}
        async with session.get(self.encode_url(url), **options) as response:
            # No range lies within an empty file.
            if response.status == 416:
                return b"", 0
            self._raise_not_found_for_status(response, url)
            head = b""
            while len(head) < length and (more := await response.content.read(length - len(head))):
                head += more
            size = response.headers.get("Content-Range", "").rpartition("/")[2]
            return head, int(size) if response.status == 206 and size.isdecimal() else None

    def probe(self, url: str, length: int) -> tuple[bytes, int | None]:
        return sync(self.loop, self._probe, url, length)
