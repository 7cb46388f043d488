"""Choosing circuits that obey KVL: the hybrid optimum bounds the cost, and a search starts from it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_coopt.atomic import atomic_path
from pypsa_coopt.core import assets
from pypsa_coopt.core.fixing import without_noise
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.model.outages.limits import Limit
from pypsa_coopt.planning.options import MANY_INTEGERS
from pypsa_coopt.planning.physics.held import HeldSolver, Models
from pypsa_coopt.planning.physics.law import Places
from pypsa_coopt.planning.physics.search import STAGES, CircuitSearch
from pypsa_coopt.planning.physics.whole_circuits import Mending, round_circuits
from pypsa_coopt.solver.contract import SAME_COST, Outcome, Round, Solver, Status
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError, TimeLimit

SEARCHED = "The circuits were found by a local search, and the bound is that of lines free of KVL."
NO_PLAN = "The search found no real circuits that have a dispatch."
_TO_SHED = "To shed load, set a value_of_lost_load."
_ROUGH_GAP, _STEP_GAP = 1e-3, 1e-4
_CLOSER = 0.01
# Of the time that is left, what the hybrid solve may take, and then the search.
_HYBRID_SHARE, _SEARCH_SHARE = 0.35, 0.6
_FILE = "real_lines.npz"

Progress = Callable[[Round], None]


class RealLinesSolver:
    """A plan's cost is always that of a solve with its circuits held, so it never rests on the search."""

    def __init__(self, models: Models, hybrid: Solver, threads: int | None) -> None:
        """`hybrid` is a solver of the models with no circuits and no limits."""
        self._models, self._hybrid, self._threads, rows = models, hybrid, threads, models.rows
        self.held = HeldSolver(models)
        self._labels = open_vintages(models)
        self._none = assets.unexpanded_size(rows.n, "Link")[self._labels.index].set_axis(self._labels)
        self._plans: list[Outcome] = []
        self._near: pd.Series | None = None
        self.timings, self._was_cut_short = self.held.timings, False

    def start_near(self, decisions: pd.Series) -> None:
        """The next search starts here, and solves no hybrid model, so it has no bound."""
        self._near = decisions

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Progress | None = None,
    ) -> Outcome:
        pinned = pd.Series(dtype=float, index=pd.Index([], dtype=np.int64)) if pinned is None else pinned
        if self._labels.isin(pinned.index).all():
            if self._plans:
                self.held.start_near(self._plans[-1].decisions)
            outcome = self.held.solve(pinned, gap=gap, time_limit=time_limit, progress=progress)
        else:
            outcome = self._chosen(pinned, gap, Deadline.of(time_limit), _Reporter(progress))
        if np.isfinite(outcome.objective):
            self._plans = [*self._plans[-2:], outcome]
        return outcome

    def _chosen(self, pinned: pd.Series, gap: float, deadline: Deadline, report: _Reporter) -> Outcome:
        allowed = [
            plan for plan in self._plans if np.allclose(plan.decisions[pinned.index], pinned, atol=1e-3)
        ]
        earlier = min(allowed, key=lambda plan: plan.objective, default=None)
        start, self._near, self._was_cut_short = self._near, None, False
        if start is None:
            hybrid = self._solve_hybrid(pinned, gap, deadline.share(_HYBRID_SHARE), report)
            if not np.isfinite(hybrid.objective) and hybrid.status != "time_limit":
                return hybrid
            report.bound, start = hybrid.lower_bound, hybrid.decisions
        found: Iterable[pd.Series] = ()
        if deadline.left > 0:
            found = self._search(pinned, start, earlier, deadline.share(_SEARCH_SHARE), report)
        report.say("costing the circuits as real lines")
        best = self._cheapest(pinned, found, earlier, gap, deadline, report)
        is_cut_short = self._was_cut_short or deadline.left == 0
        if not np.isfinite(best.objective):
            status: Status = "time_limit" if is_cut_short else "failed"
            message = "" if is_cut_short else self._cause_of(best)
            return Outcome(status, np.inf, report.bound, best.decisions, report.rounds, message)
        bound = min(report.bound, best.objective)
        if best.objective - bound <= max(gap * abs(best.objective), 1e-9):
            return replace(best, status="optimal", lower_bound=bound, rounds=report.rounds)
        status = "time_limit" if is_cut_short else "feasible"
        return Outcome(status, best.objective, bound, best.decisions, report.rounds, SEARCHED)

    def _cause_of(self, failure: Outcome) -> str:
        if failure.status != "infeasible":
            return f"{NO_PLAN} {failure.message}"
        may_shed = PlanningData(self._models.rows.n).settings.value_of_lost_load is not None
        return NO_PLAN if may_shed else f"{NO_PLAN} {_TO_SHED}"

    def _solve_hybrid(self, pinned: pd.Series, gap: float, deadline: Deadline, report: _Reporter) -> Outcome:
        """A step of a sequence needs no close bound, since it holds for that step alone."""
        self._models.write_rows(self._models.rows.no_circuits(), [])
        is_step = len(pinned) > 0 and bool(self._plans)
        outcome = self._hybrid.solve(
            pinned, gap=max(gap, _STEP_GAP * is_step), time_limit=deadline, progress=report.of_hybrid
        )
        self._was_cut_short |= outcome.is_cut_short
        report.rounds += outcome.rounds
        return outcome

    def _search(
        self,
        pinned: pd.Series,
        start: pd.Series,
        earlier: Outcome | None,
        deadline: Deadline,
        report: _Reporter,
    ) -> Iterable[pd.Series]:
        """Its `proposals`. A sequence goes on from the circuits it has."""
        report.say("searching for circuits that are cheap as real lines")
        corridors = self._models.rows.grid.corridors
        assert corridors is not None
        offered = corridors.is_open() | (corridors.fixed_circuits() > 0)
        self._models.write_rows(offered.astype(float), [])
        sketch = self._models.sketch()
        search = CircuitSearch(
            sketch, self._models.rows, Places(self._models.rows), self._threads, self.timings
        )
        search.begin(pinned, deadline, report.of_search)
        try:
            has_lines = earlier is not None and (earlier.decisions[self._labels] > self._none + 1e-6).any()
            goes_on = has_lines and len(pinned) > 0
            if (search.is_small or not goes_on) and (hybrid := search.point(start)) is not None:
                for point in search.starts(hybrid):
                    _descend(search, point, is_fresh=True)
            known = search.point(earlier.decisions) if earlier and (goes_on or search.is_small) else None
            if known is not None:
                _descend(search, known, is_fresh=not has_lines)
        except OutOfTimeError:
            self._was_cut_short = True
        finally:
            search.dispatch.close()
        report.rounds += search.rounds
        years = self._models.rows.grid.timeline.years
        limits = [
            Limit(years[at], *key, False) for at, keys in enumerate(search.dispatch.limits) for key in keys
        ]
        self.held.expect(limits)
        return search.proposals()

    def _cheapest(
        self,
        pinned: pd.Series,
        found: Iterable[pd.Series],
        earlier: Outcome | None,
        gap: float,
        deadline: Deadline,
        report: _Reporter,
    ) -> Outcome:
        """Of the search's circuits, an earlier plan's, and none. The last one solved is the one returned."""

        def solved(decisions: pd.Series, known_cost: float = np.inf) -> Outcome:
            sizes = decisions[self._labels].set_axis(self._labels.index)
            sizes = without_noise(self._models.rows.n, "Link", sizes).set_axis(self._labels)
            if len(decisions) > len(sizes):
                self.held.start_near(decisions)
            held = pinned.combine_first(sizes)
            outcome = self.held.solve(held, gap=gap, time_limit=deadline, progress=report.of_held)
            self._was_cut_short |= outcome.is_cut_short
            # Time, or a dispatch that is only within the gap, can leave a known plan dearer than it was.
            is_lost = outcome.is_cut_short and outcome.objective >= known_cost
            if (is_lost or outcome.is_dearer_than(known_cost)) and len(decisions) > len(sizes):
                outcome = self.held.solve(
                    held.combine_first(decisions),
                    gap=gap if outcome.is_cut_short else max(_CLOSER * gap, SAME_COST),
                    time_limit=deadline.overtime(),
                    progress=report.of_held,
                )
            report.rounds += outcome.rounds
            return outcome

        # First, as the solve that comes last is the one whose results are kept.
        floor = self._floor(pinned, deadline) if deadline.left > 0 else -np.inf
        tried, known = [], [] if earlier is None else [earlier]
        for decisions in found:
            tried.append(solved(decisions))
            has_fallback = bool(known) or floor < np.inf
            if np.isfinite(tried[-1].objective) or has_fallback or deadline.left == 0:
                break
        may_win = not floor >= min((plan.objective for plan in [*tried, *known]), default=np.inf)
        if (may_win and deadline.left > 0) or not tried + known:
            tried.append(solved(self._none))
        best = min([*tried[::-1], *known], key=lambda plan: plan.objective)
        is_last = bool(tried) and best is tried[-1]
        return best if is_last or not np.isfinite(best.objective) else solved(best.decisions, best.objective)

    def _floor(self, pinned: pd.Series, deadline: Deadline) -> float:
        """What a plan without new AC circuits costs at least. That mostly spares solving for it in full."""
        self._models.write_rows(self._models.rows.no_circuits(), [])
        held = pinned.combine_first(self._none)
        none = self._hybrid.solve(held, gap=_ROUGH_GAP, time_limit=deadline.share(_HYBRID_SHARE))
        return np.inf if none.status == "infeasible" else none.lower_bound

    def write_solution(self) -> None:
        self.held.write_solution()

    def save_state(self, folder: Path) -> None:
        for name, solver in (("hybrid", self._hybrid), ("held", self.held)):
            (folder / name).mkdir(exist_ok=True)
            solver.save_state(folder / name)
        with atomic_path(folder / _FILE) as scratch:
            np.savez(
                scratch,
                costs=[plan.objective for plan in self._plans],
                labels=[plan.decisions.index for plan in self._plans],
                values=[plan.decisions for plan in self._plans],
            )

    def load_state(self, folder: Path) -> None:
        self._hybrid.load_state(folder / "hybrid")
        self.held.load_state(folder / "held")
        with np.load(folder / _FILE, allow_pickle=False) as stored:
            plans = zip(stored["costs"].tolist(), stored["values"], stored["labels"], strict=True)
            self._plans = [Outcome("feasible", cost, -np.inf, pd.Series(*plan)) for cost, *plan in plans]

    def adopt(self, other: Solver) -> None:
        self._hybrid.adopt(other)

    def continue_from(self, other: Solver) -> None:
        """It adds its rows itself."""

    def close(self) -> None:
        self._hybrid.close()
        self.held.close()


def open_vintages(models: Models) -> pd.Series:
    """The labels of the sizes that a search chooses."""
    corridors = models.rows.grid.corridors
    names = [] if corridors is None else corridors.vintages.index
    labels = models.rows.size_labels("Link")
    return labels[labels.index.isin(names)].astype(np.int64)


def relaxes_hybrid(models: Models) -> bool:
    """Among many whole numbers, the bound of fractions is nearly as good, and far sooner had."""
    model = models.rows.n.model
    return sum(int((model[name].labels >= 0).sum()) for name in model.integers) > MANY_INTEGERS


def _descend(search: CircuitSearch, point: np.ndarray, is_fresh: bool) -> None:
    search.note(point)
    are_whole = (search.vintages["module"] > 0).any()
    stages = STAGES[:2] if are_whole else STAGES
    eased = search.ease(point, stages if is_fresh else stages[-2:])
    if not are_whole:
        if search.is_small:
            search.offer(point)
        search.settle(eased)
        return
    mending = Mending(search)
    if search.is_small:
        mending.run(point)
    mending.run(round_circuits(search, eased))


class _Reporter:
    """Only the hybrid model's bounds hold, and only the costs of held circuits are true."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._start = progress, time.perf_counter()
        self.rounds, self.bound = 0, -np.inf

    def say(self, notice: str) -> None:
        self._tell(0, self.bound, np.inf, notice)

    def of_hybrid(self, state: Round) -> None:
        self._tell(state.number, state.lower_bound, np.inf, state.notice)

    def of_search(self, rounds: int) -> None:
        self._tell(rounds, self.bound, np.inf)

    def of_held(self, state: Round) -> None:
        self._tell(state.number, self.bound, state.upper_bound, state.notice)

    def _tell(self, rounds: int, lower: float, upper: float, notice: str = "") -> None:
        if self._progress is not None:
            self._progress(
                Round(self.rounds + rounds, lower, upper, time.perf_counter() - self._start, notice)
            )
