"""Some hours of a planning year, read as the snapshots of a network are, without being its snapshots."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.snapshots import Key
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.temporal.network_hours import Year

if TYPE_CHECKING:
    from pypsa import Network

Results = Mapping[Key, Callable[[], pd.DataFrame]]
"""By component and attribute, what gives a solution's series. Its rows are the hours, in their order."""


class HourTimeline(Timeline):
    """Its snapshots are the positions of its hours in their year."""

    def __init__(self, n: Network, year: Year, rows: np.ndarray, results: Results | None = None) -> None:
        self.n, self._year, self._rows, self._results = n, year, rows, ({} if results is None else results)
        self.snapshots, self.years = pd.Index(rows, name="snapshot"), [year.year]
        self.year_of = np.full(len(rows), year.year)
        self._inputs = cache(partial(year.series, n, rows))

    @cached_property
    def hours(self) -> np.ndarray:
        return np.asarray(self._year.hours.weights[self._rows] * self._year.weightings["generators"])

    @cached_property
    def cost_weights(self) -> np.ndarray:
        weight = self._year.weightings["objective"] * self.year_weights.iloc[0]
        return np.asarray(self._year.hours.weights[self._rows] * weight)

    def has_result(self, component: str, attr: str) -> bool:
        return (component, attr) in self._results

    def series(self, component: str, attr: str) -> pd.DataFrame:
        static, key = self.n.c[component].static, (component, attr)
        given = self._results[key]() if key in self._results else self._inputs(component).get(key)
        if given is not None and given.columns.equals(static.index):
            values = given.to_numpy(dtype=float)
        else:
            values = np.zeros((len(self._rows), len(static)))
            if attr in static:
                values[:] = static[attr].to_numpy(dtype=float)
            if given is not None:
                values[:, static.index.get_indexer(given.columns)] = given.to_numpy(dtype=float)
        if np.isnan(values).any():
            values = np.where(np.isnan(values), 0.0, values)
        return pd.DataFrame(values, index=self.snapshots, columns=static.index, copy=False)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some hours of one year with a plan's dispatch, in any order."""

    year: Year
    rows: np.ndarray
    """Their positions among the year's hours."""
    timeline: Timeline
    """Its network may lack the generators and links that were not built."""
    charged: np.ndarray
    """By hour, the present value of all that the objective charges on operating variables."""
    path_prices: pd.DataFrame
    """By hour and path, per MW and hour."""
