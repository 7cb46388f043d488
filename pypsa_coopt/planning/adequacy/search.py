"""Planning to a standard: solve, simulate, add cuts, and solve again, until fresh years confirm it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_coopt.planning.adequacy.standard import FutureStandard
from pypsa_coopt.solver.contract import Outcome, agrees
from pypsa_coopt.solver.deadline import Deadline

_MOST_SOLVES, _MOST_RELAXATIONS = 100, 2
_STALLS_TO_NARROW, _MOST_STALLS = 3, 8
_NEGLIGIBLE_COST = 1e-5
"""A standard that costs less than this share of the total is worth no solves to make it cheaper."""
UNCONFIRMED = "The planning stopped before fresh years confirmed the standard of adequacy."


class PlanningStep(NamedTuple):
    """One solve of a planner, for one future or for several at once."""

    name: str
    pinned: pd.Series | None
    futures: Sequence[FutureStandard | None]
    parts: Callable[[pd.Series], Sequence[pd.Series]]
    """From decisions to those of each future."""
    solve: Callable[[pd.Series | None, pd.Series | None, bool], Outcome]
    """With these pins and this start, and with or without the rows of the standard."""
    takes_starts: bool


def meet_standard(
    step: PlanningStep, start: pd.Series | None, known: Sequence[Outcome], time_limit: float | None
) -> Outcome:
    """A plan that is `known` to meet it is returned if the pins allow it, and none cheaper is found."""
    futures = [one for one in step.futures if one is not None]
    if hopeless := [one for one in futures if not one.years]:
        return _unmet(hopeless, "nothing can be built")
    outcome = _Search(step).run(start, Deadline.after(time_limit))
    for one in futures:
        one.free_moves()
    best = min(
        (one for one in known if agrees(one.decisions, step.pinned)),
        key=lambda one: one.objective,
        default=None,
    )
    if best is not None and (outcome.is_dearer_than(best.objective) or outcome.message == UNCONFIRMED):
        again = step.solve(best.decisions, best.decisions, False)
        if np.isfinite(again.objective):
            status = outcome.status if outcome.status in ("optimal", "time_limit") else "feasible"
            bound = -np.inf if outcome.status == "infeasible" else min(outcome.lower_bound, again.objective)
            return replace(again, status=status, lower_bound=bound, gave_up=outcome.gave_up)
    return outcome


class _Search:
    def __init__(self, step: PlanningStep) -> None:
        self._step, self._futures = step, [one for one in step.futures if one is not None]
        self._years = [year for one in self._futures for year in one.years]
        self._relaxations, self._without_cuts = 0, -np.inf
        for year in self._years:
            year.begin()

    @property
    def _has_move_limits(self) -> bool:
        return any(one.moves.is_on for one in self._futures)

    @property
    def _has_cuts(self) -> bool:
        return any(len(year.rows().limits) for year in self._years)

    def run(self, start: pd.Series | None, deadline: Deadline) -> Outcome:
        step, rounds, bound = self._step, 0, -np.inf
        for number in range(1, _MOST_SOLVES + 1):
            outcome = step.solve(step.pinned, start, True)
            rounds += outcome.rounds
            if not np.isfinite(outcome.objective):
                if outcome.status not in ("infeasible", "failed") or not self._has_cuts:
                    return outcome
                if self._ease():
                    continue
                is_failure = outcome.status == "failed"
                return outcome if is_failure else _unmet(self._futures, "what may be built does not suffice")
            if number == 1 and not self._has_cuts:
                self._without_cuts = outcome.objective
            # Under move limits, a solve proves nothing of other plans.
            bound = min(bound, outcome.objective) if self._has_move_limits else outcome.lower_bound
            status = "feasible" if self._has_move_limits and outcome.status == "optimal" else outcome.status
            outcome = replace(outcome, status=status, lower_bound=bound, rounds=rounds)
            if self._is_confirmed(outcome):
                return outcome
            if deadline.left == 0 or number == _MOST_SOLVES:
                return replace(outcome, status="time_limit", message=UNCONFIRMED, gave_up=deadline.left > 0)
            if not (self._limit_moves() and any(one.has_new_rows for one in self._futures)):
                return _unmet(self._futures, "further builds do not lower the risk")
            start = outcome.decisions if step.takes_starts else None
        return outcome

    def _is_confirmed(self, outcome: Outcome) -> bool:
        """Every year of every future is tried, so that each learns from the plan."""
        each = zip(self._step.futures, self._step.parts(outcome.decisions), strict=True)
        plans, name = [(one, one.sizes(part)) for one, part in each if one is not None], self._step.name
        for one, sizes in plans:
            one.moves.note(sizes)
        is_dear = outcome.objective - self._without_cuts > _NEGLIGIBLE_COST * abs(outcome.objective)
        is_trained = not sum(one.count_untrained(sizes, name, is_dear) for one, sizes in plans)
        return is_trained and not sum(one.count_unconfirmed(sizes, name) for one, sizes in plans)

    def _ease(self) -> bool:
        """After a solve without a plan. Returns whether another is worth trying."""
        if sum(one.moves.lift_ceilings() for one in self._futures):
            return True
        self._relaxations += 1
        for year in self._years:
            year.relax()
        return self._relaxations <= _MOST_RELAXATIONS

    def _limit_moves(self) -> bool:
        """Ever more, while the risk does not fall. Returns False if it fell not even by adding alone."""
        stalls, moves = max(year.stalls for year in self._years), [one.moves for one in self._futures]
        if stalls >= _MOST_STALLS:
            if all(one.only_adds for one in moves):
                return False
            for one in moves:
                one.only_adds = True
        elif stalls < _STALLS_TO_NARROW or not sum(one.narrow() for one in moves):
            return True
        for year in self._years:
            year.reset_stalls()
        return True


def _unmet(futures: Sequence[FutureStandard], cause: str) -> Outcome:
    limits = " or ".join(dict.fromkeys(one.standard.text for one in futures))
    advice = "Offer more candidates, or ease the standard."
    message = f"No plan was found with an {limits} in every year, since {cause}. {advice}"
    return Outcome("infeasible", np.inf, np.inf, pd.Series(dtype=float), message=message)
