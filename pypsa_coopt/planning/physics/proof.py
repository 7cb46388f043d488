"""A bound on the cost of real circuits under outages, and for whole circuits a proof of the optimum.

The relaxation has the limits that earlier plans met. With whole circuits it is exact at those plans, so
each round either proves the best plan, or finds another plan and the limits that rule it out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from pypsa_coopt.errors import InputError
from pypsa_coopt.model.outages.limits import Found, Limit
from pypsa_coopt.planning.physics.held import HeldSolver
from pypsa_coopt.solver.contract import Outcome, Report, tolerance
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.stream.layout import NotStreamableError

# Each round asks for this share of the gap that is left, since an early round lacks limits anyway.
_NARROWING, _FIRST_GAP = 0.1, 1e-2
_MOST_ROUNDS = 200
# Of the time that is left. The rest is for costing the plan that a round finds.
_ROUND_SHARE = 0.9


class Reporter(Protocol):
    rounds: int
    bound: float

    @property
    def of_relaxed(self) -> Report: ...


class Proof:
    """Of one solve."""

    def __init__(self, held: HeldSolver) -> None:
        self._held = held
        self._found: list[dict[tuple[int, bytes], dict[Limit, None]]] = [{} for _ in held.futures]
        self.is_cut_short = False

    @property
    def _count(self) -> int:
        return sum(len(limits) for found in self._found for limits in found.values())

    def learn(self, is_dispatched: bool) -> None:
        """From the last solve with held circuits."""
        for future, found in zip(self._held.futures, self._found, strict=True):
            keys = {
                year: (year, own.to_numpy(dtype=float).tobytes()) for year, own in future.circuits.items()
            }
            near = list(future.separator.near)
            # Those that nearly bind are mostly enough. If a plan comes again, they were not.
            is_repeated = all(limit in found.get(keys[limit.year], ()) for limit in near)
            for limit in near if is_dispatched and not is_repeated else future.imposed:
                found.setdefault(keys[limit.year], {})[limit] = None

    def steering_bound(self, pinned: pd.Series, gap: float, deadline: Deadline, report: Reporter) -> None:
        """For any circuits, from the limits that the search expects."""
        found = [
            [Found(limit.year, np.zeros(0), [limit]) for limit in future.separator.limits]
            for future in self._held.futures
        ]
        if any(found):
            self._solve(found, False, False, pinned, gap, deadline, report)

    def close_gap(
        self,
        best: Outcome,
        costed: Callable[[pd.Series], Outcome],
        pinned: pd.Series,
        gap: float,
        deadline: Deadline,
        report: Reporter,
    ) -> Outcome:
        """Returns the best plan, with `report.bound` raised. `costed` solves with circuits held, and has it `learn`."""
        is_patient = bool(np.isfinite(deadline.left))
        for number in range(_MOST_ROUNDS):
            left = (
                (best.objective - report.bound) / max(abs(best.objective), 1e-9)
                if best.decisions.size
                else 1.0
            )
            if best.decisions.size and best.objective - report.bound <= tolerance(gap, best.objective):
                break
            found = [
                [Found(year, np.frombuffer(key), list(own)) for (year, key), own in one.items()]
                for one in self._found
            ]
            asked = gap if number == 0 else max(gap / 2, min(_NARROWING * left, _FIRST_GAP))
            relaxed = self._solve(
                found,
                True,
                number > 0,
                pinned,
                asked,
                deadline.share(_ROUND_SHARE),
                report,
                best.decisions,
                is_patient,
            )
            if relaxed is None or relaxed.status == "infeasible":
                return best if relaxed is None or best.decisions.size else relaxed
            if number == 0:  # Fractions of circuits give a bound soon, but no plan.
                continue
            is_new = False
            if relaxed.decisions.size and relaxed.objective < best.objective - tolerance(
                gap / 4, relaxed.objective
            ):
                known, plan = self._count, costed(relaxed.decisions)
                is_new = self._count > known or plan.objective < best.objective
                best = min(best, plan, key=lambda one: one.objective)
            if relaxed.status != "optimal" or not (is_new or asked > gap / 2):
                break
        return best

    def _solve(
        self,
        found: Sequence[Sequence[Found]],
        is_exact: bool,
        is_whole: bool,
        pinned: pd.Series,
        gap: float,
        deadline: Deadline,
        report: Reporter,
        start: pd.Series | None = None,
        is_patient: bool = False,
    ) -> Outcome | None:
        """None if the model has no such relaxation, as when nothing limits the angle across a corridor."""
        if deadline.left == 0:
            self.is_cut_short = True
            return None
        try:
            solvers = [
                future.models.relaxation(own, is_exact, is_whole, is_patient)
                for future, own in zip(self._held.futures, found, strict=True)
            ]
        except (InputError, NotStreamableError):
            return None
        with closing(self._held.join(solvers)) as solver:
            near = start if is_whole and start is not None and start.size else None
            outcome = solver.solve(
                pinned, gap=gap, time_limit=deadline, progress=report.of_relaxed, start=near
            )
        self.is_cut_short |= outcome.is_cut_short
        report.rounds += outcome.rounds
        if outcome.status in ("optimal", "time_limit"):
            report.bound = max(report.bound, outcome.lower_bound)
        return replace(outcome, conflict=())
