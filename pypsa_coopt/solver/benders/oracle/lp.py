"""Solving one program by HiGHS for ever new costs and limits, each time from the last basis."""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.conflict import elastic
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.decomposition.parametric import ParametricProgram
from pypsa_coopt.solver.decomposition.subproblem import FEASIBILITY, FORGIVEN, OPTIMALITY
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.program import Program

_ROOM = 1e-8
_MOST_CROSSING_CUTS = 50
# In place of infinite bounds, this many times the largest finite limit.
_FAR = 1e3


class LpSolution(NamedTuple):
    values: np.ndarray | None
    """None if it is infeasible."""
    duals: list[tuple[int, np.ndarray]]
    """The kind and the row duals of each cut. An unbounded program has none, and very large values."""


class WarmLp:
    def __init__(self, program: ParametricProgram, basis: np.ndarray, stop: threading.Event) -> None:
        self._program, self._stop, self._is_foreign = program, stop, False
        self._basis = basis.astype(bool) if basis.min(initial=0) >= 0 else basis[:0]
        self._highs: highs.Highs | None = None
        self._violation: highs.Highs | None = None
        self._loaded = program.given(np.zeros(0), np.zeros(len(program.limits)))

    def basis(self) -> np.ndarray:
        basis = None if self._highs is None else highs.basic_variables(self._highs)
        return self._basis if basis is None else basis

    def release(self) -> None:
        """Give up the solver's memory, which is far more than the program's own."""
        self._basis = self.basis()
        for instance in filter(None, (self._highs, self._violation)):
            instance.clear()
        self._highs = self._violation = None

    def start_like(self, other: WarmLp) -> None:
        """If it has no basis, take the other's. Columns are matched by entries and, if possible, cost."""
        if self._highs is not None or len(self._basis) or not len(basis := other.basis()):
            return
        (height, width), (their_height, their_width) = self._program.matrix.shape, other._program.matrix.shape
        basic = np.flatnonzero(basis[:their_width])
        match = np.full(len(basic), -1)
        for own, theirs in zip(self._program.column_keys, other._program.column_keys, strict=True):
            order = np.argsort(own, kind="stable")
            found = order[np.searchsorted(own[order], theirs[basic]) % len(own)]
            match = np.where(own[found] == theirs[basic], found, match)
        if height == their_height:
            self._basis, self._is_foreign = np.r_[np.isin(np.arange(width), match), basis[their_width:]], True

    def solve(self, cost: np.ndarray, limits: np.ndarray, deadline: Deadline) -> LpSolution:
        program = self._program.given(cost, limits)
        excess = program.lower - program.upper
        if len(crossed := np.flatnonzero(excess > FORGIVEN)):
            worst = crossed[np.argsort(-excess[crossed], kind="stable")[:_MOST_CROSSING_CUTS]]
            return LpSolution(None, [(column, np.zeros(len(program.row_lower))) for column in worst.tolist()])
        program = program.within(np.minimum(program.lower, program.upper), program.upper)
        if (optimum := self._optimum(program, deadline)) is not None:
            return optimum
        # The duals of the least total violation give a deeper cut than any one Farkas ray.
        slackened = elastic(program)
        self._violation = self._instance(self._violation, slackened, None)
        if (least := self._run(self._violation, 0.0, deadline)) is None or least.values is None:
            raise BreakdownError("a subproblem's least violation could not be found")
        infeasible = LpSolution(None, [(FEASIBILITY, least.duals[0][1])])
        if self._violation.getObjectiveValue() > FORGIVEN:
            return infeasible
        # The master meets feasibility cuts only within its own tolerance, so give the rows that much room.
        activity = program.matrix @ least.values[: len(cost)]
        lower, upper = np.minimum(program.row_lower, activity), np.maximum(program.row_upper, activity)
        return self._optimum(program.with_row_limits(lower - _ROOM, upper + _ROOM), deadline) or infeasible

    def _optimum(self, program: Program, deadline: Deadline) -> LpSolution | None:
        self._highs = self._instance(self._highs, program, self._loaded)
        self._loaded = program
        if (found := self._run(self._highs, program.cost, deadline)) is None or found.duals:
            return found
        limits = np.abs(np.r_[program.lower, program.upper, program.limit])
        far = _FAR * limits[np.isfinite(limits)].max(initial=1.0)
        instance = highs.load(program.within(program.lower.clip(min=-far), program.upper.clip(max=far)))
        if highs.run(instance, deadline) != highs.OPTIMAL:
            deadline.check()
            raise BreakdownError("a subproblem has no optimum")
        return LpSolution(np.array(instance.getSolution().col_value), [])

    def _instance(self, instance: highs.Highs | None, program: Program, old: Program | None) -> highs.Highs:
        """Change the instance from holding `old` to holding the program, or else make a new one."""
        if instance is not None:
            highs.change(instance, program, old)
            return instance
        is_slow = program.matrix.nnz >= highs.SLOW_ENTRIES
        instance = highs.load(program, {"simplex_dual_edge_weight_strategy": -1 if is_slow else 1})
        if is_slow:
            highs.obey(instance, self._stop)
        else:
            highs.set_options(instance, {"presolve": "off"})
        if len(self._basis) == sum(program.matrix.shape):
            highs.start_from(instance, self._basis, foreign=self._is_foreign)
            self._is_foreign = False
        return instance

    def _run(self, instance: highs.Highs, cost: np.ndarray | float, deadline: Deadline) -> LpSolution | None:
        """None if it is infeasible, and without values or duals if it is unbounded.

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
                if self._program.multipliers(duals := np.array(solution.row_dual), cost) is not None:
                    return LpSolution(np.array(solution.col_value), [(OPTIMALITY, duals)])
            if status == highs.TIME_LIMIT or self._stop.is_set():
                raise OutOfTimeError
            instance.clearSolver()
            if highs.UNBOUNDED in statuses[1:]:
                return LpSolution(None, [])
        if status == highs.OPTIMAL:
            raise BreakdownError("a subproblem's duals are too inexact to prove a bound")
        raise BreakdownError(f"a subproblem ended as {instance.modelStatusToString(status).lower()}")
