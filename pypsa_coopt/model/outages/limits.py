"""The limits on flows after an outage."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from linopy import LinearExpression, Variable, merge
from scipy import sparse

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.expressions import by_snapshot, sum_by
from pypsa_coopt.model.kvl.angles import hourly_variable
from pypsa_coopt.model.kvl.corridors import Corridors, ac_vintages
from pypsa_coopt.model.kvl.counts import CircuitFlows, define_circuit_flow, define_counts
from pypsa_coopt.model.kvl.disjunction import obeys_kvl
from pypsa_coopt.model.outages.equipment import CIRCUITS
from pypsa_coopt.model.outages.factors import Moves
from pypsa_coopt.model.outages.grid import CARRIED, Grid, Sizes
from pypsa_coopt.model.uprates import raise_limits

CONSTRAINT, POLE_FLOW = "Outage-limit", "pole_flow"
_POLE = "Pole"
_VARIABLES = {**CARRIED, _POLE: POLE_FLOW}


class Limit(NamedTuple):
    """Outages and branches are given by their numbers in a `Grid`."""

    year: int
    outage: int
    branch: int
    sign: int
    is_directional: bool
    """Whether it is the branch's limit for that direction, rather than the one that goes with its size."""


class OutageLimits:
    """Make it before a solver reads the model, since it may add variables."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.model = grid, grid.n.model
        if grid.poles is not None:
            define_pole_flow(grid.poles)
        if any(f"{component}-loss" in self.model.variables for component in PASSIVE):
            raise InputError('security = "n-1" cannot be combined with transmission_losses.')
        for component in PASSIVE:
            static = grid.n.c[component].static
            is_unread = (static["num_parallel"] > 1) & (static["type"] == "")
            if len(names := static.index[is_unread & assets.number(static, CIRCUITS).isna()]):
                message = (
                    f"PyPSA ignores num_parallel without a type, so {len(names):,} {component}(s), "
                    f"such as {names[0]!r}, fail whole. To lose one circuit at a time, give {CIRCUITS}."
                )
                warnings.warn(message, InputWarning, stacklevel=2)

    def impose(
        self,
        limits: Sequence[Limit],
        circuits: pd.DataFrame,
        steered: sparse.sparray | None = None,
        relief: Variable | None = None,
    ) -> None:
        """sign * (flow(l, p) + sum(moved(l, k, y) * flow(k, p) for k in K)) <= emergency rating(l, sign, p)

        for each of these limits, in the snapshots p of its year y. The outage opens the branches K, and
        `moved` is that of `Factors`. A relaxation adds `steered` flows, by limit and branch, and a `relief`.
        """
        if CONSTRAINT in self.model.constraints:
            self.model.remove_constraints(CONSTRAINT)
        if not limits:
            return
        grid, timeline, names = self.grid, self.grid.timeline, pd.RangeIndex(len(limits), name="limit")
        year, _, branch, sign, is_directional = np.array(limits).T
        moves, amounts, directional = self._numbers(limits, circuits)
        forward, reverse = (share[:, branch] for share in grid.shares(timeline))
        share = np.where(sign > 0, forward, reverse)
        own = self._members(names.to_numpy(), branch, sign * 1.0)
        after = moves.after_outage(branch, sign, len(grid.branches))
        after = (after if steered is None else after + steered).tocoo()
        lhs = merge(
            [
                sum_by(self.model[_VARIABLES[component]], members, names)
                for component, members in self._members(after.row, after.col, after.data).groupby("component")
            ]
        )
        for size in self._chosen_sizes(own[is_directional[own["group"]] == 0], names):
            lhs = lhs - size * by_snapshot(lhs, "limit", share)
        rating = np.where(is_directional, directional, share * amounts)
        holds = (timeline.year_of[:, None] == year) | (not timeline.n.has_periods)
        holds &= names.isin(moves.pair[moves.moved != 0]) & np.isfinite(rating)
        rhs, mask = by_snapshot(lhs, "limit", np.where(holds, rating, 0.0)), by_snapshot(lhs, "limit", holds)
        self.model.add_constraints(
            lhs if relief is None else lhs - relief, "<=", rhs, name=CONSTRAINT, mask=mask
        )
        if grid.uprates and holds.any():
            limited = grid.branches.loc[branch, ["component", "name"]].set_axis(["component", "line"], axis=1)
            raise_limits(timeline, grid.uprates, CONSTRAINT, limited.assign(sign=sign), after_outage=True)

    def _numbers(
        self, limits: Sequence[Limit], circuits: pd.DataFrame
    ) -> tuple[Moves, np.ndarray, np.ndarray]:
        """For each limit: `moved`, the size or circuits that no solve changes, and the directional rating."""
        grid, numbers, moves = self.grid, np.zeros((2, len(limits))), []
        year, outage, branch, sign, _ = np.array(limits).T
        fixed: Sizes = {component: assets.fixed_size(grid.n, component) for component in PASSIVE}
        for place, one in enumerate(grid.timeline.years):
            own, built = (year == one) | (not grid.n.has_periods), circuits.to_numpy()[:, place]
            forward, reverse = (side[branch[own]] for side in grid.directional(one))
            pair, lost, moved = grid.factors(one, built).between(branch[own], outage[own])
            moves.append((np.flatnonzero(own)[pair], lost, moved))
            numbers[:, own] = (
                grid.amounts(fixed, built)[branch[own]],
                np.where(sign[own] > 0, forward, reverse),
            )
        return Moves(*map(np.concatenate, zip(*moves, strict=True))), numbers[0], numbers[1]

    def _members(self, limits: np.ndarray, branches: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
        members, poles = self.grid.members, self.grid.of_poles()
        if len(poles):
            one = pd.DataFrame(
                {"group": poles, "component": _POLE, "name": self.grid.branches["name"][poles]}
            )
            members = pd.concat([members[~members["group"].isin(poles)], one])
        terms = pd.DataFrame({"group": limits, "branch": branches, "weight": weights})
        return terms.merge(members.rename(columns={"group": "branch"}), on="branch")

    def _chosen_sizes(self, members: pd.DataFrame, names: pd.Index) -> list[LinearExpression]:
        variables = {component: f"{component}-{assets.SIZE[component]}" for component in PASSIVE}
        return [
            sum_by(self.model[name], members[members["component"] == component].assign(weight=1.0), names)
            for component, name in variables.items()
            if name in self.model.variables
        ]


def define_pole_flow(poles: Corridors) -> None:
    """pole_flow(c, p) = flow(c, p) / circuits(c, y), which is what the outage of a DC candidate takes"""
    flows, is_open = CircuitFlows(poles), poles.is_open()
    variable = hourly_variable(poles.n, pd.Series(np.inf, poles.names), POLE_FLOW)
    one = sum_by(
        variable, pd.DataFrame({"group": poles.names, "name": poles.names, "weight": 1.0}), poles.names
    )
    rest = one - flows.flow * flows.hourly(~is_open / poles.fixed_circuits().round().clip(lower=1.0))
    if is_open.to_numpy().any():
        rest = rest - define_circuit_flow(flows, define_counts(flows, _POLE), _POLE)
    flows.model.add_constraints(rest, "=", 0.0, name="Pole-share")


def define_all_outage_limits(timeline: Timeline) -> None:
    """For a model that `n.optimize` solves, which gives no chance to add them as they are needed."""
    n = timeline.n
    if timeline.data.settings.security != "n-1":
        return
    corridors = Corridors(timeline, ac_vintages(n)) if obeys_kvl(n) else None
    if corridors is not None and corridors.is_open().to_numpy().any():
        raise InputError(
            "With both candidate_kvl and security, circuits are chosen by n.coopt.optimize only."
        )
    grid, limits = Grid(timeline, corridors), []
    circuits = grid.circuits({"Link": assets.fixed_size(n, "Link")})
    for year in timeline.years:
        factors = grid.factors(year, circuits[year].to_numpy())
        branches, columns = np.nonzero(factors.by_outage(np.abs(factors.moved)))
        for sign, directional in zip((1, -1), grid.directional(year), strict=True):
            for branch, outage in zip(branches.tolist(), factors.outages[columns].tolist(), strict=True):
                limits.append(Limit(year, outage, branch, sign, False))
                if np.isfinite(directional[branch]):
                    limits.append(Limit(year, outage, branch, sign, True))
    OutageLimits(grid).impose(limits, circuits)
