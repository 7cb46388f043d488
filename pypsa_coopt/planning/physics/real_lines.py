"""Choosing circuits that obey KVL: by a proof where they are few, and else by a search.

The search starts from the hybrid optimum, and a relaxation bounds its cost.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pypsa_coopt.core.fixing import without_noise
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.projects import least_sizes
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.projects import CHOSEN
from pypsa_coopt.planning.physics.held import HeldSolver
from pypsa_coopt.planning.physics.proof import prove
from pypsa_coopt.planning.physics.search import STAGES, CircuitSearch
from pypsa_coopt.planning.physics.whole_circuits import WholeCircuits, round_circuits
from pypsa_coopt.solver.benders.engine import Monitor
from pypsa_coopt.solver.checkpoint import Origin, State
from pypsa_coopt.solver.contract import (
    Outcome,
    Report,
    Resources,
    Round,
    Solver,
    Status,
    cheapest_allowed,
    silence,
    tolerance,
)
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError, TimeLimit
from pypsa_coopt.solver.stream.layout import NotStreamableError

SEARCHED = "The circuits were found by a local search, and the bound is that of new lines free of KVL."
UNPROVEN = "The proof for whole circuits stopped short of the gap. A longer time limit lets it go on."
NONE_EXISTS = "No whole real circuits have a dispatch that is secure against the outages."
NO_PLAN = "The search found no real circuits that have a dispatch."
_TO_SHED = "To shed load, set a value_of_lost_load."
_ROUGH_GAP, _STEP_GAP = 1e-3, 1e-4
# Of the time that is left, what the hybrid solve may take, and then the search.
_HYBRID_SHARE, _SEARCH_SHARE = 0.35, 0.6
# The proof leaves the rest for costing its plan.
_PROOF_SHARE = 0.97


class RealLinesSolver(Solver):
    """A plan's cost is always that of a solve with its circuits held, so it never rests on the search."""

    def __init__(self, hybrid: Solver, held: HeldSolver, resources: Resources) -> None:
        """`hybrid` is a solver of the held one's models with no circuits and no limits."""
        self.hybrid, self._held, self._resources = hybrid, held, resources
        self._models, self._stacking = [one.models for one in held.futures], held.stacking
        self._vintages = [(one.rows.n, open_vintages(one.rows)) for one in self._models]
        self._none = self._stacking.joined(
            [least_sizes(n, "Link")[labels.index].set_axis(labels) for n, labels in self._vintages]
        )
        self._labels = self._none.index
        self._choices = self._stacking.joined([_exclusive_choices(one.rows) for one in self._models]).index
        self._plans: list[Outcome] = []
        self.timings, self._was_cut_short = held.timings, False

    @property
    def linear(self) -> Solver:
        return self._held.linear

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Report = silence,
        start: pd.Series | None = None,
    ) -> Outcome:
        """A search from a `start` solves no hybrid model, so it has no bound."""
        pinned = pd.Series(dtype=float, index=pd.Index([], dtype=np.int64)) if pinned is None else pinned
        if self._labels.isin(pinned.index).all():
            latest = self._plans[-1].decisions if self._plans else None
            outcome = self._held.solve(
                pinned, gap=gap, time_limit=time_limit, progress=progress, start=latest
            )
        else:
            deadline, report = Deadline.of(time_limit), _Reporter(progress)
            outcome = self._proven(pinned, gap, deadline, report) or self._chosen(
                pinned, gap, deadline, report, start
            )
        if np.isfinite(outcome.objective):
            self._plans = [*self._plans[-2:], outcome]
        return outcome

    def _proven(self, pinned: pd.Series, gap: float, deadline: Deadline, report: _Reporter) -> Outcome | None:
        """None leaves it to the search."""
        if not all(one.is_provable for one in self._models):
            return None
        report.say("branching on whole circuits")
        try:
            found = prove(
                self._held, pinned, gap, deadline.share(_PROOF_SHARE), report.progress, self._resources.tuning
            )
        except InputError:  # Something lacks the limit that a big M needs.
            if PlanningData(self._models[0].rows.n).settings.kvl_method == "exact":
                raise
            return None
        if found is None or (found.gave_up and found.decisions.empty):
            return None
        report.rounds, report.bound, self._was_cut_short = found.rounds, found.lower_bound, found.is_cut_short
        if found.status == "infeasible":
            hybrid = self._solve_hybrid(pinned, gap, deadline, report)
            return (
                hybrid
                if hybrid.status == "infeasible"
                else replace(found, message=self._advised(NONE_EXISTS))
            )
        if found.decisions.empty:
            return found
        best = self._costed(
            pinned.combine_first(self._whole_sizes(found.decisions)),
            gap / 20,
            deadline.overtime(),
            report,
            found.decisions,
        )
        return self._judged(best, gap, deadline, report, UNPROVEN)

    def _whole_sizes(self, decisions: pd.Series) -> pd.Series:
        """Of all the links that come in whole circuits, so that costing a plan needs no more branching."""
        parts = []
        for at, rows in enumerate(one.rows for one in self._models):
            labels = rows.size_labels("Link")
            labels = labels[rows.n.c["Link"].static["p_nom_mod"][labels.index] > 0]
            sizes = self._stacking.part(at, decisions)[labels].set_axis(labels.index)
            parts.append(without_noise(rows.n, "Link", sizes).set_axis(labels))
        return self._stacking.joined(parts)

    def _chosen(
        self, pinned: pd.Series, gap: float, deadline: Deadline, report: _Reporter, start: pd.Series | None
    ) -> Outcome:
        earlier, self._was_cut_short = cheapest_allowed(self._plans, pinned), False
        # A step of a sequence is bounded for that step alone, which is not worth another solve.
        is_tightened = start is None and self._models[0].rows.is_secured and not (len(pinned) and self._plans)
        if start is None:
            hybrid = self._solve_hybrid(pinned, gap, deadline.share(_HYBRID_SHARE), report)
            if not np.isfinite(hybrid.objective) and hybrid.status != "time_limit":
                return hybrid
            report.bound, start = hybrid.lower_bound, hybrid.decisions
        found: Iterable[pd.Series] = ()
        if deadline.left > 0:
            found = self._search(pinned, start, earlier, deadline.share(_SEARCH_SHARE), report)
        if is_tightened and deadline.left > 0:
            self._tighten_bound(pinned, max(gap, _STEP_GAP), deadline.share(_HYBRID_SHARE), report)
        report.say("costing the circuits as real lines")
        best = self._cheapest(pinned, found, earlier, gap, deadline, report)
        return self._judged(best, gap, deadline, report, SEARCHED)

    def _tighten_bound(self, pinned: pd.Series, gap: float, deadline: Deadline, report: _Reporter) -> None:
        """With the search's limits, as they hold if new circuits steer anew after an outage."""
        if not any(future.separator.limits for future in self._held.futures):
            return
        report.say("bounding the cost with the outages")
        with suppress(NotStreamableError):
            solvers = [one.models.steering_solver(one.separator.limits) for one in self._held.futures]
            with closing(self._held.join(solvers)) as solver:
                outcome = solver.solve(pinned, gap=gap, time_limit=deadline, progress=report.of_relaxed)
            report.rounds += outcome.rounds
            if outcome.status in ("optimal", "time_limit"):
                report.bound = max(report.bound, outcome.lower_bound)

    def _judged(
        self, best: Outcome, gap: float, deadline: Deadline, report: _Reporter, unproven: str
    ) -> Outcome:
        is_cut_short = self._was_cut_short or deadline.left == 0
        if not np.isfinite(best.objective):
            status: Status = "time_limit" if is_cut_short else "failed"
            message = "" if is_cut_short else self._cause_of(best)
            return Outcome(status, np.inf, report.bound, best.decisions, report.rounds, message)
        bound = min(report.bound, best.objective)
        if best.objective - bound <= tolerance(gap, best.objective):
            return replace(best, status="optimal", lower_bound=bound, rounds=report.rounds)
        status = "time_limit" if is_cut_short else "feasible"
        return Outcome(
            status, best.objective, bound, best.decisions, report.rounds, unproven, costs=best.costs
        )

    def _cause_of(self, failure: Outcome) -> str:
        if failure.status != "infeasible":
            return f"{NO_PLAN} {failure.message}"
        return self._advised(NO_PLAN)

    def _advised(self, message: str) -> str:
        may_shed = PlanningData(self._models[0].rows.n).settings.value_of_lost_load is not None
        return message if may_shed else f"{message} {_TO_SHED}"

    def _write_hybrid_rows(self) -> None:
        for one in self._models:
            one.write_rows(one.rows.no_circuits(), [])

    def _solve_hybrid(self, pinned: pd.Series, gap: float, deadline: Deadline, report: _Reporter) -> Outcome:
        """A step of a sequence needs no close bound, since it holds for that step alone."""
        self._write_hybrid_rows()
        is_step = len(pinned) > 0 and bool(self._plans)
        outcome = self.hybrid.solve(
            pinned, gap=max(gap, _STEP_GAP * is_step), time_limit=deadline, progress=report.of_relaxed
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
        for one in self._models:
            corridors = one.rows.grid.corridors
            assert corridors is not None
            one.write_rows((corridors.is_open() | (corridors.fixed_circuits() > 0)).astype(float), [])
        monitor = Monitor(deadline, self._resources.tuning, self.timings, report.of_relaxed)
        futures = [(*one.coarse_problem(), one.rows) for one in self._models]
        # Its fractions could not keep projects apart, so it keeps to the start's choice among them.
        held = pinned.combine_first(start.reindex(self._choices).dropna().round())
        search = CircuitSearch(futures, self._stacking, held, monitor, self._resources.workers)
        try:
            with closing(search.oracle):
                has_lines = (
                    earlier is not None and (earlier.decisions[self._labels] > self._none + 1e-6).any()
                )
                goes_on = has_lines and len(pinned) > 0
                if (search.is_small or not goes_on) and (hybrid := search.point(start)) is not None:
                    for point in search.starts(hybrid):
                        _descend(search, point, is_fresh=True)
                known = search.point(earlier.decisions) if earlier and (goes_on or search.is_small) else None
                if known is not None:
                    _descend(search, known, is_fresh=not has_lines)
        except OutOfTimeError:
            self._was_cut_short = True
        report.rounds += monitor.rounds
        for future, oracle in zip(self._held.futures, search.oracle.futures, strict=True):
            future.expect(oracle.separator.limits)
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

        solved = partial(self._costed, pinned, gap, deadline, report)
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
        return best if is_last or not np.isfinite(best.objective) else solved(best.decisions)

    def _costed(
        self, pinned: pd.Series, gap: float, deadline: Deadline, report: _Reporter, decisions: pd.Series
    ) -> Outcome:
        """With the circuits of these decisions held, and the rest as a start."""
        sizes = self._circuit_sizes(decisions)
        held, start = pinned.combine_first(sizes), decisions if len(decisions) > len(sizes) else None
        outcome = self._held.solve(held, gap=gap, time_limit=deadline, progress=report.of_held, start=start)
        self._was_cut_short |= outcome.is_cut_short
        report.rounds += outcome.rounds
        return outcome

    def _circuit_sizes(self, decisions: pd.Series) -> pd.Series:
        parts = []
        for at, (n, labels) in enumerate(self._vintages):
            sizes = self._stacking.part(at, decisions)[labels].set_axis(labels.index)
            parts.append(without_noise(n, "Link", sizes).set_axis(labels))
        return self._stacking.joined(parts)

    def _floor(self, pinned: pd.Series, deadline: Deadline) -> float:
        """What a plan without new AC circuits costs at least. That mostly spares solving for it in full."""
        self._write_hybrid_rows()
        held = pinned.combine_first(self._none)
        none = self.hybrid.solve(held, gap=_ROUGH_GAP, time_limit=deadline.share(_HYBRID_SHARE))
        return np.inf if none.status == "infeasible" else none.lower_bound

    def write_solution(self) -> None:
        self._held.write_solution()

    def state(self) -> State:
        return {
            "hybrid": self.hybrid.state(),
            "held": self._held.state(),
            "costs": np.array([plan.objective for plan in self._plans]),
            "labels": [plan.decisions.index.to_numpy() for plan in self._plans],
            "values": [plan.decisions.to_numpy() for plan in self._plans],
        }

    def restore(self, state: State, origin: Origin = "same") -> None:
        self.hybrid.restore(state.get("hybrid", {}), origin)
        if origin == "same":
            self._held.restore(state["held"])
            plans = zip(state["costs"].tolist(), state["values"], state["labels"], strict=True)
            self._plans = [Outcome("feasible", cost, -np.inf, pd.Series(*plan)) for cost, *plan in plans]

    def close(self) -> None:
        self.hybrid.close()
        self._held.close()


def open_vintages(rows: GridRows) -> pd.Series:
    """The labels of the sizes that a search chooses."""
    names = [] if rows.grid.corridors is None else rows.grid.corridors.vintages.index
    labels = rows.size_labels("Link")
    return labels[labels.index.isin(names)].astype(np.int64)


def _exclusive_choices(rows: GridRows) -> pd.Series:
    labels = rows.n.model[CHOSEN].labels.to_numpy() if CHOSEN in rows.n.model.variables else []
    return pd.Series(0.0, pd.Index(labels, dtype=np.int64))


def _descend(search: CircuitSearch, point: np.ndarray, is_fresh: bool) -> None:
    search.note(point)
    if search.is_whole and np.isfinite(search.deadline.left):
        WholeCircuits(search).round_up(point)
    stages = STAGES[:2] if search.is_whole else STAGES
    relaxed = search.tighten(point, stages if is_fresh else stages[-2:])
    if not search.is_whole:
        if search.is_small:
            search.consider(point)
        search.settle(relaxed)
        return
    whole = WholeCircuits(search)
    if np.isfinite(search.deadline.left):
        whole.round_up(relaxed)
    if search.is_small:
        whole.improve(point)
    whole.improve(round_circuits(search, relaxed))


@dataclass
class _Reporter:
    """Only the hybrid model's bounds hold, and only the costs of held circuits are true."""

    progress: Report
    rounds: int = 0
    bound: float = -np.inf

    def say(self, notice: str) -> None:
        self.progress(Round(self.rounds, self.bound, notice=notice))

    def of_relaxed(self, state: Round) -> None:
        self._tell(replace(state, lower_bound=max(self.bound, state.lower_bound), upper_bound=np.inf))

    def of_held(self, state: Round) -> None:
        self._tell(replace(state, lower_bound=self.bound))

    def _tell(self, state: Round) -> None:
        self.progress(state if state.stage else replace(state, number=self.rounds + state.number))
