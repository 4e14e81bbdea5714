"""A Zarr store that refuses to mix the chunks of a new result with the labels of an old one."""

from collections.abc import Iterable
from typing import Any

from zarr.storage import WrapperStore

from pmdask.errors import InputError
from pmdask.storage.location import Location


class UnchangedStore(WrapperStore):
    """After a read from one of `arrays`, it makes sure that the root's attributes are the same."""

    def __init__(self, location: Location, zarr_format: int, arrays: Iterable[str]) -> None:
        super().__init__(location.zarr_store())
        self._marker = ".zattrs" if zarr_format == 2 else "zarr.json"
        self._expected, self._arrays = (location / self._marker).read(), sorted(arrays)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if key.split("/")[0] in self._arrays:
            now = await super().get(self._marker, prototype)
            if now is None or now.to_bytes() != self._expected:
                raise InputError(
                    "The result was replaced or removed after this dataset was opened. Use the "
                    "dataset that the later call returned, or `.load()` a dataset to keep it."
                )
        return content
