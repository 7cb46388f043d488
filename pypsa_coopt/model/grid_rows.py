"""The rows that a planner writes as it goes: the law on the circuits that it tries, and limits on outages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.expressions import FLOW, sum_by, without_semantics_notices
from pypsa_coopt.model.kvl.circuits import CircuitLaw
from pypsa_coopt.model.kvl.corridors import Corridors, ac_vintages
from pypsa_coopt.model.kvl.disjunction import define_disjunction, is_searched
from pypsa_coopt.model.outages.grid import CARRIED, Grid, Sizes
from pypsa_coopt.model.outages.limits import Limit, OutageLimits
from pypsa_coopt.model.outages.steering import Steering, define_relief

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
        self._passing: list[str] = []
        """The variables and constraints that are there for one solve."""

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
            for name in [name for name in self._passing if name in families]:
                remove(name)
        self._passing = []
        if self._law is not None:
            self._law.impose(circuits)
        if self._limits is not None:
            self._limits.impose(limits, circuits)

    def write_steering(self, steering: Steering) -> None:
        """In place of those written before, limits that hold for every choice of circuits."""
        assert self._limits is not None
        with self._for_one_solve() as (corridors, _):
            relief = define_relief(steering, self.n.model["Link-p_nom"]) if steering.limits else None
            self._limits.impose(steering.limits, corridors.fixed_circuits(), steering.flows, relief)

    def write_exact(self) -> np.ndarray:
        """In place of those written before, KVL for every choice of whole circuits, and no limits.

        Returns the labels of `at_least`, by corridor, year and number of circuits.
        """
        with self._for_one_solve() as (corridors, law):
            _define_circuits_in_service(corridors)
            return np.asarray(define_disjunction(law).labels.transpose("corridor", "year", "circuits"))

    @contextmanager
    def _for_one_solve(self) -> Iterator[tuple[Corridors, CircuitLaw]]:
        """With the law on the circuits that are fixed. The next `write` removes what is added meanwhile."""
        assert self._law is not None
        model, corridors = self.n.model, self._law.corridors
        self.write(corridors.fixed_circuits().where(~corridors.is_open(), 0.0), [])
        before = {*model.variables, *model.constraints}
        try:
            with without_semantics_notices():
                yield corridors, self._law
        finally:
            self._passing = [name for name in [*model.variables, *model.constraints] if name not in before]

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


def _define_circuits_in_service(corridors: Corridors) -> None:
    """in_service(c, y) = sum(circuits(c, d) for the vintages d that serve in y), a whole number to branch on

    It is for the other candidates in whole circuits, such as uprates. The corridors have `at_least`.
    """
    n, links = corridors.n, corridors.n.c["Link"].static
    is_other = (
        assets.is_extendable(n, "Link")
        & (links["p_nom_mod"] > 0)
        & ~links.index.isin(corridors.vintages.index)
    )
    serving = corridors.timeline.active("Link")[is_other].stack().loc[lambda serves: serves].index
    if serving.empty:
        return
    names, given = serving.get_level_values(0), assets.given_names(links)
    members = pd.DataFrame(
        {"group": [f"{given[name]} in {year}" for name, year in serving], "name": names, "weight": 1.0}
    )
    groups = pd.Index(members["group"].unique(), name="served")
    count = n.model.add_variables(0.0, coords=[groups], integer=True, name="circuits_in_service")
    n.model.add_constraints(
        count - sum_by(n.model["Link-n_mod"], members, groups), "=", 0.0, name="Link-in_service"
    )
