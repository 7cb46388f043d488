"""Subproblems of one program at one plan: changed to its circuits, solved, and their cuts made tangents."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.model.kvl.corridors import NOISE_CIRCUITS
from pypsa_coopt.model.outages.factors import Factors, Moves
from pypsa_coopt.model.outages.limits import Limit
from pypsa_coopt.planning.physics.kvl_rows import GridLabels, HourlySolution, KvlRows, OutageRows, Relaxation
from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.benders.parts import Reply, Request
from pypsa_coopt.solver.decomposition.subproblem import Subproblem

_ROUNDING_MW = 1e-5


class Tangent(NamedTuple):
    reply: Reply
    deviates: bool = False
    """Whether it paid to break KVL or a limit."""
    flows: tuple[np.ndarray, ...] = ()
    """By hour and row of `KvlRows.flows`: the flows, and their ratings forward and in reverse."""


class SharedRows(NamedTuple):
    """What stays the same from plan to plan."""

    numbers: range
    subproblems: list[Subproblem]
    kvl: KvlRows
    labels: GridLabels
    per_total: sparse.csr_array
    fixed: np.ndarray
    """The circuits by corridor and year, flattened, are `fixed + per_total @ totals`."""


class RowsAtPlan:
    def __init__(
        self,
        shared: SharedRows,
        request: Request,
        relaxation: Relaxation,
        limits: np.ndarray,
        factors: Callable[[int, bytes], Factors],
    ) -> None:
        """`limits` has a row for each `Limit`. `factors` takes a year, and the bytes of its circuits."""
        self.shared, self._relaxation, kvl, labels = shared, relaxation, shared.kvl, shared.labels
        self._totals = request.totals[shared.subproblems[0].totals]
        circuits = (shared.fixed + shared.per_total @ self._totals).reshape(-1, len(labels.timeline.years))
        circuits[circuits <= NOISE_CIRCUITS] = 0.0
        self._circuits, self._shape = circuits[kvl.corridor, kvl.year], circuits.shape
        self.factors = {
            year: factors(labels.timeline.years[year], circuits[:, year].tobytes())
            for year in np.unique(labels.year[kvl.snapshots]).tolist()
        }
        self._outages, self._outage_year = self._outage_rows(limits)
        prices = request.prices[shared.subproblems[0].links]
        self.inputs = np.r_[self._totals, prices, self._outages.moves.moved, *astuple(relaxation)].tobytes()
        """Equal if the results are."""

    def _outage_rows(self, limits: np.ndarray) -> tuple[OutageRows, np.ndarray]:
        labels, parts, moves = self.shared.labels, [np.zeros((4, 0), dtype=int)], [np.zeros((3, 0))]
        for local, year in enumerate(labels.year[self.shared.kvl.snapshots].tolist()):
            _, outage, branch, sign, _ = limits[limits[:, 0] == labels.timeline.years[year]].T
            pair, lost, moved = self.factors[year].between(branch, outage)
            start = local * len(labels.grid.branches)
            moves.append(np.array([sum(part.shape[1] for part in parts) + pair, start + lost, moved]))
            parts.append(np.array([start + branch, start + outage, sign, np.full(len(sign), year)]))
        (branch, outage, sign, years), (pair, lost, moved) = np.hstack(parts), np.hstack(moves)
        return OutageRows(branch, outage, sign, Moves(pair.astype(int), lost.astype(int), moved)), years

    def changed(self) -> list[Subproblem]:
        program = self.shared.kvl.program(self._circuits, self._outages, self._relaxation)
        return [replace(subproblem, program=program) for subproblem in self.shared.subproblems]

    def tangent(self, plain: Subproblem, reply: Reply) -> Tangent:
        """From the reply, by hour, of the changed subproblem."""
        kvl, labels, width = self.shared.kvl, self.shared.labels, len(plain.program.costs)
        if np.isinf(reply.cost) or not reply.cuts:
            return Tangent(Reply(reply.cost, reply.cuts, reply.usage))
        weights = plain.weights * plain.program.unit
        solved = HourlySolution(labels.unit * reply.values, reply.multipliers * weights[:, None], weights)
        flows = (kvl.flows @ solved.values[:, :width].T).T
        by_row = kvl.slopes(plain, self._totals, solved, self._circuits, self._relaxation)
        slopes = self._outage_slopes(solved.multipliers[:, len(plain.program.at_least) :], flows)
        np.add.at(slopes, (kvl.corridor, kvl.year), by_row * self._is_driven())
        further, cut = slopes.ravel() @ self.shared.per_total, reply.cuts[0]
        cut = replace(cut, constant=cut.constant - dot(further, self._totals), slope=cut.slope + further)
        return Tangent(
            Reply(reply.cost, (cut,), reply.usage, hours=reply.hours, hours_by_highs=reply.hours_by_highs),
            bool((solved.values[:, width:] > _ROUNDING_MW).any()),
            (flows, *kvl.ratings(plain, self._totals, self._relaxation)) if labels.is_secured else (),
        )

    def _is_driven(self) -> np.ndarray:
        """The first circuit between two islands sets the angle between them, so it carries what it likes."""
        kvl, branch = self.shared.kvl, self.shared.labels.grid.of_corridors
        is_within = np.zeros(len(kvl.year), dtype=bool)
        for year, factors in self.factors.items():
            is_within |= (kvl.year == year) & factors.is_within[branch[kvl.corridor]]
        return is_within

    def _outage_slopes(self, multipliers: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Circuits change where a lost flow goes. By corridor and year."""
        grid, rows, slopes = self.shared.labels.grid, self._outages, np.zeros(self._shape)
        (pair, lost, moved), prices = rows.moves, multipliers[:, : len(rows.sign)]
        binding = np.intersect1d(np.flatnonzero(prices.any(axis=0)), pair[moved != 0])
        for year in np.unique(self._outage_year[binding]).tolist():
            own = binding[self._outage_year[binding] == year]
            entries = np.isin(pair, own)
            worth = np.einsum("ij,ij->j", prices[:, pair[entries]], flows[:, lost[entries]])
            branch, outage = (part[own] % len(grid.branches) for part in (rows.branch, rows.outage))
            by_pair = self.factors[year].slopes(branch, outage, grid.of_corridors)
            slopes[:, year] = np.einsum("i,ij->j", -rows.sign[pair[entries]] * worth, by_pair)
        return slopes / grid.branches["impedance"].to_numpy(dtype=float)[grid.of_corridors, None]


def as_table(limits: Sequence[Limit]) -> np.ndarray:
    return np.array(limits, dtype=int).reshape(-1, len(Limit._fields))
