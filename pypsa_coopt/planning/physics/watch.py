"""What the flows of a solved plan would do after each outage."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.outages.grid import Grid, Sizes
from pypsa_coopt.model.outages.limits import Limit
from pypsa_coopt.model.outages.screening import worst_outages
from pypsa_coopt.model.outages.unfailed import SPLITS

SECURED = "secured"
COLUMNS = ("outage", "year", "status", "cost", "binding_hours", "limiting_line")
# A limit this near to binding is likely to bind at the next plan, and each further solve is dear.
_NEAR = 0.02
_SMALLEST_PRICE = 1e-9


@dataclass(frozen=True, eq=False)
class Flows:
    """Some hours of one year of a solve."""

    year: int
    hours: Timeline
    flows: np.ndarray
    """By hour and branch."""
    prices: np.ndarray
    """By hour and limit of that year: the present value of a MW more, for all that the hour stands for."""
    weights: np.ndarray
    """The hours of a year that each stands for."""


class Watch:
    def __init__(self, grid: Grid, sizes: Sizes, limits: Sequence[Limit], flows: Iterable[Flows]) -> None:
        self._grid, self._sizes, self._circuits, self._limits = grid, sizes, grid.circuits(sizes), limits
        self._factors = {year: grid.factors(year, own.to_numpy()) for year, own in self._circuits.items()}
        self.near: dict[Limit, bool] = {}
        """Each limit that is nearly or more than reached in some hour, and whether it is broken."""
        self._worth = np.zeros(len(limits))
        self._hours = {year: np.zeros(len(grid.branches)) for year in self._factors}
        for part in flows:
            self._screen(part)
            self._value(part)

    @property
    def is_secure(self) -> bool:
        """A limit that the model holds is broken only within the solver's tolerance."""
        known = set(self._limits)
        return not any(is_broken and limit not in known for limit, is_broken in self.near.items())

    def _screen(self, part: Flows) -> None:
        grid, year = self._grid, part.year
        by_size, directional = grid.ratings(part.hours, year, self._sizes, self._circuits[year].to_numpy())
        forward, reverse = (np.minimum(*pair) for pair in zip(by_size, directional, strict=True))
        for worst in worst_outages(part.flows, (forward, reverse), self._factors[year], _NEAR):
            side = int(worst.sign < 0)
            is_directional = directional[side][worst.branch] < by_size[side][worst.hours, worst.branch]
            for code in np.unique(4 * worst.outages + 2 * is_directional + worst.is_broken).tolist():
                limit = Limit(year, code // 4, worst.branch, worst.sign, bool(code & 2))
                self.near[limit] = self.near.get(limit, False) or bool(code & 1)

    def _value(self, part: Flows) -> None:
        own = np.flatnonzero([limit.year == part.year for limit in self._limits])
        if not len(own):
            return
        _, outage, branch, sign, _ = np.array(self._limits)[own].T
        pair, lost, moved = self._factors[part.year].between(branch, outage)
        worth = np.einsum("ij,ij->j", part.prices[:, pair], part.flows[:, lost])
        np.add.at(self._worth, own[pair], sign[pair] * moved * worth)
        binds = pd.DataFrame(part.prices.T > _SMALLEST_PRICE).groupby(outage).any()
        self._hours[part.year][binds.index] += binds.to_numpy() @ part.weights

    def table(self) -> pd.DataFrame:
        """A row for each outage and year, the dearest first. `Plan.outages` describes the columns."""
        lines, names = self._grid.branches["name"].to_numpy(dtype=object), self._grid.outage_names
        limits = pd.DataFrame(self._limits, columns=Limit._fields).astype(int).assign(cost=self._worth)
        costs = limits.groupby(["year", "outage"])["cost"].sum()
        dearest = limits[limits["cost"] > 0].sort_values("cost").groupby(["year", "outage"])["branch"].last()
        rows = []
        for year, factors in self._factors.items():
            for outage in factors.outages.tolist():
                limiting = lines[dearest[year, outage]] if (year, outage) in dearest.index else ""
                cost = max(costs.get((year, outage), 0.0), 0.0)
                rows.append((names[outage], year, SECURED, cost, self._hours[year][outage], limiting))
            rows += [(name, year, SPLITS, np.nan, np.nan, "") for name in names[factors.splitting]]
        table = pd.DataFrame(rows, columns=list(COLUMNS))
        return table.sort_values("cost", ascending=False, kind="stable", ignore_index=True)
