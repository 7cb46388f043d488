"""Solving with the new circuits given, and with the limits of outages added by row generation.

It wraps any solver of the linear model, since the direct and the interior-point method need it too.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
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


class HeldSolver(Solver):
    """Each solve must pin the vintages that obey KVL. It returns a plan only once that is secure."""

    def __init__(self, models: Models, opened: Solver | None = None) -> None:
        """`opened` is a solver of the models as they stand, with no circuits and no limits."""
        super().__init__()
        self._models, self._rows, self._inner, self._written = models, models.rows, opened, models.written
        self._circuits, self._decisions = self._rows.no_circuits(), pd.Series(dtype=float)
        self._separator, self._imposed = OutageSeparator(self._loadings, _MARGIN), list[Limit]()
        self.outage_costs: OutageCosts | None = None
        """Of the last solve, if its plan is secure."""

    @property
    def linear(self) -> Solver:
        assert self._inner is not None
        return self._inner

    def expect(self, limits: Iterable[Limit]) -> None:
        """Start with these in place of those known so far."""
        self._separator.limits, self._written = list(limits), None

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Report = silence,
        start: pd.Series | None = None,
    ) -> Outcome:
        job, rows = _Job(pinned, Deadline.of(time_limit), progress, start), self._rows
        if job.deadline.left == 0:
            return job.without_plan()
        circuits = rows.grid.circuits(rows.sizes(pd.Series(dtype=float) if pinned is None else pinned))
        if not np.allclose(circuits, self._circuits, rtol=1e-9, atol=0):
            self._circuits, self._written = circuits, None
        if rows.is_secured and self._models.has_sample:
            job.start = self._learn_from_sample(job, gap)
        is_first, self._decisions = rows.is_secured and not self._separator.limits, self._decisions.iloc[:0]
        for one in [*(rough for rough in _ROUGH_GAPS if is_first and rough > gap), gap]:
            if (outcome := self._secured(job, one)).status != "optimal":
                break
        if len(self._decisions) and self.outage_costs is None and outcome.status in ("optimal", "time_limit"):
            outcome = self._secure_dispatch(job, gap)
        return replace(outcome, rounds=job.rounds)

    def _secured(self, job: _Job, gap: float) -> Outcome:
        """Add the limits that the plan breaks, and solve again, until it breaks none or the time is up."""
        while True:
            solver, self.outage_costs = self._opened(job.is_coarse), None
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
            if not self._rows.is_secured or not np.isfinite(outcome.objective):
                return outcome
            self._decisions = outcome.decisions
            if not self._separator.add_violated():
                return outcome
            # The first limits move the optimum far, so a shorter sample gives a better start than this plan.
            job.start = None if job.is_coarse and not self._imposed else outcome.decisions
            self.outage_costs = None
            if job.deadline.left == 0:
                return outcome

    def _loadings(self) -> Iterator[Loading]:
        """Streamed flows take a pass over all hours, so their costs are added up on the way."""
        grid, sizes = self._rows.grid, self._rows.sizes(self._decisions)
        circuits, built = grid.circuits(sizes), np.ones(len(grid.branches), dtype=bool)
        built[grid.of_corridors] = self._circuits.to_numpy().any(axis=1)
        self.outage_costs = costs = OutageCosts(grid, circuits, self._imposed)
        for year, hours, flows, prices in self._models.flows(self.linear, self._imposed, built):
            costs.add(year, flows, prices, hours.hours)
            ratings = grid.ratings(hours, year, sizes, circuits[year].to_numpy())
            yield Loading(year, costs.factors[year], flows, *ratings)

    def _learn_from_sample(self, job: _Job, gap: float) -> pd.Series | None:
        """Returns a start. Only the limits that nearly bind at the sample's last plan are kept."""
        self._written = None
        on_sample = replace(job, deadline=job.deadline.share(0.5), is_coarse=True)
        outcome = self._secured(on_sample, max(gap, _SAMPLE_GAP))
        is_found = np.isfinite(outcome.objective)
        self.expect(self._separator.near if is_found else self._separator.limits)
        return outcome.decisions if is_found else job.start

    def _secure_dispatch(self, job: _Job, gap: float) -> Outcome:
        """The time is up, so the last investments stay, and only their dispatch is made secure."""
        secure = self._secured(_Job(self._decisions, job.deadline.overtime()), gap)
        if self.outage_costs is None:
            return job.without_plan()
        bound = min(job.bound, secure.objective)
        return replace(secure, status="time_limit", lower_bound=bound, gave_up=False)

    def _opened(self, coarse: bool) -> Solver:
        """The solver of the rows known so far. If rows were only added, it keeps the last one's cuts."""
        is_current, limits = self._written is self._models.written, self._separator.limits
        if self._inner is None or not is_current or len(limits) > len(self._imposed):
            state = self._inner.state() if self._inner is not None and is_current else {}
            self.close()
            self._models.write_rows(self._circuits, limits)
            self._inner = self._models.linear_solver(coarse)
            self._imposed = limits
            self._written = self._models.written
            self._inner.restore(state, "relaxation")
        return self._inner

    def write_solution(self) -> None:
        self.linear.write_solution()

    def state(self) -> State:
        state = {"circuits": self._circuits.to_numpy(), "limits": as_table(self._imposed)}
        is_open = self._inner is not None and self._written is self._models.written
        return {**state, "is_open": is_open, "linear": self.linear.state() if is_open else {}}

    def restore(self, state: State, origin: Origin = "same") -> None:
        """Another model's cuts hold only under the rows that they were made with."""
        if origin == "same":
            self._circuits.iloc[:, :] = state["circuits"]
            self.expect(map(Limit._make, state["limits"].tolist()))
            if state["is_open"]:
                self._opened(coarse=False).restore(state.get("linear", {}))

    def close(self) -> None:
        if self._inner is not None:
            self._inner.close()
        self._inner = None
