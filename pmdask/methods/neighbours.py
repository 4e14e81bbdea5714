"""Find each site's nearest neighbours among a sample of the sites, and weigh them by distance."""

import numpy as np

from pmdask.common.arrays import Floats, Integers

#: So many neighbours have a weight. It falls to zero at the distance of the next.
NEIGHBOURS = 12
#: Positions lie within a unit sphere, so regions that are set this far apart never meet.
_REGION_SPACING = 10.0


class Neighbourhoods:
    """A sample of sites, each with its position, region and number in the job."""

    def __init__(self, position: Floats, region: Integers, number: Integers) -> None:
        # Imported here, so that commands which need no neighbours do not wait for it.
        from scipy.spatial import KDTree

        self._rows = np.flatnonzero(np.isfinite(position).all(axis=1))
        self._number = number[self._rows]
        self._tree = KDTree(_apart_by_region(position, region)[self._rows])

    def around(
        self, position: Floats, region: Integers, number: Integers
    ) -> tuple[Integers, Floats]:
        """Give the sample's rows that are nearest to each site, and their weights.

        A site is not its own neighbour. All its weights are zero if it has no position, or if its
        region has too few sites for a neighbourhood to be only a part of it.
        """
        rows, distance = self.nearest(position, region, number, NEIGHBOURS + 1)
        has_enough = np.isfinite(distance[:, -1:])
        reach = np.where(has_enough, distance[:, -1:], 0)
        # Members of an ensemble can all lie at one place.
        share = np.divide(distance, reach, out=np.zeros_like(distance), where=reach > 0)[:, :-1]
        return rows[:, :-1] * has_enough, (1 - share * share) * has_enough

    def nearest(
        self, position: Floats, region: Integers, number: Integers, count: int
    ) -> tuple[Integers, Floats]:
        """Give so many other sites of the region as rows of the sample, and their distances.

        The nearest come first. Where there are too few, the rest are infinitely far away.
        """
        rows = np.zeros((len(number), count), np.int64)
        distances = np.full(rows.shape, np.inf)
        sites = np.flatnonzero(np.isfinite(position).all(axis=1))
        if not sites.size or not self._rows.size:
            return rows, distances
        points = _apart_by_region(position, region)[sites]
        distance, found = self._tree.query(
            points, count + 1, distance_upper_bound=_REGION_SPACING / 2
        )
        is_found = np.isfinite(distance)
        found = np.where(is_found, found, 0)

        # Drop the site itself, or the farthest where the site is not in the sample.
        is_itself = is_found & (self._number[found] == number[sites, None])
        others = np.argsort(is_itself, axis=1, kind="stable")[:, :-1]
        distances[sites] = np.take_along_axis(distance, others, axis=1)
        rows[sites] = self._rows[np.take_along_axis(found, others, axis=1)]
        return rows, distances


def _apart_by_region(position: Floats, region: Integers) -> Floats:
    return np.column_stack([position, _REGION_SPACING * region])
