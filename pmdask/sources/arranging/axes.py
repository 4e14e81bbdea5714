"""Join and reorder time axes, with all that they say of each step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.sources.cf.time_axis import TimeAxis

_PER_STEP = ("ticks", "inside", "restarts", "used")


def joined_axis(axes: Sequence[TimeAxis]) -> TimeAxis:
    """The axes laid end to end."""
    stated = (name for name in _PER_STEP if any(getattr(axis, name) is not None for axis in axes))
    joined: dict[str, Any] = {
        name: np.concatenate([per_step(axis, name) for axis in axes]) for name in stated
    }
    return replace(axes[0], **joined)


def axis_at(axis: TimeAxis, positions: Integers) -> TimeAxis:
    """The axis of those steps, in that order."""
    stated = (name for name in _PER_STEP if getattr(axis, name) is not None)
    return replace(axis, **{name: getattr(axis, name)[positions] for name in stated})


def per_step(axis: TimeAxis, name: str) -> Array:
    """One of the axis's arrays, or what its absence means."""
    if (stated := getattr(axis, name)) is not None:
        return np.asarray(stated)
    return axis.ticks if name == "inside" else np.full(len(axis.ticks), name == "used")
