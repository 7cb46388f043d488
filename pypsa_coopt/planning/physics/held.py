"""Solving with the new circuits given, and with the limits of outages added by row generation.

It wraps any solver of the linear model, since the direct and the interior-point method need it too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Protocol

import numpy as np
import pandas as pd

from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.outages.limits import Limit
from pypsa_coopt.planning.physics.flows import Flows
from pypsa_coopt.planning.physics.kvl_rows import GridLabels
from pypsa_coopt.planning.physics.outages import Loading, OutageCosts, OutageSeparator
from pypsa_coopt.planning.physics.tangents import as_table
from pypsa_coopt.solver.checkpoint import Origin, State
from pypsa_coopt.solver.contract import Outcome, Report, Round, Solver, silence
from pypsa_coopt.solver.deadline import Deadline, TimeLimit
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.futures.stacking import Stacking

# Limits are found on rough plans first, since each new one sets a solve back.
_ROUGH_GAPS, _SAMPLE_GAP = (2e-2, 1e-3), 3e-4
_MARGIN = 0.02


class Models(Protocol):
    """The linear models of one network, and the ways to solve them as they stand."""

    written: object
    """Another object after each `write_rows`."""
    has_sample: bool
    """Whether a coarse solver costs far less."""

    @property
    def rows(self) -> GridRows: ...

    def write_rows(self, circuits: pd.DataFrame, limits: Sequence[Limit]) -> None: ...

    def linear_solver(self, coarse: bool = False) -> Solver: ...

    def write_exact_rows(self) -> np.ndarray:
        """As `GridRows.write_exact`."""

    def steering_solver(self, limits: Sequence[Limit]) -> Solver:
        """Of the relaxation with these limits in which circuits steer anew, and may be fractions."""

    @property
    def is_provable(self) -> bool:
        """Whether it is built with all its snapshots, and has outages and few enough whole circuits."""

    def coarse_problem(self) -> tuple[Decomposition, GridLabels]:
        """For a search that needs no proof."""

    def flows(self, solver: Solver, limits: Sequence[Limit], built: np.ndarray) -> Iterator[Flows]:
        """Of its last solve. `built` says which of the grid's branches can carry any."""


@dataclass
class _Job:
    """The linear solves that make up one. With fewer limits, a bound still holds, but a plan may not."""

    pinned: pd.Series | None
    deadline: Deadline
    progress: Report = silence
    start: pd.Series | None = None
    is_coarse: bool = False
    rounds: int = 0
    bound: float = -np.inf

    def without_plan(self) -> Outcome:
        return Outcome("time_limit", np.inf, self.bound, pd.Series(dtype=float))

    def report(self, state: Round) -> None:
        if self.is_coarse:
            cost = min(state.estimated_cost, state.upper_bound)
            self.progress(Round(self.rounds + state.number, stage="outages on a sample", estimated_cost=cost))
        else:
            number = state.number + self.rounds * (not state.stage)
            self.progress(replace(state, number=number, lower_bound=max(self.bound, state.lower_bound)))


class HeldRows:
    """The circuits and the limits that one future's model has so far, and the solver of that model."""

    def __init__(self, models: Models, opened: Solver | None = None) -> None:
        """`opened` is a solver of the models as they stand, with no circuits and no limits."""
        self.models, self._rows, self._inner, self._written = models, models.rows, opened, models.written
        self._circuits, self.imposed = self._rows.no_circuits(), list[Limit]()
        self._solved: tuple[Solver, pd.Series] | None = None
        self.separator = OutageSeparator(self._loadings, _MARGIN)
        self.outage_costs: OutageCosts | None = None
        """Of the last solve, if its plan is secure."""

    def expect(self, limits: Iterable[Limit]) -> None:
        """Start with these in place of those known so far."""
        self.separator.limits, self._written = list(limits), None

    def hold(self, pinned: pd.Series) -> None:
        circuits = self._rows.grid.circuits(self._rows.sizes(pinned))
        if not np.allclose(circuits, self._circuits, rtol=1e-9, atol=0):
            self._circuits, self._written = circuits, None

    def add_violated(self, solver: Solver, decisions: pd.Series) -> bool:
        """Of a solver's last plan."""
        self._solved = solver, decisions
        is_violated, self._solved = self.separator.add_violated(), None
        if is_violated:
            self.outage_costs = None
        return is_violated

    def _loadings(self) -> Iterator[Loading]:
        """Streamed flows take a pass over all hours, so their costs are added up on the way."""
        assert self._solved is not None
        grid, solver, sizes = self._rows.grid, self._solved[0], self._rows.sizes(self._solved[1])
        circuits, built = grid.circuits(sizes), np.ones(len(grid.branches), dtype=bool)
        built[grid.of_corridors] = self._circuits.to_numpy().any(axis=1)
        self.outage_costs = costs = OutageCosts(grid, circuits, self.imposed)
        for year, hours, flows, prices in self.models.flows(solver, self.imposed, built):
            flows = flows * grid.at_stake(year, sizes)
            costs.add(year, flows, prices, hours.hours)
            ratings = grid.ratings(hours, year, sizes, circuits[year].to_numpy())
            yield Loading(year, costs.factors[year], flows, *ratings)

    def opened(self, coarse: bool) -> Solver:
        """The solver of the rows known so far. If rows were only added, it keeps the last one's cuts."""
        is_current, limits = self._written is self.models.written, self.separator.limits
        if self._inner is None or not is_current or len(limits) > len(self.imposed):
            state = self._inner.state() if self._inner is not None and is_current else {}
            self.close()
            self.models.write_rows(self._circuits, limits)
            self._inner = self.models.linear_solver(coarse)
            self.imposed = limits
            self._written = self.models.written
            self._inner.restore(state, "relaxation")
        self.outage_costs = None
        return self._inner

    def state(self) -> State:
        state = {"circuits": self._circuits.to_numpy(), "limits": as_table(self.imposed)}
        if self._inner is None or self._written is not self.models.written:
            return {**state, "is_open": False}
        return {**state, "is_open": True, "linear": self._inner.state()}

    def restore(self, state: State) -> None:
        self._circuits.iloc[:, :] = state["circuits"]
        self.expect(map(Limit._make, state["limits"].tolist()))
        if state["is_open"]:
            self.opened(coarse=False).restore(state.get("linear", {}))

    def close(self) -> None:
        if self._inner is not None:
            self._inner.close()
        self._inner = None


class HeldSolver(Solver):
    """Each solve must pin the vintages that obey KVL. It returns a plan only once that is secure."""

    def __init__(
        self,
        futures: Sequence[HeldRows],
        stacking: Stacking | None = None,
        join: Callable[[Sequence[Solver]], Solver] = itemgetter(0),
    ) -> None:
        """With a `stacking`, `join` makes one solver of those of the futures, whose rows it only borrows."""
        super().__init__()
        self.futures, self.stacking, self.join = futures, stacking or Stacking(), join
        self._owned = futures if stacking is None else ()
        self._is_secured = futures[0].models.rows.is_secured
        self._linear: Solver | None = None
        self._decisions = pd.Series(dtype=float)

    @property
    def linear(self) -> Solver:
        assert self._linear is not None
        return self._linear

    @property
    def _is_secure(self) -> bool:
        return all(one.outage_costs is not None for one in self.futures)

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Report = silence,
        start: pd.Series | None = None,
    ) -> Outcome:
        job = _Job(pinned, Deadline.of(time_limit), progress, start)
        if job.deadline.left == 0:
            return job.without_plan()
        for at, future in enumerate(self.futures):
            future.hold(self.stacking.part(at, pd.Series(dtype=float) if pinned is None else pinned))
        if self._is_secured and all(one.models.has_sample for one in self.futures):
            job.start = self._learn_from_sample(job, gap)
        is_first = self._is_secured and not any(one.separator.limits for one in self.futures)
        self._decisions = self._decisions.iloc[:0]
        for one in [*(rough for rough in _ROUGH_GAPS if is_first and rough > gap), gap]:
            if (outcome := self._secured(job, one)).status != "optimal":
                break
        if len(self._decisions) and not self._is_secure and outcome.status in ("optimal", "time_limit"):
            outcome = self._secure_dispatch(job, gap)
        return replace(outcome, rounds=job.rounds)

    def _secured(self, job: _Job, gap: float) -> Outcome:
        """Add the limits that the plan breaks, and solve again, until it breaks none or the time is up."""
        while True:
            self._linear = None  # Frees its memory first.
            self._linear = solver = self.join([one.opened(job.is_coarse) for one in self.futures])
            before = replace(solver.timings)
            outcome = solver.solve(
                job.pinned, gap=gap, time_limit=job.deadline, progress=job.report, start=job.start
            )
            self.timings.hours += solver.timings.hours - before.hours
            self.timings.hours_by_highs += solver.timings.hours_by_highs - before.hours_by_highs
            job.rounds += outcome.rounds
            job.bound = max(job.bound, outcome.lower_bound)
            job.start = None
            outcome = replace(outcome, lower_bound=min(job.bound, outcome.objective))
            if not self._is_secured or not np.isfinite(outcome.objective):
                return outcome
            self._decisions = outcome.decisions
            violated = [
                future.add_violated(solver.part(at), self.stacking.part(at, outcome.decisions))
                for at, future in enumerate(self.futures)
            ]
            if not any(violated):
                return outcome
            # The first limits move the optimum far, so a shorter sample gives a better start than this plan.
            is_first = job.is_coarse and not any(one.imposed for one in self.futures)
            job.start = None if is_first else outcome.decisions
            if job.deadline.left == 0:
                return outcome
            del solver

    def _learn_from_sample(self, job: _Job, gap: float) -> pd.Series | None:
        """Returns a start. Only the limits that nearly bind at the sample's last plan are kept."""
        for one in self.futures:
            one.expect(one.separator.limits)
        on_sample = replace(job, deadline=job.deadline.share(0.5), is_coarse=True)
        outcome = self._secured(on_sample, max(gap, _SAMPLE_GAP))
        is_found = np.isfinite(outcome.objective)
        for one in self.futures:
            one.expect(one.separator.near if is_found else one.separator.limits)
        return outcome.decisions if is_found else job.start

    def _secure_dispatch(self, job: _Job, gap: float) -> Outcome:
        """The time is up, so the last investments stay, and only their dispatch is made secure."""
        secure = self._secured(_Job(self._decisions, job.deadline.overtime()), gap)
        if not self._is_secure:
            return job.without_plan()
        bound = min(job.bound, secure.objective)
        return replace(secure, status="time_limit", lower_bound=bound, gave_up=False)

    def write_solution(self) -> None:
        self.linear.write_solution()

    def state(self) -> State:
        return self._owned[0].state() if self._owned else {}

    def restore(self, state: State, origin: Origin = "same") -> None:
        """Another model's cuts hold only under the rows that they were made with."""
        if origin == "same" and self._owned:
            self._owned[0].restore(state)

    def close(self) -> None:
        self._linear = None
        for one in self._owned:
            one.close()
