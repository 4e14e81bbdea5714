"""Compile with Numba, through a disk cache that many workers can share."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from pmdask.common.fingerprint import fingerprint

try:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
except ImportError:
    # These are private to Numba. Without them `_SharedCache` cannot be made, and none is used.
    FunctionCache = IndexDataCacheFile = object  # type: ignore[assignment,misc]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL and with IEEE arithmetic.

    There is no `fastmath`: reordered sums would make results depend on the chunking.
    """
    return _compiled(function)


def inlined(function: Function) -> Function:
    """A kernel that becomes part of its callers, whose loops a call would keep from vectorising."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", cache=False, **options)(function)
    # With no writable cache folder, or with a Numba whose private names have changed, each process
    # compiles for itself.
    with suppress(RuntimeError, OSError, AttributeError, TypeError):
        dispatcher._cache = _SharedCache(function)
    return cast(Function, dispatcher)


class _SharedCache(FunctionCache):
    """Numba's cache, in which a damaged or unwritable entry costs only a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not (hasattr(self, "_cache_file") and hasattr(FunctionCache, "_index_key")):
            raise AttributeError("Numba would ignore the overrides that make its cache safe.")
        self._function = function
        self._cache_file = _FilePerSignature(
            self._cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba looks at the kernel's own file only, but callees and constants are compiled into it.
        return str(sig), codegen.magic_tuple(), fingerprint(self._function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, AttributeError, TypeError):
            super().save_overload(sig, data)


class _FilePerSignature(IndexDataCacheFile):
    """Entries named by their content, with no index.

    Numba numbers its entries in an index, so two processes that compile different signatures at
    once can take the same number, and later load each other's machine code.
    """

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), data)

    def load(self, key: Any) -> Any:
        return self._load_data(self._name(key))

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr((key, self._version)).encode()).hexdigest()[:20]
        return self._index_name.removesuffix("nbi") + f"{digest}.nbc"
