"""What the solvers that work in rounds share: a master, its subproblems, and the memory of earlier solves."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.errors import InputError
from pypsa_coopt.solver.benders.cuts import CutPool
from pypsa_coopt.solver.benders.dask_workers import DaskWorkers
from pypsa_coopt.solver.benders.memory import Memory
from pypsa_coopt.solver.benders.search import Search
from pypsa_coopt.solver.benders.start import Remembered, adopted_plan, nearest_plan
from pypsa_coopt.solver.benders.units import Units
from pypsa_coopt.solver.benders.workers import Threads, Workers
from pypsa_coopt.solver.conflict import Conflict
from pypsa_coopt.solver.contract import Outcome, Round, Solver, Timings
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError, TimeLimit
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.integer.branching import UNPROVEN
from pypsa_coopt.solver.optimize import SMALLEST_GAP, Effort, optimize
from pypsa_coopt.solver.program import Answer, Labels, Program
from pypsa_coopt.solver.split.parts import Split

# A small model is solved to the last digit. A large one would take hours to solve whole.
_SMALL_COLUMNS, _LARGE_COLUMNS = 20_000, 100_000


@dataclass(frozen=True)
class Ending:
    """An answer whose operating values, and duals, are worked out only if they are asked for."""

    answer: Answer
    point: np.ndarray | None = None
    search: Search | None = None
    held: np.ndarray | bool = True
    """The master's pinned and integer columns."""


def workers_for(split: Split, count: int | None, client: Any) -> Workers:
    return Threads(split.subproblems, count) if client is None else DaskWorkers(split.subproblems, client)


class RoundSolver(ABC):
    """Each solve starts from the `Memory` alone, so that a resumed run goes on exactly as the first would."""

    def __init__(
        self, split: Split, labels: Labels, columns: np.ndarray, size: int, workers: int | None, client: Any
    ) -> None:
        """`columns` are the master's in the model, and `size` counts the variables of the whole."""
        self._split, self._labels, self._columns, self._size = split, labels, columns, size
        self._effort = Effort(is_small=size <= _SMALL_COLUMNS)
        self._units, self._pool = Units.of(split), CutPool(split)
        self._memory = Memory.blank(split, self._pool)
        self._workers = workers_for(split, workers, client)
        self._ending: Ending | None = None
        self._near: np.ndarray | None = None
        self.timings = Timings()

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Callable[[Round], None] | None = None,
    ) -> Outcome:
        start, unit, deadline = time.perf_counter(), self._labels.objective_scale, Deadline.of(time_limit)

        def report(state: Round) -> None:
            if progress is not None:
                lower, upper = state.lower_bound / unit, state.upper_bound / unit
                progress(Round(state.number, lower, upper, time.perf_counter() - start, state.notice))

        self._ending = None
        columns, values = self._labels.pins(pinned)
        self._workers.restart(self._memory.bases)
        search = Search(self._split, self._units, self._pool, self._workers, deadline, self.timings, report)
        self._ending = ending = self._solve(search, columns, values, max(gap, SMALLEST_GAP))
        answer = ending.answer
        conflict = self._conflict(columns, values, deadline) if answer.status == "infeasible" else Conflict()
        if answer.status == "infeasible" and len(self._split.budgets):
            # Its cuts were made at ever higher penalties, and their rounding errors would spoil later solves.
            self._restore_pool()
        else:
            self._pool.trim()
            plan = None if search.best is None else Remembered(search.best.point, search.best.cost)
            self._memory.note(self._pool, self._workers.bases(), plan)
        if np.isfinite(answer.objective):
            report(Round(search.rounds, answer.lower_bound, answer.objective, 0.0))
        return Outcome(
            answer.status,
            answer.objective / unit,
            answer.lower_bound / unit,
            self._labels.decisions(None if ending.point is None else ending.point[: self._memory.columns]),
            rounds=search.rounds,
            message=f"{answer.message} {conflict.message}".strip(),
            conflict=conflict.labels,
            gave_up=answer.gave_up,
        )

    def _solve(self, search: Search, columns: np.ndarray, values: np.ndarray, gap: float) -> Ending:
        places = np.searchsorted(self._columns, columns)
        master = self._split.master.held(places, values)
        try:
            if not self._optimize(search, master, gap):
                return Ending(Answer("infeasible"))
            shortfall = UNPROVEN
        except OutOfTimeError:
            shortfall = ""
        except BreakdownError as error:
            has_result = search.best is not None and np.isfinite(search.bound)
            gives_up = search.closed(gap) or (has_result and self._size > _LARGE_COLUMNS)
            if not gives_up and (ending := self._finish_otherwise(search, columns, values, gap, str(error))):
                return ending
            shortfall = f"The decomposition stopped short of the gap asked for: {error}."
        search.take_up_slack(master)
        if search.best is None:
            return Ending(Answer("time_limit", lower_bound=search.bound))
        answer = Answer("optimal", search.best.cost, min(search.bound, search.best.cost))
        if not search.closed(gap):
            answer = replace(answer, status="time_limit", message=shortfall, gave_up=bool(shortfall))
        held = master.integer.copy()
        held[places] = True
        return Ending(answer, search.best.point, search, held)

    def _optimize(self, search: Search, master: Program, gap: float) -> bool:
        near, self._near = self._near, None
        if near is not None and (hint := nearest_plan(master, near, search.deadline)) is not None:
            effort = replace(self._effort, hint=hint, is_dear=not self._effort.is_small)
        else:
            effort = self._effort_for(search, master, gap)
        return optimize(search, master, self._memory.plans, gap, effort)

    def _effort_for(self, search: Search, master: Program, gap: float) -> Effort:
        return self._effort

    @abstractmethod
    def _finish_otherwise(
        self, search: Search, columns: np.ndarray, values: np.ndarray, gap: float, cause: str
    ) -> Ending | None:
        """After a breakdown, with these columns pinned. None leaves it at the best plan so far."""

    @abstractmethod
    def _conflict(self, columns: np.ndarray, values: np.ndarray, deadline: Deadline) -> Conflict:
        """Rows that cannot all hold with these columns pinned."""

    @abstractmethod
    def write_solution(self) -> None: ...

    def save_state(self, folder: Path) -> None:
        self._memory.save(folder)

    def load_state(self, folder: Path) -> None:
        memory = Memory.load(folder)
        if (memory.fingerprints, memory.columns) != (self._memory.fingerprints, self._memory.columns):
            raise InputError(f"The solver's saved state in {folder} belongs to another model")
        self._memory = memory
        self._restore_pool()

    def _restore_pool(self) -> None:
        self._pool = CutPool(self._split)
        self._memory.fill(self._pool, self._split, range(len(self._split.subproblems)))

    def adopt(self, other: Solver) -> None:
        if not isinstance(other, RoundSolver) or other is self:
            return
        mine, theirs = self._memory, other._memory
        twins = mine.twins_in(theirs)
        theirs.fill(self._pool, self._split, twins)
        bases = [
            own if own is not None or twin is None else theirs.bases[twin]
            for own, twin in zip(mine.bases, twins, strict=True)
        ]
        if theirs.columns == mine.columns:
            mine.plans = [adopted_plan(self._split, plan) for plan in theirs.plans] + mine.plans
        mine.note(self._pool, bases, None)

    def start_near(self, decisions: pd.Series) -> None:
        values = decisions.reindex(
            self._labels.variables[self._columns[: self._memory.columns]], fill_value=0.0
        )
        columns, point = self._labels.pins(values)
        if self._near is None:
            self._near = adopted_plan(self._split, Remembered(point, np.inf)).point
        self._near[: len(columns)] = point

    def continue_from(self, other: Solver) -> None:
        """Further rows only raise a subproblem's cost, so its cuts still hold."""
        if not isinstance(other, RoundSolver):
            return
        mine, theirs, memory = self._split, other._split, other._memory
        if len(mine.subproblems) != len(theirs.subproblems) or mine.totals.shape != theirs.totals.shape:
            return
        if (mine.totals != theirs.totals).nnz:
            return
        cuts, sources = [], []
        for source, (number, kind) in enumerate(memory.records[["subproblem", "kind"]].tolist()):
            subproblem = mine.subproblems[number]
            duals = subproblem.duals_from(theirs.subproblems[number], memory.duals[source])
            if duals is not None and (cut := subproblem.cut(kind, duals)) is not None:
                cuts.append((number, cut))
                sources.append(source)
        self._pool.round = memory.round
        self._pool.add(cuts)
        for name in ("used", "loaded"):
            self._pool.records[name] = memory.records[name][sources]
        self._memory.note(self._pool, memory.bases, None)
        if memory.plans:
            self._near = memory.plans[-1].point.copy()

    def close(self) -> None:
        """Keeps only the memory, for `adopt`."""
        if hasattr(self, "_workers"):
            self._workers.close()
            self._ending = None
            del self._workers, self._split, self._pool
