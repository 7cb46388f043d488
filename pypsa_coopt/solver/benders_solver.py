"""Benders' method behind the contract of all solvers, whatever its subproblems were made from."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.benders.engine import Benders, Monitor
from pypsa_coopt.solver.benders.memory import Memory
from pypsa_coopt.solver.benders.oracle.dask import DaskOracle
from pypsa_coopt.solver.benders.oracle.threads import ThreadOracle
from pypsa_coopt.solver.benders.parts import Bases, LastingOracle, Proof, Trial
from pypsa_coopt.solver.benders.plans import nearest_plan
from pypsa_coopt.solver.checkpoint import Origin, State
from pypsa_coopt.solver.contract import SMALLEST_GAP, Outcome, Report, Resources, Round, Solver, silence
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError, TimeLimit
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.branching import UNPROVEN
from pypsa_coopt.solver.optimize import coarse_plan, enforce_limits, optimize, raise_bound, take_up_slack
from pypsa_coopt.solver.program import Answer, Conflict, Labels

STATE = "benders"
# The share of the cost by which a sample's optimum is thought to miss that of all hours.
_SAMPLE_ERROR = 5e-4

PinnedColumns = tuple[np.ndarray, np.ndarray]
"""Columns of the model's program, and the values at which they are held."""


class Ending(NamedTuple):
    """An answer whose operating values, and duals, are put together only if they are asked for."""

    answer: Answer
    best: Trial | None = None
    proof: Proof | None = None
    held: np.ndarray | bool = True
    """The master's pinned and integer columns."""


class BendersSolver(Solver):
    """Each solve starts from the `Memory` alone, so that a resumed run goes on exactly as the first would."""

    def __init__(
        self,
        problem: Decomposition,
        labels: Labels,
        size: int,
        resources: Resources,
        memory: Memory | None = None,
    ) -> None:
        """`size` counts the variables of the whole model."""
        super().__init__()
        self.problem, self.labels, self.size, self._resources = problem, labels, size, resources
        self.memory = memory or Memory(problem)
        self._ending: Ending | None = None

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Report = silence,
        start: pd.Series | None = None,
    ) -> Outcome:
        labels, memory, deadline, self._ending = self.labels, self.memory, Deadline.of(time_limit), None
        monitor = Monitor(deadline, self._resources.tuning, self.timings, labels.unscaled(progress))
        pins, before = labels.pins(pinned), memory.state() if len(self.problem.links) else None
        places = np.searchsorted(np.flatnonzero(~labels.operating), pins[0])
        problem = self.problem.with_master(self.problem.master.held(places, pins[1]))
        near = None if start is None else labels.pins(start.reindex(problem.variables, fill_value=0.0))[1]
        with closing(self._open_oracle(memory.bases)) as oracle:
            benders = Benders.of(problem, oracle, monitor, pool=memory.pool)
            monitor.bounds = benders.bounds
            ending = self._solve(benders, pins, max(gap, SMALLEST_GAP), near)
            memory.bases = oracle.bases()
        held = problem.master.integer.copy()
        held[places] = True
        self._ending, answer = ending._replace(held=held), ending.answer

        conflict = self._conflict(pins, deadline) if answer.status == "infeasible" else Conflict()
        if answer.status == "infeasible" and before is not None:
            # Its cuts were made at ever higher prices, and their rounding errors would spoil later solves.
            memory.restore(before, "same")
        memory.note(benders.best)
        if np.isfinite(answer.objective):
            monitor.progress(Round(monitor.rounds, answer.lower_bound, answer.objective))
        plan = labels.plan_in(answer) if ending.best is None else ending.best.point[: len(problem.variables)]
        return labels.outcome(answer, plan, monitor.rounds, conflict)

    def adopt(self, plan: Trial) -> None:
        """Take a plan that was found elsewhere for that of the last solve."""
        self._ending = Ending(Answer("optimal", plan.cost), plan)

    def _open_oracle(self, bases: Bases) -> LastingOracle:
        return self._hourly_oracle(bases)

    def _hourly_oracle(self, bases: Bases) -> LastingOracle:
        if self._resources.client is None:
            return ThreadOracle(self.problem.subproblems, bases, self._resources.workers)
        return DaskOracle(self.problem.subproblems, bases, self._resources.client)

    def _solve(self, benders: Benders, pins: PinnedColumns, gap: float, near: np.ndarray | None) -> Ending:
        try:
            if not self._optimize(benders, gap, near):
                return Ending(Answer("infeasible"))
            shortfall = UNPROVEN
        except OutOfTimeError:
            shortfall = ""
        except BreakdownError as error:
            has_result = benders.best is not None and np.isfinite(benders.bound)
            is_large = self.size > self._resources.tuning.large_variables
            gives_up = benders.closed(gap) or (has_result and is_large)
            if not gives_up and (ending := self._after_breakdown(benders, pins, gap, error)):
                return ending
            shortfall = f"The decomposition stopped short of the gap asked for: {error}."
        benders.monitor.deadline = benders.deadline.overtime()
        with suppress(BreakdownError, OutOfTimeError):
            enforce_limits(benders)
        take_up_slack(benders)
        bound, cost = benders.bounds()
        if benders.best is None:
            return Ending(Answer("time_limit", lower_bound=bound))
        answer = Answer("optimal", cost, bound)
        if not benders.closed(gap):
            answer = replace(answer, status="time_limit", message=shortfall, gave_up=bool(shortfall))
        return Ending(answer, benders.best, benders.proof)

    def _optimize(self, benders: Benders, gap: float, near: np.ndarray | None) -> bool:
        problem = benders.problem
        is_small = self.size <= self._resources.tuning.small_variables * problem.futures.count
        hint = None if near is None else nearest_plan(problem.master, problem.plan_of(near), benders.deadline)
        is_near = hint is not None and not is_small
        if hint is None and problem.has_choices and problem.coarser() is not None:
            hint, is_small, is_near = self._coarse_plan(benders, gap), False, True
        try:
            return optimize(benders, self.memory.plans, gap, hint=hint, is_small=is_small, is_near=is_near)
        except OutOfTimeError:
            if benders.best is not None:
                raise_bound(benders, benders.best.point)
            raise

    def _coarse_plan(self, benders: Benders, gap: float) -> np.ndarray | None:
        """None in a sequence whose last steps gained less than a sample would miss."""
        master, costs = benders.problem.master, [plan.cost for plan in self.memory.plans[-3:]]
        pinned, fixed = ((one.lower == one.upper).sum() for one in (master, self.problem.master))
        is_settled = len(costs) == 3 and abs(costs[0] - costs[-1]) <= _SAMPLE_ERROR * abs(costs[-1])
        # The prices of yearly limits are found anew in each solve, and most cheaply on a sample.
        if pinned > fixed and is_settled and not master.integer.any() and not len(self.problem.links):
            return None
        return coarse_plan(benders, self.memory.plans, gap, self._resources.workers)

    def _after_breakdown(
        self, benders: Benders, pins: PinnedColumns, gap: float, error: BreakdownError
    ) -> Ending | None:
        """None leaves it at the best plan so far. Without a whole model, there is nothing else to try."""
        if benders.best is not None and error.status == "failed":
            return None
        return Ending(Answer(error.status, message=f"The decomposition stopped: {error}."))

    @abstractmethod
    def _conflict(self, pins: PinnedColumns, deadline: Deadline) -> Conflict:
        """Rows that cannot all hold with these pins."""

    def _solution(self) -> tuple[Ending, Trial, np.ndarray]:
        """Of the last solve, with the duals of the rows that the master was made from.

        The reduced cost of a held column belongs to its pin, and goes to no row. Before convergence, the
        only sound duals are those of the dispatch, with the plan held.
        """
        if (ending := self._ending) is None or ending.best is None:
            raise SolveError(ending.answer.status if ending else "failed", "There is no solution to write")
        rows, reduced = np.zeros(len(self.problem.rows)), np.zeros(len(ending.best.point))
        rows[self.problem.links] = -ending.best.dispatch.best_prices
        if ending.proof is not None:
            rows, reduced = ending.proof.rows, np.where(ending.held, 0.0, ending.proof.reduced_costs)
        duals = self.problem.row_duals @ np.r_[rows, reduced.clip(min=0), reduced.clip(max=0)]
        return ending, ending.best, duals

    def operating_slopes(self) -> pd.Series:
        problem, slopes = self.problem, np.zeros(self.problem.totals.shape[0])
        best = None if self._ending is None else self._ending.best
        for subproblem, reply in zip(problem.subproblems, () if best is None else best.replies, strict=False):
            slopes[subproblem.totals] += reply.cuts[0].slope
        return self.labels.slopes((slopes @ problem.totals)[: len(problem.variables)])

    def state(self) -> State:
        return {STATE: self.memory.state()}

    def restore(self, state: State, origin: Origin = "same") -> None:
        if STATE in state:
            self.memory.restore(state[STATE], origin)

    def close(self) -> None:
        """Only the timings are left."""
        self.__dict__ = {"timings": self.timings}
