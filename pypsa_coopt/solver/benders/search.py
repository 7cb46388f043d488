"""What the rounds of one solve share: the workers, the cuts, the best plan and the best bound."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.benders.attainment import least_use_cuts
from pypsa_coopt.solver.benders.cuts import CutPool
from pypsa_coopt.solver.benders.market import Blend, Market, as_used
from pypsa_coopt.solver.benders.master import Master, Proof, Step
from pypsa_coopt.solver.benders.prices import BudgetPrices
from pypsa_coopt.solver.benders.restricted import Region
from pypsa_coopt.solver.benders.subproblem_solver import Reply, Request, UnboundedSubproblemError
from pypsa_coopt.solver.benders.units import Units
from pypsa_coopt.solver.benders.workers import Workers
from pypsa_coopt.solver.contract import Round, Timings
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.direct import solve_with_highs
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.split.hourly import Cluster
from pypsa_coopt.solver.split.parts import Split
from pypsa_coopt.solver.split.subproblem import OPTIMALITY

# Sums of costs cannot be trusted beyond this share of their terms' size.
_PRECISION = 1e-11
_LEAST_VIOLATION = 1e-6
# A market clears within a share of the open gap, but within these shares of the cost.
_SHARE_OF_GAP, _TIGHTEST_CLEARING, _LOOSEST_CLEARING = 0.02, 1e-10, 1e-4
_STRICT_CLEARING = 2e-7


@dataclass(frozen=True)
class Trial:
    """A plan that the subproblems have been solved at. Its budgets are what the subproblems used."""

    point: np.ndarray
    cost: float
    """Infinite if some subproblem is infeasible."""
    violation: np.ndarray
    """Of each linking row."""
    size: float
    """The sum of the sizes of the cost's terms."""
    new_cuts: int
    blend: Blend | None = None
    """Where the subproblems trade on a market, the passes that make up their dispatch."""

    @property
    def feasible(self) -> bool:
        return bool(np.isfinite(self.cost)) and not self.violation.any()

    def tolerance(self, gap: float) -> float:
        return max(gap * abs(self.cost), _PRECISION * self.size, 1e-9)


class Search:
    def __init__(
        self,
        split: Split,
        units: Units,
        pool: CutPool,
        workers: Workers,
        deadline: Deadline,
        timings: Timings,
        report: Callable[[Round], None],
    ) -> None:
        self.split, self.units, self.pool, self.deadline = split, units, pool, deadline
        self._workers, self.timings, self._report = workers, timings, report
        self.master = Master(split, units, pool)
        self.prices = BudgetPrices(split)
        is_priced = len(split.budgets) and isinstance(split.subproblems[0], Cluster)
        self.market = Market(split) if is_priced else None
        self.rounds = 0
        self.best: Trial | None = None
        """The cheapest plan that meets every constraint, integers included."""
        self.bound = -np.inf
        self.proof: Proof | None = None
        """Once the best plan has converged, the multipliers that are its duals."""

    def aside(self, master: Program) -> Search:
        """A search with other costs or further rows. It shares cuts and rounds, but no plan or bound."""

        def count(_: Round) -> None:
            self.rounds += 1
            self.report()

        split = replace(self.split, master=master)
        other = type(self)(split, self.units, self.pool, self._workers, self.deadline, self.timings, count)
        other.prices, other.market = self.prices, self.market
        return other

    def ahead(self, split: Split, workers: Workers, deadline: Deadline, timings: Timings) -> Search:
        """A search from nothing on a cheaper model, to find this one's start. It shares no cuts or bound."""
        workers.restart([None] * len(split.subproblems))
        return Search(
            split, Units.of(split), CutPool(split), workers, deadline, timings, lambda _: self.report()
        )

    def closed(self, gap: float) -> bool:
        return self.best is not None and self.best.cost - self.bound <= self.best.tolerance(gap)

    def estimate(self, point: np.ndarray) -> float:
        """What the cuts say that a plan costs at least."""
        values = self.pool.values(self.split.totals @ point)
        if (values[~self.pool.bounds_cost] > _LEAST_VIOLATION).any():
            return np.inf
        return dot(self.split.master.cost, point) + float(self.pool.highest(values)[1].sum())

    def report(self, notice: str = "") -> None:
        cost = np.inf if self.best is None else self.best.cost
        self._report(Round(self.rounds, min(self.bound, cost), cost, 0.0, notice))

    def step(self, region: Region, *, complete: bool) -> Step | None:
        start = time.perf_counter()
        try:
            return self.master.solve(region, self.deadline, complete=complete)
        finally:
            self.timings.master += time.perf_counter() - start

    def evaluate(self, point: np.ndarray, *, strictly: bool = False, at_stake: float = np.inf) -> Trial:
        """One round: solve all subproblems at a plan, and pool the cuts that say something new.

        A market clears to a share of the open gap, or of the money `at_stake` if that is less.
        """
        self.deadline.check()
        start, totals = time.perf_counter(), self.split.totals @ point
        replies, blend = self._solve_subproblems(point, totals, strictly, at_stake)
        self.timings.subproblems += time.perf_counter() - start
        self.timings.hours += sum(reply.hours for reply in replies)
        self.timings.hours_by_highs += sum(reply.hours_by_highs for reply in replies)
        self.rounds += 1
        point = as_used(self.split, point, replies)
        new_cuts = self._pool_cuts(
            replies, [totals] if blend is None else [totals, self.split.totals @ point]
        )
        costs = np.concatenate([self.split.master.cost * point, [reply.cost for reply in replies]])
        violation = self.prices.violation(point)
        if blend is not None and not strictly and np.isfinite(costs).all():
            self._pool_least_use(totals, blend.best, violation > 0)
        trial = Trial(point, float(costs.sum()), violation, float(np.abs(costs).sum()), new_cuts, blend)
        whole = point[self.split.master.integer]
        is_better = self.best is None or trial.cost < self.best.cost
        if trial.feasible and is_better and (np.abs(whole - whole.round()) < 1e-7).all():
            self.best = trial
        self.report()
        return trial

    def mended(self, point: np.ndarray) -> Trial:
        """A trial near this plan that meets every linking row, if one is found."""
        return self.evaluate(self.prices.rationed(point), strictly=True)

    def take_up_slack(self, master: Program) -> None:
        """Give the best plan the cheapest values of the columns that no subproblem sees, such as a shortage.

        Part steps leave them above the least that their rows allow, and the cost then above the plan's own.
        """
        best, is_unseen = self.best, self.split.totals.sum(axis=0) == 0
        free = (master.lower < master.upper) & ~master.integer & is_unseen
        free[len(free) - len(self.split.budgets) :] = False
        if best is None or not master.cost[free].any():
            return
        part = master.around(best.point, free)
        answer = solve_with_highs(part.rows(np.diff(part.matrix.indptr) > 0), 0.0, Deadline())
        if answer.values is None or answer.status != "optimal":
            return
        if (gain := dot(part.cost, best.point[free] - answer.values)) > best.tolerance(0.0):
            point = best.point.copy()
            point[free] = answer.values
            self.best = replace(best, point=point, cost=best.cost - gain)

    def _solve_subproblems(
        self, point: np.ndarray, totals: np.ndarray, strictly: bool, at_stake: float
    ) -> tuple[list[Reply], Blend | None]:
        def at(buy: np.ndarray, sell: np.ndarray | None = None) -> list[Reply]:
            return self._workers.solve(Request(totals, buy, buy if sell is None else sell), self.deadline)

        def tolerance(cost: float) -> float:
            gap = at_stake if self.best is None else min(self.best.cost - self.bound, at_stake)
            loosest = _STRICT_CLEARING if strictly else _LOOSEST_CLEARING
            return float(np.clip(_SHARE_OF_GAP * gap, _TIGHTEST_CLEARING * abs(cost), loosest * abs(cost)))

        while True:
            try:
                if self.market is None:
                    return at(*self.prices.terms(strictly)), None
                return self.market.clear(at, point, self.prices.allowed(strictly), tolerance)
            except UnboundedSubproblemError:
                # It may be only that breaking a budget pays.
                if not self.prices.raise_all():
                    raise

    def _pool_least_use(self, totals: np.ndarray, prices: np.ndarray, broken: np.ndarray) -> None:
        """Rows that stay broken at prices above any cost may be out of this plan's reach."""
        dearness = self.prices.dearness(prices)
        if (broken := broken & (dearness > 1)).any():
            self.pool.add(least_use_cuts(self.split, totals, prices / dearness.max(), broken, self.deadline))

    def _pool_cuts(self, replies: list[Reply], places: list[np.ndarray]) -> int:
        """Keep the cuts that are above all others at any of these totals."""
        pool = self.pool
        pool.round += 1
        pool.trim(slack=1.5)
        known = [pool.highest(pool.values(totals))[1] for totals in places]
        cuts = []
        for number, (subproblem, reply) in enumerate(zip(self.split.subproblems, replies, strict=True)):
            for cut in reply.cuts:
                for totals, highest in zip(places, known, strict=True):
                    value = cut.constant + dot(cut.slope, totals[subproblem.totals])
                    floor = highest[number] if cut.kind == OPTIMALITY else _LEAST_VIOLATION
                    if value - _PRECISION / 10 * abs(value) > floor:
                        cuts.append((number, cut))
                        break
        pool.add(cuts)
        return len(cuts)
