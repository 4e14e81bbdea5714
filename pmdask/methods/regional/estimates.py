"""From corrected traits to a site's tail, in the form in which a result stores it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import boxcox

from pmdask.common.arrays import Floats
from pmdask.methods.bounds import BOUND_SCORE
from pmdask.methods.regional.shrinkage import times
from pmdask.methods.regional.tail import (
    SCALE,
    SHAPE,
    THRESHOLD,
    level_slopes,
    normal_nodes,
    standard_levels,
    tail_of_skew,
)
from pmdask.methods.regional.traits import LEVEL, SKEW, SPREAD, Frame

COLUMNS: tuple[str, ...] = ("weight", "share", "rate", "shape", "scale", "threshold", "stretch")
_ROOT_START = len(COLUMNS)
COLUMNS += tuple(f"root_{row}{column}" for row in range(3) for column in range(row + 1))
_LOWER_TRIANGLE = np.tril_indices(3)
_NODES = normal_nodes(7, 3, 3)
#: No parameter of a tail is known better than this, which also keeps its covariance positive.
_LEAST_DOUBT = 1e-3


@dataclass(frozen=True)
class SiteTails:
    #: The weight of this tail's levels against the pooled method's, from 0 to 1.
    weight: Floats
    #: See `Prediction.borrowed_share`.
    share: Floats
    #: How often the threshold is passed, for each unit of the period.
    rate: Floats
    shape: Floats
    scale: Floats
    threshold: Floats
    #: The tail was fitted above its threshold. Below it, the log of the rate is multiplied by this.
    stretch: Floats
    #: The root of the covariance of the shape, the log scale and the standard threshold.
    roots: Floats

    @classmethod
    def from_rows(cls, rows: Floats) -> Self:
        roots = np.zeros((len(rows), 3, 3))
        roots[:, *_LOWER_TRIANGLE] = rows[:, _ROOT_START:]
        own = np.array(rows[:, :_ROOT_START].T, np.float64, order="C")
        return cls(**dict(zip(COLUMNS, own, strict=False)), roots=roots)

    def rows(self) -> Floats:
        """Give the `COLUMNS` of each site."""
        own = (getattr(self, name) for name in COLUMNS[:_ROOT_START])
        return np.column_stack([*own, self.roots[:, *_LOWER_TRIANGLE]])

    def levels(self, rates: Floats) -> Floats:
        """Give the levels that are passed at those rates, and their lower and upper bounds."""
        hazards = np.log(self.rate[:, None] / rates)
        hazards = np.ascontiguousarray(hazards * np.where(hazards < 0, self.stretch[:, None], 1))
        standard = [standard_levels(self.shape, self.roots, hazards, _NODES)]
        # A bound is the true quantile at the likeliest parameters that move it far enough.
        scores = times(self.roots.swapaxes(1, 2)[:, None], level_slopes(self.shape, hazards))
        scores *= BOUND_SCORE / np.sqrt((scores * scores).sum(axis=-1, keepdims=True))
        moves = times(self.roots[:, None], scores)
        for move in (-moves, moves):
            growth = boxcox(np.exp(hazards), self.shape[:, None] + move[..., SHAPE])
            standard.append(move[..., THRESHOLD] + np.exp(move[..., SCALE]) * growth)
        return np.asarray(self.threshold[:, None] + self.scale[:, None] * np.stack(standard))


def tail_of_traits(traits: Floats, frame: Frame, *, annual: bool) -> tuple[Floats, Floats, Floats]:
    """Give the shape, the scale and the threshold, for traits on (site, ..., trait)."""
    mean, l_scale = frame.mean_and_scale(traits)
    unit_tail, _ = tail_of_skew(traits[..., SKEW], annual=annual)
    scale, threshold = np.exp(unit_tail[..., SCALE]), unit_tail[..., THRESHOLD]
    return unit_tail[..., SHAPE], l_scale * scale, mean + l_scale * threshold


def doubt_of_tail(traits: Floats, doubt: Floats, frame: Frame, *, annual: bool) -> Floats:
    """Carry a covariance of the traits over to the shape, log scale and standard threshold."""
    unit_tail, on_skew = tail_of_skew(traits[:, SKEW], annual=annual)
    # The L-scale of an amount grows with its mean.
    on_level = frame.sign * np.exp(np.where(frame.sign == 0, 0, traits[:, SPREAD]))
    slopes = np.zeros((len(traits), 3, 3))
    slopes[:, :, SKEW] = on_skew
    slopes[:, SCALE, LEVEL], slopes[:, SCALE, SPREAD] = on_level, 1
    slopes[:, THRESHOLD, LEVEL] = 1 + unit_tail[:, THRESHOLD] * on_level
    slopes[:, THRESHOLD, SPREAD] = unit_tail[:, THRESHOLD]
    slopes[:, THRESHOLD] /= np.exp(unit_tail[:, SCALE, None])
    return times(slopes[:, None], times(doubt[:, None], slopes)) + _LEAST_DOUBT**2 * np.eye(3)


def root_of(doubt: Floats) -> Floats:
    return np.asarray(np.linalg.cholesky(doubt), np.float64)
