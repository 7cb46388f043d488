"""Solving with an earlier plan to fall back on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_coopt.model.pins import Pins
from pypsa_coopt.planning.joint import JointPins
from pypsa_coopt.solver.choose import Choice
from pypsa_coopt.solver.contract import SAME_COST, Outcome, Report, Solver, agrees, cheapest_allowed
from pypsa_coopt.solver.deadline import Deadline

_SHARE_WITHOUT_LINES = 0.5
# Of the gap. A dispatch that is only within the gap itself can leave a known plan dearer than it was.
_CLOSER = 0.01


class Fallback:
    """A search, or a solve cut short, returns no plan dearer than an earlier one that its pins allow."""

    def __init__(
        self, choice: Choice, pins: Pins | JointPins, time_limit: float | None, has_integers: bool
    ) -> None:
        """A search can be cut short on a poor plan. So under a time limit, it first plans no new lines."""
        self._solver, self._pins, self._time_limit = choice.solver, pins, time_limit
        self._is_search, self._plans = choice.route.grid == "search", list[Outcome]()
        is_at_risk = time_limit is not None and (self._is_search or has_integers)
        self._no_lines = pins.sizes("transmission") if is_at_risk else None
        """The pins of that plan, until a solve has had them."""
        self.has_part = False

    def solve(self, pinned: pd.Series | None, gap: float, report: Report, start: pd.Series | None) -> Outcome:
        deadline, solver, pins = Deadline.after(self._time_limit), self._solver, self._pins
        if (
            self._no_lines is not None
            and not self._no_lines.index.isin([] if pinned is None else pinned.index).all()
        ):
            bare = self._no_lines if pinned is None else pinned.combine_first(self._no_lines)
            self.note(
                bare,
                solver.solve(pins.completed(bare), gap=gap, time_limit=deadline.share(_SHARE_WITHOUT_LINES)),
            )
        outcome = solver.solve(
            pins.completed(pinned), gap=gap, time_limit=deadline, progress=report, start=start
        )
        if outcome.status == "time_limit" or (
            (self._is_search or self.has_part) and outcome.status in ("optimal", "feasible", "failed")
        ):
            outcome = self._or_earlier(outcome, pinned, gap, deadline)
        self.note(pinned, outcome)
        return outcome

    def renew(self, solver: Solver) -> None:
        """With the solver of a model that has other rows, which the earlier plans may not meet."""
        self._solver, self._plans = solver, []

    def note(self, pinned: pd.Series | None, outcome: Outcome) -> None:
        if self._no_lines is not None and agrees(pinned, self._no_lines):
            self._no_lines = None
        if np.isfinite(outcome.objective):
            self._plans.append(outcome)

    def note_part(self, part: Outcome) -> None:
        """This future's part of a hedged plan. No later solve that allows it may end dearer."""
        self._plans.append(part)
        self.has_part = True

    def _or_earlier(
        self, outcome: Outcome, pinned: pd.Series | None, gap: float, deadline: Deadline
    ) -> Outcome:
        best = cheapest_allowed(self._plans, pinned)
        if best is None or not outcome.is_dearer_than(best.objective):
            return outcome
        gap = gap if outcome.is_cut_short else max(_CLOSER * gap, SAME_COST)
        # Results are those of the solver's last solve, so whichever plan is returned is dispatched again.
        for plan in (plan for plan in (best, outcome) if np.isfinite(plan.objective)):
            again = self._solver.solve(
                plan.decisions, gap=gap, time_limit=deadline.overtime(), start=plan.decisions
            )
            if np.isfinite(again.objective):
                status = "feasible" if outcome.status == "failed" else outcome.status
                bound = min(outcome.lower_bound, again.objective)
                return replace(
                    outcome,
                    status=status,
                    objective=again.objective,
                    lower_bound=bound,
                    decisions=again.decisions,
                    costs=again.costs,
                )
        return replace(outcome, objective=np.inf, decisions=outcome.decisions.iloc[:0])
