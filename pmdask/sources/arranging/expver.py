"""ERA5's dimension `expver`, which keeps final and preliminary values of one series apart."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from pmdask.common.arrays import Array, Integers
from pmdask.common.boxes import Box
from pmdask.options import Options
from pmdask.sources.arranging.recoding import decoded, recode
from pmdask.sources.arranging.series import ArrangedSeries, as_dask_array
from pmdask.sources.arranging.views import ArrayView, chunk_side, filled, without
from pmdask.sources.cf.coding import Coding
from pmdask.sources.cf.record import plain_coordinate
from pmdask.sources.choosing.labels import label_texts
from pmdask.sources.stored import unwritten_in, with_unwritten

EXPVER = "expver"


def with_versions_merged(series: ArrangedSeries, options: Options) -> ArrangedSeries:
    if series.variable.sizes.get(EXPVER, 0) < 2 or EXPVER in options.select:
        return series
    labels = plain_coordinate(EXPVER, series.dataset[EXPVER].variable, is_mapping=False)
    texts = [text.lstrip("0").removesuffix(".0") for text in label_texts(labels.values)]
    order = np.array(sorted(range(len(texts)), key=lambda at: (texts[at] != "1", texts[at])))
    axis = series.dims.index(EXPVER)
    if series.array is None:
        whole = as_dask_array(series.variable).rechunk({axis: -1}, method="tasks")
        meta = np.empty((0,) * (whole.ndim - 1), whole.dtype)
        facts = (axis, order, series.coding)
        values = whole.map_blocks(_first_present, *facts, drop_axis=axis, meta=meta)
    else:
        values = _MergedVersions(series.array, axis, order, series.coding)
    change = ("merged", axis, order.tolist())
    merged = series.with_values(values, without(series.dims, [axis]), [EXPVER], change)
    return replace(merged, absorbed=(*series.absorbed, EXPVER)).saying(
        f"{series.name} is split along expver, as ERA5's final and preliminary data are. Each "
        f"value is taken from the version that has it, {texts[order[0]] or 0} first."
    )


def _first_present(stored: Array, axis: int, order: Integers, coding: Coding) -> Array:
    merged = np.take(stored, order[0], axis)
    for position in order[1:]:
        if (is_missing := np.isnan(decoded(merged, coding))).any():
            other = np.take(stored, position, axis)
            # What is masked but not declared missing is kept, so that the reader counts it.
            has_any = ~np.isnan(recode(other, coding))
            merged = np.where(is_missing & has_any, other, merged)
    return merged


@dataclass(frozen=True)
class _MergedVersions(ArrayView):
    axis: int
    #: The positions along that axis, the most trusted first.
    order: Integers
    coding: Coding

    @property
    def shape(self) -> tuple[int, ...]:
        return without(self.base.shape, [self.axis])

    @property
    def chunks(self) -> tuple[int, ...]:
        return without(self.base.chunks, [self.axis])

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        base, axis = self.base, self.axis
        sides = [chunk_side(base, axis, at) for at in range(0, len(self.order), base.chunks[axis])]
        plans = [[(*box[:axis], side, *box[axis:]) for side in sides] for box in boxes]
        with closing(base.read([piece for plan in plans for piece in plan])) as chunks:
            for plan in plans:
                parts, unwritten = [], 0
                for piece in plan:
                    unwritten += unwritten_in(values := next(chunks))
                    parts.append(filled(base, values, piece).copy())
                merged = _first_present(np.concatenate(parts, axis), axis, self.order, self.coding)
                yield with_unwritten(merged, unwritten)
