"""Solving a subproblem of one snapshot with the kernel, and with HiGHS whenever the kernel leaves it."""

from __future__ import annotations

import threading
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.benders.subproblem_solver import Reply, Request, SubproblemSolver
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.kernel.elimination import structure_of
from pypsa_coopt.solver.kernel.hours import Hours, steady
from pypsa_coopt.solver.split.subproblem import OPTIMALITY, Cut, Subproblem

_NO_SIGNALS, _WEIGHT = np.ones((1, 1)), np.ones(1)
# Each attempt costs a millisecond or so, which is wasted on a subproblem that the kernel never solves.
_MOST_FAILURES_IN_A_ROW = 10


class SnapshotSolver:
    def __init__(self, subproblem: Subproblem, basis: np.ndarray | None, stop: threading.Event) -> None:
        self.subproblem, self._highs = subproblem, SubproblemSolver(subproblem, None, stop)
        trades = 2 * len(subproblem.budgets)
        is_equation = np.arange(len(subproblem.at_least)) >= len(subproblem.at_least) - len(
            subproblem.budgets
        )
        program = self._highs.program(subproblem.offset, np.ones(trades))
        with_trades = replace(
            subproblem,
            matrix=program.matrix,
            at_least=subproblem.at_least | is_equation,
            at_most=subproblem.at_most | is_equation,
            offset=self._padded(subproblem.offset, 0.0, np.inf),
            response=sparse.csr_array(
                subproblem.response[self._padded(np.arange(len(subproblem.offset)), 0, 0)]
            ),
        )
        self._hours = Hours(structure_of(with_trades, program.cost == 0), 1, basis)
        self._last: tuple[np.ndarray, Reply] | None = None
        self._failures = 0

    def basis(self) -> np.ndarray:
        return self._hours.packed()

    def release(self) -> None:
        self._highs.release()

    def solve(self, request: Request, deadline: Deadline, neighbour: object = None) -> Reply:
        subproblem = self.subproblem
        limits, prices = self._highs.numbers(request)
        numbers = np.concatenate([limits, prices])
        if self._last is not None and np.array_equal(numbers, self._last[0]):
            return replace(self._last[1], hours=0, hours_by_highs=0)
        if self._failures < _MOST_FAILURES_IN_A_ROW:
            cost, stacked = (
                steady(np.concatenate([subproblem.cost, prices])),
                steady(self._padded(limits, 0.0, np.inf)),
            )
            swept = self._hours.solve(slice(0, 1), cost, stacked, _NO_SIGNALS, _WEIGHT, by_hour=False)
            duals = swept.sums.multipliers[: len(subproblem.at_least)]
            if swept.solved[0] and (cut := subproblem.cut(OPTIMALITY, duals.copy())) is not None:
                self._failures, self._last = 0, (numbers, self._reply(swept.sums.values, cut))
                return self._last[1]
        reply = self._highs.solve(request, deadline, None)
        self._failures += bool(np.isfinite(reply.cost))
        return reply

    def _padded(self, stacked: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """With bounds for the columns that buy and sell budgets."""
        if not (trades := 2 * len(self.subproblem.budgets)):
            return stacked
        rows, lowers, uppers = self.subproblem.unstack(stacked)
        return np.concatenate([rows, lowers, np.full(trades, lower), uppers, np.full(trades, upper)])

    def _reply(self, solution: np.ndarray, cut: Cut) -> Reply:
        values, trades = np.split(solution, [len(self.subproblem.cost)])
        bought, sold = np.split(trades, 2)
        cost = dot(self.subproblem.cost, values) * self.subproblem.unit
        return Reply(cost, (cut,), bought - sold, values, hours_by_highs=0)
