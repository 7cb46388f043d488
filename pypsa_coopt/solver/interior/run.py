"""One solve of a linear program, from its start to its proven answer."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.contract import Round, Status
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.interior import certificate
from pypsa_coopt.solver.interior.iteration import Path, State
from pypsa_coopt.solver.interior.prepared import Prepared
from pypsa_coopt.solver.program import Answer

SMALLEST_GAP = 1e-9
# Sums of costs cannot be trusted beyond this share of their terms' size.
_PRECISION = 1e-11
# On a small model a few more iterations cost nothing, and give prices to the last digits.
_SMALL_COLUMNS = 20_000
# Of the gap. The rest is left for cleaning the plan.
_AIM, _LEAST_COMPLEMENTARITY = 0.9, 0.3
_MOST_ITERATIONS, _PATIENCE, _LEAST_PROGRESS = 600, 20, 0.9
_CLEANING_ITERATIONS, _SMALL_BUILD, _LOOK_BACK = 12, 0.01, 30.0


def tolerance(gap: float, cost: float, size: float = 0.0) -> float:
    """The gap in money. `size` is the sum of the sizes of the cost's terms."""
    return max(gap * abs(cost), _PRECISION * size, 1e-9)


class Run:
    def __init__(
        self,
        prepared: Prepared,
        path: Path,
        gap: float,
        known: np.ndarray | None,
        report: Callable[[Round], None],
    ) -> None:
        """`known` is a feasible plan, which is returned unless a cheaper one is found."""
        self._prepared, self._path, self._report = prepared, path, report
        self._gap, self._known = max(gap, SMALLEST_GAP), known
        self._known_cost = np.inf if known is None else dot(prepared.program.cost, known)
        self._cost = np.inf
        """Of the plan that the path keeps."""
        self._history: list[tuple[State, np.ndarray]] = []
        self.iterations = 0

    @np.errstate(all="ignore")  # The point of an unbounded program overflows, which is noticed.
    def answer(self, deadline: Deadline) -> Answer:
        """One that is `failed` says why, and has the best plan and bound so far."""
        status: Status = "failed"
        cause = "rounding errors kept it from proving the gap"
        try:
            if (refuted := self._follow(deadline)) is not None:
                return refuted
        except OutOfTimeError:
            status, cause = "time_limit", ""
        except BreakdownError as error:
            cause = str(error)
        if self._is_within(self._gap) and self._cost < self._known_cost:
            with suppress(BreakdownError, OutOfTimeError):
                self._clean(deadline)
        return self._proven(status, cause)

    def _follow(self, deadline: Deadline) -> Answer | None:
        """Goes on until the gap is closed. Returns an answer only if the program is proven infeasible."""
        path, is_small = self._path, len(self._prepared.program.cost) <= _SMALL_COLUMNS
        aim = _AIM * (SMALLEST_GAP if is_small else self._gap)
        while True:
            state = self._note()
            if self._is_within(aim):
                return None
            is_doubtful = (
                not state.is_feasible and path.bound > state.cost + state.size + state.complementarity
            )
            if is_doubtful and self._known is None and (refuted := self._refuted()) is not None:
                return refuted
            if self._has_stalled():
                raise BreakdownError(f"it had stopped converging after {self.iterations} iterations")
            deadline.check()
            path.advance(_LEAST_COMPLEMENTARITY * tolerance(aim, state.cost, state.size))
            self.iterations += 1

    def _note(self) -> State:
        state = self._path.state
        if state.is_feasible and state.cost < self._cost:
            self._path.keep_values()
            self._cost = state.cost
        self._path.keep_prices()
        self._history.append((state, self._path.investments))
        cost = min(self._cost, self._known_cost)
        estimate = state.complementarity / max(abs(state.cost), 1e-9)
        self._report(Round(self.iterations, min(self._path.bound, cost), cost, 0.0, estimated_gap=estimate))
        return state

    def _is_within(self, gap: float) -> bool:
        cost = min(self._cost, self._known_cost)
        return bool(
            np.isfinite(cost) and cost - self._path.bound <= tolerance(gap, cost, self._path.state.size)
        )

    def _has_stalled(self) -> bool:
        """Whether neither the products nor the violations have lately come below their earlier least."""
        if len(self._history) <= _PATIENCE:
            return False
        errors = np.array(
            [(one.complementarity, 0.0 if one.is_feasible else one.violation) for one, _ in self._history]
        )
        gains = errors[-_PATIENCE:].min(axis=0) < _LEAST_PROGRESS * errors[:-_PATIENCE].min(axis=0)
        return not gains.any() or self.iterations >= _MOST_ITERATIONS

    def _refuted(self) -> Answer | None:
        """On an infeasible program, the prices grow along a ray that proves it so."""
        return certificate.refutation(self._prepared.program, self._prepared.duals(self._path.kept()[2], 0.0))

    def _clean(self, deadline: Deadline) -> None:
        """Holds at their bounds the investments that are only on their way there, and dispatches the rest.

        Such a distance falls in step with the products (El-Bakry, Tapia and Zhang 1994).
        """
        path, form, (state, built) = self._path, self._prepared.form, self._history[-1]
        older = [one for one in self._history if one[0].complementarity >= _LOOK_BACK * state.complementarity]
        earlier, earlier_built = older[-1] if older else self._history[0]
        lower, upper = form.investment_bounds
        nearest = np.where(built - lower <= upper - built, lower, upper)
        chosen = np.flatnonzero(np.isfinite(nearest))
        now, then = (np.abs(one - nearest)[chosen] for one in (built, earlier_built))
        is_falling = now**2 * earlier.complementarity <= then**2 * state.complementarity
        allowed = tolerance(self._gap, self._cost, state.size)
        chosen = chosen[
            (is_falling | (now <= _SMALL_BUILD)) & (now * np.abs(form.investment_cost[chosen]) <= allowed)
        ]
        if not len(chosen):
            return
        path.hold(chosen, nearest[chosen])
        for _ in range(_CLEANING_ITERATIONS):
            if path.state.is_feasible and path.state.cost <= min(
                self._path.bound + allowed, self._known_cost
            ):
                path.keep_values()
                return
            deadline.check()
            path.advance(min(_LEAST_COMPLEMENTARITY * allowed, state.complementarity))
            self.iterations += 1

    def _proven(self, status: Status, cause: str) -> Answer:
        """Optimal if the certificate shows that, and otherwise with this status and message."""
        prepared, program, (columns, investments, prices) = (
            self._prepared,
            self._prepared.program,
            self._path.kept(),
        )
        values, cost, duals, bound = self._known, self._known_cost, None, -np.inf
        if self._cost < cost:
            if certificate.is_feasible(program, found := prepared.values(columns, investments)):
                values, cost = found, dot(program.cost, found)
            elif status == "failed":
                cause = "its plan did not pass the check in the model's own rows"
        if np.isfinite(self._path.bound):
            bound = min(certificate.dual_bound(program, duals := prepared.duals(prices)), cost)
        if values is not None and cost - bound <= tolerance(
            self._gap, cost, dot(abs(program.cost), abs(values))
        ):
            return Answer("optimal", cost, bound, values, duals)
        return Answer(status, cost, bound, values, duals, cause)
