"""A Zarr store that refuses to mix the chunks of a new result with the labels of an old one."""

from typing import Any, Self

from zarr.storage import WrapperStore

from pmdask.errors import InputError
from pmdask.storage.location import ZARR_METADATA, Location


class UnchangedStore(WrapperStore):
    """After reading a chunk, it makes sure that the root's attributes are still the same."""

    def __init__(self, store: Any, marker: str, expected: bytes | None) -> None:
        super().__init__(store)
        self._marker, self._expected = marker, expected

    @classmethod
    def at(cls, location: Location, zarr_format: int) -> Self:
        marker = ".zattrs" if zarr_format == 2 else "zarr.json"
        return cls(location.zarr_store(), marker, (location / marker).read())

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if key not in ZARR_METADATA:
            now = await super().get(self._marker, prototype)
            if now is None or now.to_bytes() != self._expected:
                raise InputError(
                    "The result was replaced or removed after this dataset was opened. Use the "
                    "dataset that the later call returned, or `.load()` a dataset to keep it."
                )
        return content
