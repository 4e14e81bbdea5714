"""Set each draw against the tail that its site would have had without that year."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmdask.common.arrays import Floats, Integers
from pmdask.methods.regional.estimates import tail_of_traits
from pmdask.methods.regional.records import SiteRecords
from pmdask.methods.regional.tail import (
    JOIN_RATE,
    SCALE,
    SHAPE,
    THRESHOLD,
    threshold_rate,
)
from pmdask.methods.regional.tail_fit import LikelihoodTerms, amendments_at
from pmdask.methods.regional.traits import SKEW, Frame

_STRETCHES = (0.25, 4.0)


@dataclass(frozen=True)
class LeftOut:
    records: SiteRecords
    annual: bool
    #: For each draw: its site, its slot and its standard level.
    site: Integers
    slot: Integers
    level: Floats
    #: On (site, slot): the tail's shape, the skew less its usual value, the standard level below
    #: which the record says nothing, and the draws that the slot would hold at the frame's rate.
    shape: Floats
    skew: Floats
    floor: Floats
    exposure: Floats

    @classmethod
    def of(
        cls, records: SiteRecords, traits: Floats, frame: Frame, usual_skew: float, *, annual: bool
    ) -> Self:
        """`traits` are the corrected ones without each slot, on (site, slot, trait)."""
        shape, scale, threshold = tail_of_traits(traits, frame, annual=annual)
        site, rank = np.nonzero(records.is_used)
        slot = records.slot[site, rank].astype(np.int64)
        level = (records.values[site, rank] - threshold[site, slot]) / scale[site, slot]
        last = records.values[np.arange(len(shape)), records.count - 1, None]
        floor = np.full(shape.shape, -np.inf) if annual else (last - threshold) / scale
        exposure = records.exposure * (records.count * frame.rate / records.rate)[:, None]
        skew = traits[:, :, SKEW] - usual_skew
        return cls(records, annual, site, slot, level, shape, skew, floor, exposure)

    def terms(self, roots: Floats) -> LikelihoodTerms:
        """Give the terms of the likelihood of what lies above the thresholds."""
        floor, exposure = np.maximum(self.floor, 0), self.exposure.copy()
        is_above = self.level > floor[self.site, self.slot]
        site, slot, level = self.site[is_above], self.slot[is_above], self.level[is_above]
        # A year's extreme ends the wait for a higher one, but an event does not.
        if self.annual:
            np.subtract.at(exposure, (site, slot), 1)
        waiting = np.nonzero(exposure > 1e-9)
        is_value = np.r_[np.ones(len(site)), np.zeros(len(waiting[0]))]
        exposure = np.r_[np.full(len(site), float(self.annual)), exposure[waiting]]
        site, slot = np.r_[site, waiting[0]], np.r_[slot, waiting[1]]
        order = np.argsort(site, kind="stable")
        site, slot, level = site[order], slot[order], np.r_[level, floor[waiting]][order]
        return LikelihoodTerms(
            site=site,
            slot=slot,
            level=level,
            shape=self.shape[site, slot],
            skew=self.skew[site, slot],
            is_value=is_value[order],
            exposure=exposure[order] * threshold_rate(annual=self.annual),
            roots=roots,
        )

    def stretch(self, amendments: Floats) -> float:
        """Find the `SiteTails.stretch` with which the join is passed as often as it should be."""
        # A longer record of events than is usual may not reach down to the join.
        is_deep = self.records.count >= 0.9 * self.exposure.sum(axis=1)
        used = is_deep[self.site]
        cells = self.site[used], self.slot[used]
        change = amendments_at(amendments, self.skew[cells])
        level = (self.level[used] - change[:, THRESHOLD]) / np.exp(change[:, SCALE])
        shape = self.shape[cells] + change[:, SHAPE]
        with np.errstate(divide="ignore"):
            hazards = level * _log1p_over(np.maximum(shape * level, -1))
        rate = JOIN_RATE * threshold_rate(annual=self.annual)
        passes = (-np.expm1(-rate) if self.annual else rate) * self.exposure[is_deep].sum()
        if not 1 <= passes < hazards.size:
            return 1.0
        at_join = np.sort(hazards)[-round(passes)]
        return float(np.clip(at_join / -np.log(JOIN_RATE), *_STRETCHES))


def _log1p_over(x: Floats) -> Floats:
    return np.asarray(np.divide(np.log1p(x), x, out=np.ones_like(x), where=x != 0))
