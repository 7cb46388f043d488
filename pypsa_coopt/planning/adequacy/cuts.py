"""Lower bounds on expected unserved energy, as rows of the planning model.

Each simulated day's unserved energy is at least 0, and at least each of its tangents. So the mean of any
choice of them is at most the EUE. The choice that is highest at a plan cuts that plan off.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.planning.adequacy.counting import Tangents
from pypsa_coopt.solver.arrays import picker

_DEPTHS, _PLACES = (0.5, 0.8, 0.95), 6
_LEAST_SLOPE = 1e-4


class EueCut(NamedTuple):
    """EUE >= mwh + slopes @ (decisions - point)"""

    mwh: float
    slopes: np.ndarray
    point: np.ndarray


class DailyBounds:
    """The tangents of one planning year."""

    def __init__(self, decisions: int) -> None:
        self._day, self._constant = np.zeros(0, dtype=np.int64), np.zeros(0)
        self._slopes, self._place = sparse.csr_array((0, decisions)), np.zeros(0, dtype=np.int64)
        self.years = 0
        """How many simulated years they are of."""

    def add(self, found: Sequence[tuple[int, Tangents]], point: np.ndarray) -> None:
        """Each part comes with its weather year's number."""
        days = [(one.year.astype(np.int64) << 32) + (weather << 24) + one.day for weather, one in found]
        slopes = sparse.vstack([one.slopes for _, one in found], format="csr")
        self._day = np.concatenate([self._day, *days])
        self._constant = np.r_[self._constant, np.concatenate([one.mwh for _, one in found]) - slopes @ point]
        self._slopes = sparse.vstack([self._slopes, slopes], format="csr")
        self._place = np.r_[
            self._place, slopes.argmin(axis=1).ravel() if slopes.nnz else np.zeros(slopes.shape[0], int)
        ]

    def at(self, point: np.ndarray) -> float:
        return float(self._highest(point)[1].sum() / max(self.years, 1))

    def _highest(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each day that is short at this point, its highest tangent, and that one's value."""
        values = self._constant + self._slopes @ point
        order = np.lexsort((-values, self._day))
        chosen = order[(np.diff(self._day[order], prepend=-1) > 0) & (values[order] > 0)]
        return chosen, values[chosen]

    def cuts(self, point: np.ndarray, in_detail: bool) -> Iterator[EueCut]:
        """That of all days. `in_detail`, also of the deepest, and of those that one asset helps most.

        Without these, a plan could make up for a shortfall by a surplus on other days or in other places.
        """
        chosen, values = self._highest(point)
        if not len(chosen):
            return
        subsets = [values > 0]
        if in_detail:
            subsets += [values >= np.quantile(values, share) for share in _DEPTHS]
            place = self._place[chosen]
            worst = np.argsort(-np.bincount(place, values), kind="stable")[:_PLACES]
            subsets += [place == one for one in worst] + [
                ~np.isin(place, worst[:count]) for count in (1, 3, _PLACES)
            ]
        for subset in {one.tobytes(): one for one in subsets if one.any()}.values():
            rows = picker(chosen[subset], np.ones(subset.sum()), len(self._day)).sum(axis=0)
            slopes = rows @ self._slopes / self.years
            slopes[abs(slopes) < _LEAST_SLOPE * abs(slopes).max(initial=0.0)] = 0.0
            yield EueCut(float(values[subset].sum() / self.years), slopes, point)
