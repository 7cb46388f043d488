"""The subproblems of one sheet at one plan: changed to its circuits, solved, and their cuts made tangents."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_coopt.model.kvl.corridors import NOISE_CIRCUITS
from pypsa_coopt.model.outages.factors import Factors, Moves
from pypsa_coopt.planning.physics.law import Easing, Law, OutageRows, Places, Solved
from pypsa_coopt.solver import highs
from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.benders.subproblem_solver import Reply, Request
from pypsa_coopt.solver.benders.workers import solver_of
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.sketch import COARSENESS
from pypsa_coopt.solver.split.hourly import Cluster
from pypsa_coopt.solver.split.subproblem import OPTIMALITY, Subproblem

_ROUNDING_MW = 1e-5

Key = tuple[int, int, int]
"""A limit's outage, branch and sign."""


@dataclass(frozen=True)
class Result:
    reply: Reply
    basis: np.ndarray | None
    strays: bool = False
    """Whether it paid to break the law or a limit."""
    flows: tuple[np.ndarray, ...] = ()
    """By hour and row of `Law.flows`: the flows, and their ratings forward and in reverse."""


@dataclass(frozen=True)
class Part:
    """What stays the same from plan to plan."""

    numbers: range
    subproblems: list[Subproblem]
    law: Law
    places: Places
    per_total: sparse.csr_array
    fixed: np.ndarray
    """The circuits by corridor and year, flattened, are `fixed + per_total @ totals`."""


class PartAtPlan:
    def __init__(
        self,
        part: Part,
        request: Request,
        easing: Easing,
        limits: Sequence[Iterable[Key]],
        factors: Callable[[int, bytes], Factors],
    ) -> None:
        """`limits` are by year. `factors` takes a year, and the bytes of its circuits."""
        self.part, self._request, self._easing, law, places = part, request, easing, part.law, part.places
        self._totals = request.totals[part.subproblems[0].totals]
        circuits = (part.fixed + part.per_total @ self._totals).reshape(-1, len(places.timeline.years))
        circuits[circuits <= NOISE_CIRCUITS] = 0.0
        self._circuits, self._shape = circuits[law.corridor, law.year], circuits.shape
        self.factors = {
            year: factors(places.timeline.years[year], circuits[:, year].tobytes())
            for year in np.unique(places.year[law.snapshots]).tolist()
        }
        self._outages, self._outage_year = self._outage_rows(limits)

    def _outage_rows(self, limits: Sequence[Iterable[Key]]) -> tuple[OutageRows, np.ndarray]:
        places, parts, moves = self.part.places, [np.zeros((4, 0), dtype=int)], [np.zeros((3, 0))]
        keys = {year: np.array(list(limits[year]), dtype=int).reshape(-1, 3).T for year in self.factors}
        for local, year in enumerate(places.year[self.part.law.snapshots].tolist()):
            (outage, branch, sign), start = keys[year], local * len(places.grid.branches)
            pair, lost, moved = self.factors[year].between(branch, outage)
            moves.append(np.array([sum(part.shape[1] for part in parts) + pair, start + lost, moved]))
            parts.append(np.array([start + branch, start + outage, sign, np.full(len(sign), year)]))
        (branch, outage, sign, years), (pair, lost, moved) = np.hstack(parts), np.hstack(moves)
        return OutageRows(branch, outage, sign, Moves(pair.astype(int), lost.astype(int), moved)), years

    @property
    def inputs(self) -> bytes:
        """Equal if the results are."""
        budgets = np.concatenate([one.budgets for one in self.part.subproblems])
        prices = self._request.buy[budgets], self._request.sell[budgets]
        return np.r_[self._totals, *prices, self._outages.moves.moved, *astuple(self._easing)].tobytes()

    def changed(self) -> list[Subproblem]:
        return self.part.law.change(self._circuits, self._outages, self._easing).applied(
            self.part.subproblems
        )

    def solve(
        self,
        plain: Subproblem,
        changed: Subproblem,
        basis: np.ndarray | None,
        deadline: Deadline,
        stop: threading.Event,
    ) -> Result:
        law = self.part.law
        reply, solved, basis = _solved(changed, basis, self._request, deadline, stop)
        if solved is None:
            return Result(reply, basis)
        flows = (law.flows @ solved.values[:, : len(plain.cost)].T).T
        by_row = law.slopes(plain, self._totals, solved, self._circuits, self._easing)
        slopes = self._outage_slopes(solved, flows)
        np.add.at(slopes, (law.corridor, law.year), by_row * self._is_driven())
        further, cut = slopes.ravel() @ self.part.per_total, reply.cuts[0]
        cut = replace(cut, constant=cut.constant - dot(further, self._totals), slope=cut.slope + further)
        return Result(
            replace(reply, cuts=(cut,), values=None),
            basis,
            bool((solved.values[:, len(plain.cost) :] > _ROUNDING_MW).any()),
            (flows, *law.ratings(plain, self._totals, self._easing)) if self.part.places.is_secured else (),
        )

    def _is_driven(self) -> np.ndarray:
        """The first circuit between two islands sets the angle between them, so it carries what it likes."""
        is_within, branch = np.zeros(len(self.part.law.year), dtype=bool), self.part.places.grid.of_corridors
        for year, factors in self.factors.items():
            is_within |= (self.part.law.year == year) & factors.is_within[branch[self.part.law.corridor]]
        return is_within

    def _outage_slopes(self, solved: Solved, flows: np.ndarray) -> np.ndarray:
        """Circuits change where a lost flow goes. By corridor and year."""
        grid, rows, slopes = self.part.places.grid, self._outages, np.zeros(self._shape)
        prices = solved.multipliers[:, self.part.law.first_outage_row + np.arange(len(rows.sign))]
        pair, lost, moved = rows.moves
        binding = np.intersect1d(np.flatnonzero(prices.any(axis=0)), pair[moved != 0])
        for year in np.unique(self._outage_year[binding]).tolist():
            own = binding[self._outage_year[binding] == year]
            entries = np.isin(pair, own)
            worth = np.einsum("ij,ij->j", prices[:, pair[entries]], flows[:, lost[entries]])
            branch, outage = (part[own] % len(grid.branches) for part in (rows.branch, rows.outage))
            by_pair = self.factors[year].slopes(branch, outage, grid.of_corridors)
            slopes[:, year] = np.einsum("i,ij->j", -rows.sign[pair[entries]] * worth, by_pair)
        return slopes / grid.branches["impedance"].to_numpy(dtype=float)[grid.of_corridors, None]


def _solved(
    subproblem: Subproblem,
    basis: np.ndarray | None,
    request: Request,
    deadline: Deadline,
    stop: threading.Event,
) -> tuple[Reply, Solved | None, np.ndarray | None]:
    """The reply, the solution if there is one, and the basis."""
    highs.claim_one_thread()
    solver, runs = solver_of(subproblem, basis, stop), []
    if isinstance(subproblem, Cluster):
        solver.watch = lambda run: runs.append(run.swept)  # type: ignore[attr-defined]
    reply, solved = solver.solve(replace(request, with_values=True), deadline, None), None
    if isinstance(subproblem, Cluster) and np.isfinite(reply.cost):
        weights = subproblem.weights * subproblem.program.unit / COARSENESS
        multipliers = np.vstack([run.multipliers for run in runs]) * weights[:, None]
        solved = Solved(COARSENESS * np.vstack([run.values for run in runs]), multipliers, weights)
    elif reply.values is not None:
        multipliers = subproblem.multipliers(OPTIMALITY, reply.cuts[0].duals)
        solved = Solved(reply.values[None], multipliers[None], np.array([subproblem.unit]))
    basis = solver.basis()
    solver.release()
    return reply, solved, basis
