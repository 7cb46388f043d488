"""The pass over a cluster's hours: by the kernel, and by HiGHS for each hour that the kernel leaves."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from pypsa_coopt.solver.benders.subproblem_solver import Reply, Request, SubproblemSolver
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.kernel.elimination import Structure, structure_of
from pypsa_coopt.solver.kernel.hours import Hours, Swept
from pypsa_coopt.solver.kernel.sweep import Numbers
from pypsa_coopt.solver.split.hourly import Cluster, HourProgram
from pypsa_coopt.solver.split.subproblem import FEASIBILITY, OPTIMALITY, Cut

# Between two runs, the deadline and Ctrl-C are heard.
_HOURS_OF_A_RUN = 512
_MOST_FEASIBILITY_CUTS = 3
_structures: WeakKeyDictionary[HourProgram, Structure] = WeakKeyDictionary()


@dataclass(frozen=True)
class Run:
    """Some consecutive hours of a cluster, solved."""

    hours: slice
    swept: Swept
    by_highs: int
    infeasible: dict[int, Cut]
    """By the hour's place in the cluster."""


class ClusterSolver:
    def __init__(self, cluster: Cluster, basis: np.ndarray | None, stop: threading.Event) -> None:
        self.subproblem, self._stop = cluster, stop
        self._hours = Hours(_structure(cluster), len(cluster.weights), basis)
        self._last: tuple[np.ndarray, Reply] | None = None
        self.watch: Callable[[Run], None] | None = None
        """Sees each run of a solve, with its values and multipliers by hour."""

    def basis(self) -> np.ndarray:
        return self._hours.packed()

    def release(self) -> None:
        """It holds no solver of another library."""

    def solve(self, request: Request, deadline: Deadline, neighbour: object = None) -> Reply:
        """Budgets are bought and sold at one price, `request.buy`."""
        cluster = self.subproblem
        totals, prices = request.totals[cluster.totals], request.buy[cluster.budgets]
        inputs, budgets = (
            np.append(totals[cluster.program.limits.used_factors], prices),
            totals[cluster.budget_totals],
        )
        if self._last is not None and np.array_equal(inputs, self._last[0]):
            reply = replace(self._last[1], hours=0, hours_by_highs=0)
        else:
            self._last = inputs, (reply := self._solve(totals, prices, deadline))
        return replace(reply, excess=reply.excess - budgets) if np.isfinite(reply.cost) else reply

    def runs(
        self, totals: np.ndarray, prices: np.ndarray, deadline: Deadline, *, by_hour: bool
    ) -> Iterator[Run]:
        """`prices` are per unit of each linking row that the cluster's program has."""
        cluster, program = self.subproblem, self.subproblem.program
        costs, limits = Numbers(*program.costs.parts(prices)), Numbers(*program.limits.parts(totals))
        for start in range(0, len(cluster.weights), _HOURS_OF_A_RUN):
            if self._stop.is_set() or deadline.left == 0:
                raise OutOfTimeError
            hours = slice(start, start + _HOURS_OF_A_RUN)
            swept = self._hours.solve(
                hours, costs, limits, cluster.signals[hours], cluster.weights[hours], by_hour=by_hour
            )
            left, infeasible, earlier = np.flatnonzero(~swept.solved), {}, None
            for hour in left.tolist():
                signals, weight = cluster.signals[start + hour], cluster.weights[start + hour]
                one = program.hour(signals, 1.0, prices, slice(0, len(totals)))
                solver = SubproblemSolver(one, None, self._stop)
                reply = solver.solve(Request(totals, prices, prices, with_values=True), deadline, earlier)
                earlier = solver
                if reply.values is None:
                    infeasible[start + hour] = reply.cuts[0]
                    if len(infeasible) == _MOST_FEASIBILITY_CUTS:
                        break
                else:
                    multipliers = one.multipliers(OPTIMALITY, reply.cuts[0].duals) / one.unit
                    multipliers[np.isinf(one.offset)] = 0.0
                    swept.add(hour, costs, limits, signals, weight, reply.values, multipliers)
            yield Run(hours, swept, len(left), infeasible)

    def _solve(self, totals: np.ndarray, prices: np.ndarray, deadline: Deadline) -> Reply:
        """The reply's `excess` is all that the cluster uses of each budget."""
        cluster, program = self.subproblem, self.subproblem.program
        spent, proven, by_highs = np.zeros(len(prices) + 1), np.zeros(len(totals) + 1), 0
        for run in self.runs(totals, prices / cluster.budget_weights, deadline, by_hour=bool(self.watch)):
            if run.infeasible:
                cuts = [np.append(cut.slope, cut.constant) for cut in run.infeasible.values()]
                return Reply(np.inf, tuple(cluster.cut(FEASIBILITY, cut) for cut in cuts))
            if self.watch is not None:
                self.watch(run)
            sums, by_highs = run.swept.sums, by_highs + run.by_highs
            spent += program.unit * program.costs.by_factor(sums.values, sums.cost_terms, len(prices))
            proven += program.unit * program.limits.by_factor(sums.multipliers, sums.limit_terms, len(totals))
        proven[cluster.budget_totals] = -prices
        used, cut = spent[:-1] / cluster.budget_weights, cluster.cut(OPTIMALITY, proven)
        return Reply(float(spent[-1]), (cut,), used, hours=len(cluster.weights), hours_by_highs=by_highs)


def _structure(cluster: Cluster) -> Structure:
    program = cluster.program
    if program not in _structures:
        is_free = np.diff(program.costs.coefficients.indptr) == 0
        _structures[program] = structure_of(cluster, is_free)
    return _structures[program]
