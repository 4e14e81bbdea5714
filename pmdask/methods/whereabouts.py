"""Which of a job's sites some rows of draws belong to, and where those lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pmdask.common.arrays import Floats, Integers


@dataclass(frozen=True)
class Whereabouts:
    #: Each site's place among all the sites of the job.
    number: Integers
    #: Each site's point in the unit ball, as (site, 3). It is NaN where that is not known.
    position: Floats

    @classmethod
    def unknown(cls, count: int) -> Self:
        """For all the sites of a job that has no coordinates."""
        return cls(np.arange(count), np.full((count, 3), np.nan))

    def at(self, sites: NDArray[np.bool_] | Integers | slice) -> Self:
        return type(self)(self.number[sites], self.position[sites])
