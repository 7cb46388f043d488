"""The pass over a subproblem's hours: by the kernel, and by HiGHS for each hour that the kernel leaves."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pypsa_coopt.solver.benders.oracle.lp import WarmLp
from pypsa_coopt.solver.benders.parts import Bases, Reply, Request
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.decomposition.problem import sharing_a_program
from pypsa_coopt.solver.decomposition.subproblem import FEASIBILITY, OPTIMALITY, Cut, Subproblem

if TYPE_CHECKING:
    from pypsa_coopt.solver.kernel.workspace import Workspace

# Between two runs of the kernel, the deadline and Ctrl-C are heard.
_HOURS_OF_A_RUN = 512
_MOST_INFEASIBLE_HOURS = 3
# Each attempt costs a millisecond or so, which is wasted on a subproblem that the kernel never solves.
_MOST_FAILURES_IN_A_ROW = 10


def solvers_for(
    subproblems: Sequence[Subproblem], bases: Bases, stop: threading.Event
) -> list[SubproblemSolver]:
    """To be used in their order, by one thread. Neighbours share what they can."""
    solvers: list[SubproblemSolver] = []
    for run in sharing_a_program(subproblems):
        workspace = None
        if subproblems[run[0]].by_kernel:
            from pypsa_coopt.solver.kernel.workspace import Workspace  # Numba takes a second to import.

            workspace = Workspace(subproblems[run[0]].program, len(run))
        for number in run:
            before = solvers[-1] if solvers else None
            solvers.append(SubproblemSolver(subproblems[number], bases[number], stop, workspace, before))
        solvers[-1].is_last = True
    return solvers


class SubproblemSolver:
    def __init__(
        self,
        subproblem: Subproblem,
        basis: np.ndarray,
        stop: threading.Event,
        workspace: Workspace | None,
        before: SubproblemSolver | None,
    ) -> None:
        self.subproblem, self._stop, self._workspace = subproblem, stop, workspace
        self._lp: WarmLp = WarmLp(subproblem.program, basis, stop)
        self._lp_before = None if before is None else before._lp
        self._bases = None if workspace is None else workspace.bases(len(subproblem.weights), basis)
        self._last: tuple[np.ndarray, Reply] | None = None
        self._failures, self.is_last = 0, False
        """The last one that uses a workspace frees its memory after each pass."""

    def basis(self) -> np.ndarray:
        return self._lp.basis() if self._bases is None else self._bases.packed()

    def release(self) -> None:
        self._lp.release()

    def solve(self, request: Request, deadline: Deadline) -> Reply:
        """If its numbers have not changed, the last reply stands, unless one by hour is asked for."""
        subproblem = self.subproblem
        totals, prices = request.totals[subproblem.totals], request.prices[subproblem.links]
        inputs = np.r_[totals[subproblem.program.limits.used_factors], prices, request.own_costs]
        try:
            if self._last is not None and not request.by_hour and np.array_equal(inputs, self._last[0]):
                return self._last[1]
            reply = self._solve(totals, prices, request, deadline)
            self._last = None if request.by_hour else (inputs, replace(reply, hours=0, hours_by_highs=0))
            if len(inputs) == 1 or not subproblem.is_single:
                self._lp.release()
            return reply
        finally:
            if self.is_last and self._workspace is not None:
                self._workspace.rest()

    def _solve(self, totals: np.ndarray, prices: np.ndarray, request: Request, deadline: Deadline) -> Reply:
        subproblem, program = self.subproblem, self.subproblem.program
        costs, count = program.costs if request.own_costs else program.usage_costs, len(subproblem.weights)
        kept = count if request.by_hour or subproblem.is_single else 0
        values, multipliers = np.zeros((kept, len(costs))), np.zeros((kept, len(program.limits)))
        # The slopes in the prices and in the totals, and last the constants.
        spent, proven, left = np.zeros(len(prices) + 1), np.zeros(len(totals) + 1), np.ones(count, dtype=bool)
        is_worth_trying = self._failures < _MOST_FAILURES_IN_A_ROW
        if is_worth_trying and self._workspace is not None and self._bases is not None:
            self._workspace.load(costs, prices, totals)
            for start in range(0, count, _HOURS_OF_A_RUN):
                self._check(deadline)
                hours = slice(start, start + _HOURS_OF_A_RUN)
                own = (one[hours] for one in (subproblem.parameters, subproblem.weights, values, multipliers))
                is_solved, sums = self._workspace.solve(self._bases, hours, *own)
                left[hours] = ~is_solved
                spent += costs.summed_gradient(sums.values, sums.cost_terms, len(prices))
                if not subproblem.is_single:
                    proven += program.limits.summed_gradient(sums.multipliers, sums.limit_terms, len(totals))

        is_bounded, infeasible = True, dict[int, list[Cut]]()
        for hour in np.flatnonzero(left).tolist():
            self._check(deadline)
            if self._lp_before is not None:
                self._lp.start_like(self._lp_before)
            parameters, weight = subproblem.parameters[hour], subproblem.weights[hour]
            cost = costs.vector(parameters, prices)
            found = self._lp.solve(cost, program.limits.vector(parameters, totals), deadline)
            if found.values is None:
                infeasible[hour] = self._feasibility_cuts(hour, found.duals)
                if len(infeasible) == _MOST_INFEASIBLE_HOURS:
                    break
                continue
            spent += weight * costs.gradient(found.values, parameters, len(prices))
            stacked = program.multipliers(found.duals[0][1], cost) if found.duals else None
            is_bounded &= stacked is not None
            if stacked is not None and not subproblem.is_single:
                proven += weight * program.limits.gradient(stacked, parameters, len(totals))
            if kept:
                values[hour], multipliers[hour] = found.values, 0.0 if stacked is None else stacked
        if infeasible:
            cuts = tuple(cut for own in infeasible.values() for cut in own)
            return Reply(np.inf, cuts, 0 * prices, infeasible_hour=min(infeasible))

        self._failures = self._failures + 1 if left.all() else 0
        cut = self._cut(proven, multipliers, prices, request.own_costs) if is_bounded else None
        spent *= program.unit
        reply = Reply(float(spent[-1]), (cut,) if cut else (), spent[:-1], values)
        reply = replace(reply, multipliers=multipliers) if request.by_hour else reply
        return replace(reply, hours=count, hours_by_highs=int(left.sum()))

    def _check(self, deadline: Deadline) -> None:
        if self._stop.is_set() or deadline.left == 0:
            raise OutOfTimeError

    def _cut(
        self, proven: np.ndarray, multipliers: np.ndarray, prices: np.ndarray, own_costs: bool
    ) -> Cut | None:
        """Without its own costs, it is the feasibility cut `prices @ usage >= least`, in budget units."""
        subproblem, unit = self.subproblem, self.subproblem.program.unit
        slopes, kind = prices * subproblem.budget_weights, OPTIMALITY if own_costs else FEASIBILITY
        scale = 1.0 if own_costs else 1 / np.abs(slopes).max()
        if subproblem.is_single:
            duals = np.r_[prices / unit, multipliers[0, : len(subproblem.program.at_least)]]
            factor = 1.0 if own_costs else scale * unit * subproblem.weights[0]
            return subproblem.cut(kind, duals * factor)
        proven *= unit
        proven[subproblem.budget_totals] = -slopes
        return subproblem.cut(kind, scale * proven)

    def _feasibility_cuts(self, hour: int, duals: list[tuple[int, np.ndarray]]) -> list[Cut]:
        subproblem, no_prices = self.subproblem, np.zeros(len(self.subproblem.links))
        alone = subproblem.with_hours(subproblem.parameters[[hour]], subproblem.weights[[hour]])
        cuts = [cut for kind, own in duals if (cut := alone.cut(kind, np.r_[no_prices, own])) is not None]
        if subproblem.is_single:
            return cuts
        return [replace(cut, kind=FEASIBILITY, duals=np.append(cut.slope, cut.constant)) for cut in cuts]
