"""Longitudes that do not jump, and the edges of cells."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmdask.common.arrays import Floats


def wrapped(longitudes: ArrayLike, west: float = -180) -> Floats:
    """The same longitudes, from `west` to a full turn east of it. Those inside do not change."""
    values = np.asarray(longitudes, np.float64)
    return np.asarray(values - 360 * np.floor((values - west) / 360))


def continuous(longitudes: ArrayLike) -> Floats:
    """Longitudes from −180 to 180, or past 180 where that keeps a region in one piece."""
    values = wrapped(longitudes)
    ordered = np.unique(values[np.isfinite(values)])
    if len(ordered) < 2:
        return values
    gaps = np.diff(ordered)
    if gaps.max() <= 1.5 * (ordered[0] + 360 - ordered[-1]):
        return values
    return np.where(values <= ordered[gaps.argmax()], values + 360, values)


def ascending(centres: ArrayLike) -> tuple[Floats, NDArray[np.intp]]:
    """The distinct centres in order, and where each was. A repeated meridian is kept once."""
    values = np.asarray(centres, np.float64)
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    steps = np.diff(values[order])
    distinct = order[np.r_[True, steps > 1e-4 * np.median(steps)]] if len(steps) else order
    return values[distinct], distinct


def cell_edges(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Edges halfway between ascending centres. A lone row or column has square cells."""
    steps = np.r_[np.diff(x), np.diff(y)]
    lone = np.median(steps) if len(steps) else 1.0

    def edges(centres: Floats) -> Floats:
        if len(centres) == 1:
            return centres + np.array([-lone, lone]) / 2
        padded = np.pad(centres, 1, "reflect", reflect_type="odd")
        return (padded[1:] + padded[:-1]) / 2

    return edges(x), edges(y)


def cell_of(edges: Floats, values: Floats) -> NDArray[np.intp]:
    """The cell that holds each value, or -1."""
    cell = np.minimum(np.searchsorted(edges, values, side="right") - 1, len(edges) - 2)
    return np.where(values <= edges[-1], cell, -1)
