"""Backtest the methods on an archive."""

from pmdask.validation.backtest.study import backtest

__all__ = ["backtest"]
