"""The rows that a planner writes as it goes: the law on the circuits that it tries, and limits on outages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.expressions import FLOW, without_semantics_notices
from pypsa_coopt.model.kvl.circuits import CircuitLaw
from pypsa_coopt.model.kvl.corridors import Corridors, ac_vintages
from pypsa_coopt.model.kvl.disjunction import define_disjunction, is_searched
from pypsa_coopt.model.outages.grid import CARRIED, Grid, Sizes
from pypsa_coopt.model.outages.limits import Found, Limit, OutageLimits
from pypsa_coopt.model.outages.relief import Relief, define_relief

if TYPE_CHECKING:
    from pypsa import Network


def has_grid_rows(n: Network) -> bool:
    return PlanningData(n).settings.security == "n-1" or is_searched(n)


class GridRows:
    """Make it before a solver reads the model, since it adds variables."""

    @without_semantics_notices()
    def __init__(self, n: Network) -> None:
        self.n, timeline = n, Timeline(n)
        corridors = Corridors(timeline, ac_vintages(n)) if is_searched(n) else None
        self.grid = Grid(timeline, corridors)
        self._law = None if corridors is None else CircuitLaw(corridors)
        self._limits = OutageLimits(self.grid) if timeline.data.settings.security == "n-1" else None
        self._relaxation: list[str] = []
        """The variables and constraints that `relax` has added."""

    @property
    def is_secured(self) -> bool:
        return self._limits is not None

    @without_semantics_notices()
    def write(self, circuits: pd.DataFrame, limits: Sequence[Limit]) -> None:
        """In place of those written before. With no circuits and no limits, the model is the hybrid one."""
        model = self.n.model
        for families, remove in (
            (model.constraints, model.remove_constraints),
            (model.variables, model.remove_variables),
        ):
            for name in [name for name in self._relaxation if name in families]:
                remove(name)
        self._relaxation = []
        if self._law is not None:
            self._law.impose(circuits)
        if self._limits is not None:
            self._limits.impose(limits, circuits)

    @without_semantics_notices()
    def relax(self, found: Sequence[Found], relief: Relief) -> None:
        """In place of those written before, rows that hold for every choice of circuits.

        With a relief by count, KVL is exact, and so are the limits at the circuits that they were found with.
        """
        assert self._law is not None
        assert self._limits is not None
        self.write(self.no_circuits(), [])
        model, corridors = self.n.model, self._law.corridors
        before = {*model.variables, *model.constraints}
        try:
            self._law.impose(corridors.fixed_circuits().where(~corridors.is_open(), 0.0))
            choices = define_disjunction(self._law) if relief.is_by_count else model["Link-p_nom"]
            self._limits.write(found, relief.steered, define_relief(relief, choices) if found else None)
        finally:
            self._relaxation = [name for name in [*model.variables, *model.constraints] if name not in before]

    def no_circuits(self) -> pd.DataFrame:
        return self.grid.circuits(self.sizes(pd.Series(dtype=float))) * 0.0

    def size_labels(self, component: str) -> pd.Series:
        """Of the branches that are extendable."""
        name, model = f"{component}-{assets.SIZE[component]}", self.n.model
        return model[name].labels.to_series() if name in model.variables else pd.Series(dtype=np.int64)

    def sizes(self, decisions: pd.Series) -> Sizes:
        """Of all branches, from `decisions` by label. What these leave out has none."""
        sizes = {}
        for component in FLOW:
            labels, fixed = self.size_labels(component), assets.fixed_size(self.n, component)
            chosen = decisions.reindex(labels, fill_value=0.0).set_axis(labels.index).clip(lower=0.0)
            sizes[component] = fixed + chosen.reindex(fixed.index, fill_value=0.0)
        return sizes

    def flow_labels(self) -> np.ndarray:
        """By snapshot and row of `grid.members`; -1 while the asset is out of service."""
        members = self.grid.members
        labels = np.full((len(self.n.snapshots), len(members)), -1)
        for component, variable in CARRIED.items():
            if variable in self.n.model.variables:
                flow = self.n.model[variable]
                column = flow.indexes["name"].get_indexer(members["name"])
                own = (members["component"] == component).to_numpy() & (column >= 0)
                labels[:, own] = flow.labels.transpose("snapshot", "name").to_numpy()[:, column[own]]
        return labels
