"""Solving within a time limit, with an earlier plan to fall back on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_coopt.model.pins import Pins
from pypsa_coopt.solver.contract import Outcome, Round, Solver
from pypsa_coopt.solver.deadline import Deadline

_SHARE_WITHOUT_LINES = 0.5
_SAME_MW = 1e-3


class Fallback:
    """A solve that is cut short returns no plan dearer than an earlier one that its pins allow."""

    def __init__(self, solver: Solver, pins: Pins, time_limit: float | None, is_search: bool) -> None:
        """A search, for whole numbers or real lines, can end on a poor plan. So it first plans no lines."""
        self._solver, self._pins, self._time_limit = solver, pins, time_limit
        self._plans: list[Outcome] = []
        self._no_lines = pins.sizes("transmission") if is_search and time_limit is not None else None
        """The pins of that plan, until a solve has had them."""

    def solve(self, pinned: pd.Series | None, gap: float, report: Callable[[Round], None] | None) -> Outcome:
        deadline, solver = Deadline.after(self._time_limit), self._solver
        if self._no_lines is not None and not _pins_all(pinned, self._no_lines):
            bare = self._no_lines if pinned is None else pinned.combine_first(self._no_lines)
            share = deadline.share(_SHARE_WITHOUT_LINES)
            self.note(bare, solver.solve(self._pins.completed(bare), gap=gap, time_limit=share))
        outcome = solver.solve(self._pins.completed(pinned), gap=gap, time_limit=deadline, progress=report)
        if outcome.status == "time_limit":
            outcome = self._or_earlier(outcome, pinned, gap, deadline)
        self.note(pinned, outcome)
        return outcome

    def note(self, pinned: pd.Series | None, outcome: Outcome) -> None:
        if self._no_lines is not None and _has(pinned, self._no_lines):
            self._no_lines = None
        if self._time_limit is not None and np.isfinite(outcome.objective):
            self._plans.append(outcome)

    def _or_earlier(
        self, outcome: Outcome, pinned: pd.Series | None, gap: float, deadline: Deadline
    ) -> Outcome:
        allowed = [plan for plan in self._plans if pinned is None or _has(plan.decisions, pinned)]
        best = min(allowed, key=lambda plan: plan.objective, default=None)
        if best is None or not outcome.is_dearer_than(best.objective):
            return outcome
        # Results are those of the solver's last solve, so whichever plan is returned is dispatched again.
        for plan in (plan for plan in (best, outcome) if np.isfinite(plan.objective)):
            again = self._solver.solve(plan.decisions, gap=gap, time_limit=deadline.overtime())
            if np.isfinite(again.objective):
                bound = min(outcome.lower_bound, again.objective)
                return replace(
                    outcome, objective=again.objective, lower_bound=bound, decisions=again.decisions
                )
        return replace(outcome, objective=np.inf, decisions=outcome.decisions.iloc[:0])


def _pins_all(values: pd.Series | None, pins: pd.Series) -> bool:
    return bool(pins.index.isin([] if values is None else values.index).all())


def _has(values: pd.Series | None, pins: pd.Series) -> bool:
    if values is None:
        return pins.empty
    return bool(np.allclose(values.reindex(pins.index), pins, atol=_SAME_MW))
