"""Move limits, for when cuts alone do not lead to a plan that meets the standard.

A store and its links help only together, but a cut credits each by itself. So plans can go on buying a
charger at one bus and a store at another. Limits that narrow around the mean of such plans end that.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_coopt.model.adequacy import CutRows

_NARROWING = 0.8
_NEGLIGIBLE, _TOLERANCE = 0.1, 1e-6


class SizeLimits:
    """Of one future, in one search. Sizes are by asset and year."""

    def __init__(self, is_part: pd.Series) -> None:
        """`is_part` marks the stores, and the links that are not transmission."""
        self._is_part, self._plans = is_part, list[pd.DataFrame]()
        self._first: pd.DataFrame | None = None
        self._width, self._has_ceilings = 1.0, True
        self.only_adds = False
        """Whether each plan keeps all that the one before it built."""

    @property
    def is_on(self) -> bool:
        return self._first is not None or self.only_adds

    def note(self, sizes: pd.DataFrame) -> None:
        self._plans.append(sizes)
        self._width *= _NARROWING if self.is_on else 1.0
        self._has_ceilings = True

    def narrow(self) -> bool:
        """Start from the mean of the plans so far. Returns False if it is too late, or no part has moved."""
        parts = np.array([one[self._is_part] for one in self._plans])
        if self.is_on or np.allclose(parts, parts[0], atol=_TOLERANCE):
            return False
        self._first = sum(self._plans[1:], self._plans[0]) / len(self._plans)
        self._plans.append(self._first)
        return True

    def lift_ceilings(self) -> bool:
        """For the next solve, as the last found no plan. Returns whether there were any."""
        had_any = self._has_ceilings and self._first is not None and not self.only_adds
        self._has_ceilings = False
        return had_any

    def rows(self, year: int, decided: pd.Index) -> CutRows:
        if not self.is_on:
            return CutRows(np.zeros((0, len(decided))), np.zeros(0))
        centre = self._plans[-1][year][decided].to_numpy()
        lower, upper = centre * (1 - _TOLERANCE), np.full(len(centre), np.inf)
        if self._first is not None and not self.only_adds:
            is_part = self._is_part[decided].to_numpy()
            has_faded = centre < _NEGLIGIBLE * self._first[year][decided].to_numpy()
            lower = np.where(is_part & ~has_faded, lower / (1 + self._width), 0.0)
            upper = np.where(is_part & self._has_ceilings, centre * (1 + self._width) + _TOLERANCE, np.inf)
        one = np.eye(len(decided))
        return CutRows(
            np.vstack([-one[lower > 0], one[upper < np.inf]]), np.r_[-lower[lower > 0], upper[upper < np.inf]]
        )
