"""Backtest the methods on an archive."""

from typing import Any

import pmdask


def __getattr__(name: str) -> Any:
    # Release 0.1.0 offered `pmdask.backtest` under this path.
    if name == "backtest":
        return pmdask.backtest
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
