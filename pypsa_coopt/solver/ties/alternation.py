"""One solve with storage: steps of the plan and of the schedules in turn, and then a cost and a bound."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from pypsa_coopt.solver.benders.descent import Descent
from pypsa_coopt.solver.benders.search import Search, Trial
from pypsa_coopt.solver.benders.start import Remembered
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.optimize import Effort, optimize
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.ties import offers
from pypsa_coopt.solver.ties.chain import Operation
from pypsa_coopt.solver.ties.coordination import Coordination, open_offers
from pypsa_coopt.solver.ties.knowledge import Knowledge
from pypsa_coopt.solver.ties.posing import TiedHours
from pypsa_coopt.solver.ties.reach import Reach

_MOST_STAGES, _PATIENCE, _IDLE_PROOFS, _PROGRESS = 200, 12, 4, 0.9
# At a plan that is yet to move, more than a few passes would drive the prices to extremes.
_PASSES, _MOST_PASSES = 2, 12
_FIRST_GAP, _PLAN_ROUNDS, _BOUND_ROUNDS = 2e-3, 15, 60
# Shares of the gap: how near a step of the plan comes to its best, what it must gain for another to follow,
# what the hours and the stores may differ by, and the least that is ever aimed at.
_NEAR, _SETTLED, _DISCORD, _FINEST_AIM = 0.2, 0.4, 0.03, 0.02
_NEARBY = Effort(is_small=False, is_dear=True)


class Alternation:
    """Leaves the best plan and the bound in `search`, and that plan's schedules in `kept`."""

    def __init__(
        self, hours: TiedHours, known: Knowledge, search: Search, master: Program, gap: float, threads: int
    ) -> None:
        self._hours, self._known, self._search, self._master = hours, known, search, master
        self._gap, self._aim, self._threads = gap, gap, threads
        self.kept: list[Operation] | None = None

    def first_plan(self, point: np.ndarray, effort: Callable[[Search], Effort] | None) -> Trial | None:
        """None if no plan is feasible, whatever the stores do. Without an `effort`, `point` is near it."""
        with self._hours.searching(self._search, open_offers(self._hours, self._known.standings)) as search:
            plans, gap = [Remembered(point, np.inf)], max(self._gap, _FIRST_GAP)
            try:
                if not optimize(search, self._master, plans, gap, effort(search) if effort else _NEARBY):
                    return None
            except BreakdownError:
                if search.best is None:  # Any plan will do for a start.
                    raise
        return search.best

    def run(self, plan: Trial, has_choices: bool, last_resort: list[Operation] | None) -> None:
        search, reach = self._search, Reach(self._hours.sites, self._search.units.columns)
        idle, wait, due, mean = 0, 1, 0, offers.MeanDuals()
        for stage in range(_MOST_STAGES):
            start, gain = time.perf_counter(), 0.0
            self._reschedule(plan, _PASSES if has_choices else _MOST_PASSES)
            if has_choices or search.market is not None:
                better, gain = self._improved(plan, reach.around(plan.point, self._master))
                reach.learn(better.point - plan.point)
                plan = better
            mean.add(self._operations)
            is_settled = gain <= _SETTLED * self._aim * abs(plan.cost)
            if stage >= due + (0 if is_settled else _PATIENCE):
                wanted = _PROGRESS * self._open_gap
                self._conclude(plan, has_choices)
                # The duals can circle round their optimum for many stages, and their mean is then nearer.
                if not search.closed(self._gap) and self._open_gap >= wanted:
                    self._prove(plan, mean.operations)
                if search.closed(self._gap):
                    return
                if self._open_gap < wanted:
                    idle, mean = 0, offers.MeanDuals()
                elif (idle := idle + 1) == _IDLE_PROOFS:
                    break
                # A plan's cost is flat near the optimum, but the bound needs its prices exactly.
                self._aim = max(self._aim / 3, _FINEST_AIM * self._gap)
                wait, due = min(2 * wait, _PATIENCE), stage + wait
            elif search.deadline.left < (
                np.inf if search.best is None else 4 * (time.perf_counter() - start)
            ):
                self._deliver(plan)
        if search.best is None and last_resort is not None:
            # On the least transmission that allows a plan, few schedules but the one that showed it will do.
            self._plan_under(last_resort, plan)
        if search.best is None:
            raise BreakdownError(
                "it found no schedule of storage that every hour can take, so some demand, cap or share may "
                "be out of reach"
            )
        raise BreakdownError("the schedules of storage and their prices came no closer")

    def try_schedules(self, point: np.ndarray, operations: list[Operation]) -> None:
        with self._hours.searching(self._search, list(map(offers.exact, operations))) as search:
            search.evaluate(point, strictly=True)
        self._keep(search.best, operations)

    @property
    def _operations(self) -> list[Operation]:
        return [standing.operation for standing in self._known.standings]

    @property
    def _open_gap(self) -> float:
        return np.inf if self._search.best is None else self._search.best.cost - self._search.bound

    def _keep(self, plan: Trial | None, operations: list[Operation]) -> None:
        if plan is not None and (self._search.best is None or plan.cost < self._search.best.cost):
            self._search.best, self.kept = plan, operations

    @contextmanager
    def _coordination(self, plan: Trial) -> Iterator[Coordination]:
        enough = _DISCORD * self._aim * abs(plan.cost)
        with ThreadPoolExecutor(self._threads, "pypsa-coopt") as pool:
            yield (coordination := Coordination(self._hours, plan, enough, pool, self._search))
        self._hours.bases = coordination.bases()

    def _reschedule(self, plan: Trial, passes: int) -> None:
        if not self._known.standings:
            # With storage at rest, a yearly limit's price can be far too high, and sizes would explode.
            plan = replace(plan, blend=None)
        with self._coordination(plan) as coordination:
            standings = coordination.agreed(self._known.standings or coordination.opening(), passes)
            self._known.standings = coordination.with_idle_sites(standings)

    def _improved(self, plan: Trial, master: Program) -> tuple[Trial, float]:
        """A plan that is near the best under the open offers, and what it gains over this one."""
        with self._hours.searching(self._search, open_offers(self._hours, self._known.standings)) as search:
            first = search.evaluate(plan.point)
            with suppress(BreakdownError):
                if master.integer.any() or not first.feasible:
                    optimize(
                        search, master, [], self._aim, Effort(is_small=False, hint=plan.point, is_dear=True)
                    )
                else:
                    descent = Descent(search, master, first, proves=False)
                    descent.trust.narrow()
                    descent.run(_NEAR * self._aim, rounds=_PLAN_ROUNDS)
        return (plan, np.inf) if search.best is None else (search.best, first.cost - search.best.cost)

    def _conclude(self, plan: Trial, has_choices: bool) -> None:
        self._reschedule(plan, _PASSES)
        operations = self._deliver(plan)
        self._prove(plan, self._operations)
        if has_choices and not self._search.closed(self._gap):
            # Where one hour sets a size, it may be the plan that has to give way.
            self._plan_under(operations, plan)

    def _plan_under(self, operations: list[Operation], plan: Trial) -> None:
        with self._hours.searching(self._search, list(map(offers.exact, operations))) as search:
            with suppress(BreakdownError):
                optimize(search, self._master, [Remembered(plan.point, np.inf)], _NEAR * self._gap, _NEARBY)
            if search.market is not None and search.best is not None:
                search.evaluate(search.best.point, strictly=True)
        self._keep(search.best, operations)

    def _deliver(self, plan: Trial) -> list[Operation]:
        """Cost the plan under schedules made for it. Returns those, even if some hour refuses them."""
        with self._coordination(plan) as coordination:
            standings = coordination.agreed(self._known.standings, _MOST_PASSES)
            operations = coordination.deliverable(standings)
        if operations is None:
            return [standing.operation for standing in standings]
        self.try_schedules(plan.point, operations)
        return operations

    def _prove(self, plan: Trial, operations: list[Operation]) -> None:
        """Raise the bound, until it proves the best plan or this relaxation turns out too weak for that."""
        outer, pairs = self._search, zip(self._hours.sites, operations, strict=True)
        relaxed = [offers.relaxed(site.port, own, site.weights) for site, own in pairs]
        best = outer.best or plan
        enough, least = best.cost - 0.999 * best.tolerance(self._gap), best.tolerance(_NEAR * self._gap / 8)
        with self._hours.searching(outer, relaxed) as search, suppress(BreakdownError):
            descent = Descent(search, self._master, search.evaluate(plan.point), proves=True)
            descent.trust.narrow()
            for _ in range(_BOUND_ROUNDS):
                descent.run(0.0, cutoff=enough, rounds=1)
                if search.bound > outer.bound:
                    outer.bound, outer.proof = search.bound, descent.proof
                reached = descent.centre.cost
                is_spent = reached - outer.bound <= max((enough - reached) / 2, least)
                if outer.bound >= enough or (is_spent and descent.centre.feasible):
                    return
