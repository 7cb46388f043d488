"""Solving one subproblem again and again, each time from its last basis."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.conflict import elastic
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.split.subproblem import FEASIBILITY, FORGIVEN, OPTIMALITY, Cut, Subproblem

_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
_LARGE_OPTIONS = {"simplex_dual_edge_weight_strategy": -1}
# From this many entries on, one solve may take long enough to delay Ctrl-C.
_LARGE = 200_000
_ROOM = 1e-8
_MOST_CROSSING_CUTS = 50


class UnboundedSubproblemError(BreakdownError):
    """A subproblem's cost has no floor, whatever the plan."""


@dataclass(frozen=True)
class Request:
    """The plan at which to solve. A subproblem may exceed a budget, paying `buy` a unit, and gets `sell` for
    each unit that it leaves unused.
    """

    totals: np.ndarray
    buy: np.ndarray
    sell: np.ndarray
    with_values: bool = False


@dataclass(frozen=True)
class Reply:
    cost: float
    """Without what was paid for budgets; infinite if the subproblem is infeasible."""
    cuts: tuple[Cut, ...]
    excess: np.ndarray | float = 0.0
    """Use of each budget less its size."""
    values: np.ndarray | None = None
    hours: int = 1
    """How many hours, or other programs, were solved for this reply."""
    hours_by_highs: int = 1


@dataclass(frozen=True)
class _Optimum:
    objective: float
    cut: Cut
    solution: highs.Solution

    @property
    def values(self) -> np.ndarray:
        return np.array(self.solution.col_value)


class SubproblemSolver:
    def __init__(self, subproblem: Subproblem, basis: np.ndarray | None, stop: threading.Event) -> None:
        self.subproblem, self._stop = subproblem, stop
        self._basis = None if basis is None or basis.min() < 0 else basis.astype(bool)
        self._highs: highs.Highs | None = None
        self._violation: highs.Highs | None = None
        self._limits = self._prices = np.zeros(0)
        self._last: Reply | None = None

    def basis(self) -> np.ndarray | None:
        return self._basis if self._highs is None else highs.basic_variables(self._highs)

    def release(self) -> None:
        """Give up the solver's memory, which is far more than the subproblem's own."""
        for instance in filter(None, (self._highs, self._violation)):
            instance.clear()
        self._highs = self._violation = None

    def solve(self, request: Request, deadline: Deadline, neighbour: object) -> Reply:
        """A subproblem that has never been solved starts from its neighbour's basis, if that fits."""
        subproblem = self.subproblem
        limits, prices = self.numbers(request)
        if self._last is not None and self._repeats(limits, prices, request):
            return replace(self._last, hours=0, hours_by_highs=0)
        if crossings := self._crossing_cuts(limits):
            return Reply(np.inf, crossings)
        if self._highs is None:
            self._load(limits, prices, neighbour if isinstance(neighbour, SubproblemSolver) else None)
        else:
            self._move(self._highs, self._limits, limits)
            slacks = np.arange(len(subproblem.cost), len(subproblem.cost) + len(prices))
            if not np.array_equal(prices, self._prices):
                self._highs.changeColsCost(len(slacks), slacks, prices)
        self._limits, self._prices, self._last = limits, prices, None
        is_constant = not subproblem.response.nnz
        self._last = self._solve(deadline, request.with_values or is_constant)
        if is_constant:
            self._basis, self._limits = self.basis(), np.zeros(0)
            self.release()
        return self._last

    def numbers(self, request: Request) -> tuple[np.ndarray, np.ndarray]:
        """The stacked limits, and the costs of buying and of selling each budget."""
        subproblem, budgets = self.subproblem, self.subproblem.budgets
        limits = subproblem.offset + subproblem.response @ request.totals[subproblem.totals]
        return limits, np.concatenate([request.buy[budgets], -request.sell[budgets]]) / subproblem.unit

    def _repeats(self, limits: np.ndarray, prices: np.ndarray, request: Request) -> bool:
        if not self.subproblem.response.nnz:
            return True
        same = np.array_equal(limits, self._limits) and np.array_equal(prices, self._prices)
        return same and not request.with_values

    def _crossing_cuts(self, limits: np.ndarray) -> tuple[Cut, ...]:
        _, lower, upper = self.subproblem.unstack(limits)
        crossed = np.flatnonzero(lower > upper + FORGIVEN)
        worst = crossed[np.argsort(upper[crossed] - lower[crossed], kind="stable")[:_MOST_CROSSING_CUTS]]
        no_duals = np.zeros(len(self.subproblem.at_least))
        return tuple(filter(None, (self.subproblem.cut(int(column), no_duals) for column in worst)))

    def program(self, limits: np.ndarray, prices: np.ndarray) -> Program:
        """Budget rows become equations, with a column for buying and one for selling."""
        subproblem, count = self.subproblem, len(self.subproblem.budgets)
        rows, lower, upper = subproblem.unstack(limits)
        matrix = subproblem.matrix
        if count:
            slack = sparse.eye_array(len(rows), count, k=count - len(rows))
            matrix = sparse.hstack([matrix, -slack, slack], format="csr")
        return Program(
            np.concatenate([subproblem.cost, prices]),
            np.concatenate([np.minimum(lower, upper), np.zeros(2 * count)]),
            np.concatenate([upper, np.full(2 * count, np.inf)]),
            matrix,
            *self._row_limits(rows),
            np.zeros(matrix.shape[1], dtype=bool),
        )

    def _row_limits(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_budget = np.arange(len(rows)) >= len(rows) - len(self.subproblem.budgets)
        lower = np.where(self.subproblem.at_least | is_budget, rows, -np.inf)
        return lower, np.where(self.subproblem.at_most | is_budget, rows, np.inf)

    def _instance(self, program: Program) -> highs.Highs:
        if program.matrix.nnz < _LARGE:
            return highs.load(program, _OPTIONS)
        instance = highs.load(program, _LARGE_OPTIONS)
        highs.obey(instance, self._stop)
        return instance

    def _load(self, limits: np.ndarray, prices: np.ndarray, neighbour: SubproblemSolver | None) -> None:
        program = self.program(limits, prices)
        basis = self._basis
        if basis is None and neighbour is not None and (theirs := neighbour.basis()) is not None:
            basis = self.subproblem.basis_like(neighbour.subproblem, theirs)
        self._highs = self._instance(program)
        if basis is not None and len(basis) == sum(program.matrix.shape):
            highs.start_from(self._highs, basis, foreign=self._basis is None)

    def _move(self, instance: highs.Highs, old: np.ndarray, new: np.ndarray) -> None:
        rows, lower, upper = self.subproblem.unstack(new)
        moved_rows, moved_lower, moved_upper = self.subproblem.unstack(old != new)
        if len(moved := np.flatnonzero(moved_lower | moved_upper)):
            instance.changeColsBounds(len(moved), moved, np.minimum(lower, upper)[moved], upper[moved])
        if len(moved := np.flatnonzero(moved_rows)):
            instance.changeRowsBounds(len(moved), moved, *(side[moved] for side in self._row_limits(rows)))

    def _solve(self, deadline: Deadline, with_values: bool) -> Reply:
        assert self._highs is not None
        if (optimal := self._run(self._highs, OPTIMALITY, deadline)) is not None:
            return self._read(optimal, with_values)
        least = self._least_violation(deadline)
        if least.objective > FORGIVEN:
            return Reply(np.inf, (least.cut,))
        # The master meets feasibility cuts only within its own tolerance, so give the rows that much room.
        program = self.program(self._limits, self._prices)
        activity = program.matrix @ least.values[: len(program.cost)]
        rows = np.arange(len(program.row_lower))
        lower, upper = np.minimum(program.row_lower, activity), np.maximum(program.row_upper, activity)
        try:
            self._highs.changeRowsBounds(len(rows), rows, lower - _ROOM, upper + _ROOM)
            optimal = self._run(self._highs, OPTIMALITY, deadline)
            return Reply(np.inf, (least.cut,)) if optimal is None else self._read(optimal, with_values)
        finally:
            self._highs.changeRowsBounds(len(rows), rows, program.row_lower, program.row_upper)

    def _read(self, optimum: _Optimum, with_values: bool) -> Reply:
        if not with_values and not len(self._prices):
            return Reply(optimum.objective * self.subproblem.unit, (optimum.cut,))
        values, slack = np.split(optimum.values, [len(self.subproblem.cost)])
        bought, sold = np.split(slack, 2)
        cost = dot(self.subproblem.cost, values) * self.subproblem.unit
        return Reply(cost, (optimum.cut,), bought - sold, values if with_values else None)

    def _run(self, instance: highs.Highs, kind: int, deadline: Deadline) -> _Optimum | None:
        """The optimum, or None if there is no feasible point.

        If the simplex method goes astray, try again from nothing, and then with presolve. So too if the duals
        give no cut, as when many updates of a basis have left a reduced cost on a free variable.
        """
        statuses = []
        for options in ({}, {}, {"presolve": "on"}):
            highs.limit_time(instance, deadline)
            with highs.temporary_options(instance, options):
                instance.run()
            statuses.append(status := instance.getModelStatus())
            if status == highs.INFEASIBLE:
                return None
            if status == highs.OPTIMAL:
                solution = instance.getSolution()
                if (cut := self.subproblem.cut(kind, np.array(solution.row_dual))) is not None:
                    return _Optimum(instance.getObjectiveValue(), cut, solution)
            if status == highs.TIME_LIMIT or self._stop.is_set():
                raise OutOfTimeError
            instance.clearSolver()
        if highs.UNBOUNDED in statuses[1:]:
            raise UnboundedSubproblemError("a subproblem's cost has no floor")
        if status == highs.OPTIMAL:
            raise BreakdownError("a subproblem's duals are too inexact to prove a bound")
        raise BreakdownError(f"a subproblem ended as {instance.modelStatusToString(status).lower()}")

    def _least_violation(self, deadline: Deadline) -> _Optimum:
        """The duals of the least total violation give a deeper cut than any one Farkas ray."""
        if self._violation is None:
            self._violation = self._instance(elastic(self.program(self._limits, self._prices)))
        else:
            self._move(self._violation, np.full_like(self._limits, np.nan), self._limits)
        if (least := self._run(self._violation, FEASIBILITY, deadline)) is None:
            raise BreakdownError("a subproblem's least violation could not be found")
        return least
