"""A base for Zarr stores that check what passes through them."""

from collections.abc import AsyncIterator
from typing import Any

from zarr.abc.store import Store
from zarr.storage import WrapperStore

from pmdask.errors import Message


class CheckingWrapper(WrapperStore):
    """Every read goes through `get`, and every write through `set`.

    Later releases of zarr-python have further ways to read and write, which a plain wrapper hands
    straight to the inner store.
    """

    _supports_sync_io = False

    async def get_ranges(self, *arguments: Any, **keywords: Any) -> AsyncIterator[Any]:
        try:
            async for part in getattr(Store, "get_ranges")(self, *arguments, **keywords):  # noqa: B009
                yield part
        except ExceptionGroup as group:
            # The ranges are read side by side, so their errors come in a group.
            for error in group.exceptions:
                if isinstance(error, Message):
                    raise error from None
            raise
