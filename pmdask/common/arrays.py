"""The types of the arrays that pmdask passes around, and how sets of them add up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
#: Each entry is a sum of `Status` flags.
Flags = NDArray[np.int16]
#: Several arrays, each under its name.
Arrays = dict[str, Array]


def add_up(parts: Sequence[Arrays]) -> Arrays:
    """Add the arrays of each name, in the order given."""
    return {name: sum((part[name] for part in parts[1:]), parts[0][name]) for name in parts[0]}
