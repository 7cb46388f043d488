"""What a dispatch's flows would do after each outage: the limits that they break, and what those cost."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_coopt.model.outages.factors import Factors
from pypsa_coopt.model.outages.grid import Grid
from pypsa_coopt.model.outages.limits import Limit
from pypsa_coopt.model.outages.screening import worst_outages
from pypsa_coopt.model.outages.unfailed import SPLITS

SECURED = "secured"
COLUMNS = ("outage", "year", "status", "cost", "binding_hours", "limiting_line")
_SMALLEST_PRICE = 1e-9


class Loading(NamedTuple):
    """Some hours of one year. Ratings are those after an outage, forward and in reverse."""

    year: int
    factors: Factors
    flows: np.ndarray
    by_size: Sequence[np.ndarray]
    """By hour and branch, as the flows are."""
    directional: Sequence[np.ndarray]
    """Likewise, or by branch."""


class OutageSeparator:
    """Finds the lazy rows of N-1 security: for each branch and hour, that of the worst outage."""

    def __init__(self, loadings: Callable[[], Iterable[Loading]], margin: float) -> None:
        """`loadings` reads the latest dispatch. A limit within the share `margin` is likely to bind next."""
        self._loadings, self._margin = loadings, margin
        self.limits: list[Limit] = []
        """Those that the model is to have."""
        self.near: dict[Limit, bool] = {}
        """Those that the latest dispatch is within the margin of, and whether it breaks each."""

    def add_violated(self) -> bool:
        """A limit that the model has already is broken only within the solver's tolerance."""
        self.near = {}
        for year, factors, flows, by_size, directional in self._loadings():
            forward, reverse = map(np.minimum, by_size, directional)
            for worst in worst_outages(flows, (forward, reverse), factors, self._margin):
                side = int(worst.sign < 0)
                own = np.broadcast_to(directional[side], flows.shape)[worst.hours, worst.branch]
                is_directional = own < by_size[side][worst.hours, worst.branch]
                for code in np.unique(4 * worst.outages + 2 * is_directional + worst.is_broken).tolist():
                    limit = Limit(year, code // 4, worst.branch, worst.sign, bool(code & 2))
                    self.near[limit] = self.near.get(limit, False) or bool(code & 1)
        known = set(self.limits)
        if is_violated := any(is_broken and limit not in known for limit, is_broken in self.near.items()):
            self.limits = list(dict.fromkeys([*self.limits, *self.near]))
        return is_violated


class OutageCosts:
    """The value, at a solve's shadow prices, of the room that lines keep free for each outage."""

    def __init__(self, grid: Grid, circuits: pd.DataFrame, limits: Sequence[Limit]) -> None:
        self._grid, self._limits, self._worth = grid, limits, np.zeros(len(limits))
        self.factors = {year: grid.factors(year, own.to_numpy()) for year, own in circuits.items()}
        self._hours = {year: np.zeros(len(grid.branches)) for year in self.factors}

    def add(self, year: int, flows: np.ndarray, prices: np.ndarray, weights: np.ndarray) -> None:
        """Of some hours. `prices` are by hour and limit of that year."""
        if not len(own := np.flatnonzero([limit.year == year for limit in self._limits])):
            return
        _, outage, branch, sign, _ = np.array(self._limits)[own].T
        pair, lost, moved = self.factors[year].between(branch, outage)
        worth = np.einsum("ij,ij->j", prices[:, pair], flows[:, lost])
        np.add.at(self._worth, own[pair], sign[pair] * moved * worth)
        binds = pd.DataFrame(prices.T > _SMALLEST_PRICE).groupby(outage).any()
        self._hours[year][binds.index] += binds.to_numpy() @ weights

    def table(self) -> pd.DataFrame:
        """A row for each outage and year, the dearest first. `Plan.outages` describes the columns."""
        lines, names = self._grid.branches["name"].to_numpy(dtype=object), self._grid.outage_names
        limits = pd.DataFrame(self._limits, columns=Limit._fields).astype(int).assign(cost=self._worth)
        costs = limits.groupby(["year", "outage"])["cost"].sum()
        dearest = limits[limits["cost"] > 0].sort_values("cost").groupby(["year", "outage"])["branch"].last()
        rows = []
        for year, factors in self.factors.items():
            for outage in factors.outages.tolist():
                limiting = lines[dearest[year, outage]] if (year, outage) in dearest.index else ""
                cost = max(costs.get((year, outage), 0.0), 0.0)
                rows.append((names[outage], year, SECURED, cost, self._hours[year][outage], limiting))
            rows += [(name, year, SPLITS, np.nan, np.nan, "") for name in names[factors.splitting]]
        table = pd.DataFrame(rows, columns=list(COLUMNS))
        return table.sort_values("cost", ascending=False, kind="stable", ignore_index=True)
