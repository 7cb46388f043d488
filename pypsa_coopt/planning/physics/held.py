"""Solving with the new circuits given: as real lines, and secure against outages, as the settings ask."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from pypsa_coopt.atomic import write_text
from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.outages.limits import Limit
from pypsa_coopt.planning.physics.watch import Flows, Watch
from pypsa_coopt.solver.contract import Outcome, Round, Solver, Timings
from pypsa_coopt.solver.deadline import Deadline, TimeLimit
from pypsa_coopt.solver.sketch import Sketch

# Limits are found on rough plans first, since each new one sets a solve back.
_ROUGH_GAPS, _SAMPLE_GAP = (2e-2, 1e-3), 3e-4
_FILE = "grid_rows.json"


class Models(Protocol):
    """The linear models of one network, and the ways to solve them as they stand."""

    @property
    def rows(self) -> GridRows: ...

    def write_rows(self, circuits: pd.DataFrame, limits: Sequence[Limit]) -> object:
        """Returns the new value of `written`."""

    @property
    def written(self) -> object: ...

    def linear_solver(self, sampled: bool = False) -> Solver: ...

    def has_sample(self, solver: Solver) -> bool: ...

    def sketch(self) -> Sketch: ...

    def flows(self, solver: Solver, limits: Sequence[Limit], built: np.ndarray) -> Iterator[Flows]:
        """Of its last solve. `built` says which of the grid's branches can carry any."""


class HeldSolver:
    """Each solve must pin the vintages that obey KVL. It returns a plan only once that is secure."""

    def __init__(self, models: Models, opened: Solver | None = None) -> None:
        """`opened` is a solver of the models as they stand, with no circuits and no limits."""
        self._models, self._rows, self._inner = models, models.rows, opened
        self._circuits = self._rows.no_circuits()
        self._limits: list[Limit] = []
        self._written = models.written
        self._near: pd.Series | None = None
        self._has_sample = opened is not None and models.has_sample(opened)
        self.watch: Watch | None = None
        """Of the last solve."""
        self.timings = Timings()

    @property
    def inner(self) -> Solver:
        assert self._inner is not None
        return self._inner

    def expect(self, limits: Iterable[Limit]) -> None:
        """Start with these in place of those known so far."""
        self._limits, self._written = list(limits), None

    def start_near(self, decisions: pd.Series) -> None:
        self._near = decisions

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Callable[[Round], None] | None = None,
    ) -> Outcome:
        job = _Job(pinned, Deadline.of(time_limit), progress)
        if job.deadline.left == 0:
            return job.without_plan()
        circuits = self._rows.grid.circuits(
            self._rows.sizes(pd.Series(dtype=float) if pinned is None else pinned)
        )
        if not np.allclose(circuits, self._circuits, rtol=1e-9, atol=0):
            self._circuits, self._written = circuits, None
        if self._rows.is_secured and self._has_sample:
            self._learn_from_sample(job, gap)
        if self._inner is None or self._written is not self._models.written:
            self._reopen()
        is_first = self._rows.is_secured and not self._limits
        for one in [*(rough for rough in _ROUGH_GAPS if is_first and rough > gap), gap]:
            outcome = self._secured(job, one)
            if outcome.status != "optimal":
                break
        is_secure = self.watch is not None and self.watch.is_secure
        if job.last is not None and not is_secure and outcome.status in ("optimal", "time_limit"):
            outcome = self._secure_dispatch(job, gap)
        return replace(outcome, rounds=job.rounds)

    def _secured(self, job: _Job, gap: float, sampled: bool = False) -> Outcome:
        """Add the limits that the plan breaks, and solve again, until it breaks none or the time is up."""
        while True:
            if self._near is not None:
                self.inner.start_near(self._near)
            outcome, self._near, self.watch = job.solve(self.inner, gap, self.timings), None, None
            if not self._rows.is_secured or not np.isfinite(outcome.objective):
                return outcome
            job.last = outcome.decisions
            grid, sizes = self._rows.grid, self._rows.sizes(outcome.decisions)
            built = np.ones(len(grid.branches), dtype=bool)
            built[grid.of_corridors] = self._circuits.to_numpy().any(axis=1)
            self.watch = Watch(grid, sizes, self._limits, self._models.flows(self.inner, self._limits, built))
            if self.watch.is_secure or job.deadline.left == 0:
                return outcome
            self._limits = list(dict.fromkeys([*self._limits, *self.watch.near]))
            self._reopen(sampled, continues=True)
            self._near = outcome.decisions

    def _learn_from_sample(self, job: _Job, gap: float) -> None:
        """Most limits that the first plans break are far from binding at the last, and are left out again."""
        self._reopen(sampled=True)
        rough = replace(job, deadline=job.deadline.share(0.5), proves=False)
        outcome = self._secured(rough, max(gap, _SAMPLE_GAP), sampled=True)
        if self.watch is not None:
            self._limits, self._near = list(self.watch.near), outcome.decisions
        self._written = None

    def _secure_dispatch(self, job: _Job, gap: float) -> Outcome:
        """The time is up, so the last investments stay, and only their dispatch is made secure."""
        secure = self._secured(_Job(job.last, job.deadline.overtime(), None), gap)
        if self.watch is None or not self.watch.is_secure:
            return job.without_plan()
        return replace(
            secure, status="time_limit", lower_bound=min(job.bound, secure.objective), gave_up=False
        )

    def _reopen(self, sampled: bool = False, continues: bool = False) -> None:
        old = self._inner
        if old is not None and not continues:
            old.close()
        self._written = self._models.write_rows(self._circuits, self._limits)
        self._inner = self._models.linear_solver(sampled)
        self._has_sample = self._models.has_sample(self._inner)
        if old is not None and continues:
            self._inner.continue_from(old)
            old.close()

    def write_solution(self) -> None:
        self.inner.write_solution()

    def save_state(self, folder: Path) -> None:
        is_open = self._inner is not None and self._written is self._models.written
        if is_open:
            self.inner.save_state(folder)
        state = {"circuits": self._circuits.to_numpy().tolist(), "limits": self._limits, "is_open": is_open}
        write_text(folder / _FILE, json.dumps(state))

    def load_state(self, folder: Path) -> None:
        state = json.loads((folder / _FILE).read_bytes())
        self._circuits.iloc[:, :] = np.reshape(state["circuits"], self._circuits.shape)
        self.expect(Limit(*limit) for limit in state["limits"])
        if state["is_open"]:
            self._reopen()
            self.inner.load_state(folder)

    def adopt(self, other: Solver) -> None:
        """Cuts hold only under the rows that they were made with, which are not known yet."""

    def continue_from(self, other: Solver) -> None:
        """It adds its rows itself."""

    def close(self) -> None:
        if self._inner is not None:
            self._inner.close()
        self._inner = None


@dataclass
class _Job:
    """The linear solves that make up one. With fewer limits, a bound still holds, but a plan may not."""

    pinned: pd.Series | None
    deadline: Deadline
    progress: Callable[[Round], None] | None
    proves: bool = True
    """Not on a sample, whose bounds and costs are not those of the hours."""
    rounds: int = 0
    bound: float = -np.inf
    last: pd.Series | None = None
    """The decisions of the latest plan."""
    start: float = field(default_factory=time.perf_counter)

    def without_plan(self) -> Outcome:
        return Outcome("time_limit", np.inf, self.bound, pd.Series(dtype=float))

    def solve(self, solver: Solver, gap: float, timings: Timings) -> Outcome:
        def report(state: Round) -> None:
            if self.progress is not None:
                known = max(self.bound, state.lower_bound), state.upper_bound
                lower, upper = known if self.proves else (-np.inf, np.inf)
                seconds = time.perf_counter() - self.start
                self.progress(Round(self.rounds + state.number, lower, upper, seconds, state.notice))

        before = replace(solver.timings)
        outcome = solver.solve(self.pinned, gap=gap, time_limit=self.deadline, progress=report)
        timings.hours += solver.timings.hours - before.hours
        timings.hours_by_highs += solver.timings.hours_by_highs - before.hours_by_highs
        self.rounds, self.bound = self.rounds + outcome.rounds, max(self.bound, outcome.lower_bound)
        return replace(outcome, lower_bound=min(self.bound, outcome.objective))
