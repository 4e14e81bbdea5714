"""Check what zarr-python writes, since its files get their checksums only afterwards."""

from typing import Any, Self

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype

from pmdask.errors import RunError
from pmdask.storage.wrapping import CheckingWrapper

#: A write or a deletion is tried this often, if the storage claims to have done it and has not.
ATTEMPTS = 3


class ReadBackStore(CheckingWrapper):
    """A store in which a write counts only when the file is read back whole."""

    def __init__(self, store: Store, label: str) -> None:
        super().__init__(store)
        self._label = label

    def _with_store(self, store: Store) -> Self:
        return type(self)(store, self._label)

    async def set(self, key: str, value: Any) -> None:
        for _ in range(ATTEMPTS):
            await super().set(key, value)
            stored = await self.get(key, default_buffer_prototype())
            if stored is not None and stored.to_bytes() == value.to_bytes():
                return
        raise not_as_written(f"{self._label}/{key}")

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)


def not_as_written(file: object) -> RunError:
    return RunError(
        f"{file} does not hold what was written to it. Check the storage, then repeat the command."
    )
