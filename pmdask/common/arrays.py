"""The types of the arrays that pmdask passes around."""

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
