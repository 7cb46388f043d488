"""The steps of time of one weather year, and the inputs of assets in them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.planning.hours.stretches import HourTimeline
from pypsa_coopt.temporal.network_hours import Year

if TYPE_CHECKING:
    from pypsa import Network

_DAY, _LEAP_YEAR = 24, 8784


@dataclass(frozen=True, eq=False)
class Steps:
    year: Year
    weather_year: int

    @cached_property
    def rows(self) -> np.ndarray:
        """Among the hours of all weather years."""
        return np.flatnonzero(self.year.hours.weather_year == self.weather_year)

    @cached_property
    def weights(self) -> np.ndarray:
        """The hours of a year that each stands for."""
        return self._weighting("generators")

    @cached_property
    def durations(self) -> np.ndarray:
        """In hours, as PyPSA's storage has them."""
        return np.where((stores := self._weighting("stores")) > 0, stores, 1.0)

    def _weighting(self, column: str) -> np.ndarray:
        year = self.year
        if year.uneven is not None:
            return year.uneven[column].to_numpy(dtype=float)
        own = year.hours.weights if len(year.hours.weather_years) == 1 else np.ones(len(self.rows))
        return np.asarray(own * year.weightings[column])

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """Hours without time stamps start on 1 January."""
        if isinstance(stamps := self.year.hours.profiles.index[self.rows], pd.DatetimeIndex):
            return stamps
        elapsed = (self.durations.cumsum() - self.durations).round(6)
        start = pd.Timestamp("2000" if len(self.rows) == _LEAP_YEAR else "2001")
        return start + pd.to_timedelta(elapsed, "h")

    @cached_property
    def days(self) -> np.ndarray:
        """The number of each one's day."""
        return np.asarray(pd.factorize(self.times.normalize())[0])

    @cached_property
    def day_weights(self) -> np.ndarray:
        """The days of a year that a day stands for, if this step of it is short."""
        return np.asarray(self.weights / np.minimum(self.durations, _DAY))

    def series(self, n: Network, component: str, attr: str) -> pd.DataFrame:
        return HourTimeline(n, self.year, self.rows).series(component, attr)
