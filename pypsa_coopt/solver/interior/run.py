"""One solve of a linear program, from its start to its proven answer."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.contract import SMALLEST_GAP, Report, Round, Status, tolerance
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.interior import certificate
from pypsa_coopt.solver.interior.cleaning import plan_near, without_small_builds
from pypsa_coopt.solver.interior.iteration import Path, State
from pypsa_coopt.solver.interior.prepared import Prepared
from pypsa_coopt.solver.interior.presolve import InfeasibleError
from pypsa_coopt.solver.program import Answer
from pypsa_coopt.solver.tuning import Tuning

# Of the gap. The rest is left for cleaning the plan.
_AIM, _LEAST_COMPLEMENTARITY = 0.9, 0.3
# A bound or a cost that has grown this many times is checked for a proof that there is no optimum.
_RUNAWAY = 1e5
_MOST_ITERATIONS, _PATIENCE, _LEAST_PROGRESS = 600, 20, 0.9


class Run:
    def __init__(
        self, gap: float, known: np.ndarray | None, deadline: Deadline, report: Report, tuning: Tuning
    ) -> None:
        """`known` is a feasible plan, which is returned unless a cheaper one is found."""
        self._gap, self._known, self._deadline, self._report = max(gap, SMALLEST_GAP), known, deadline, report
        self._tuning = tuning
        self._cost = self._known_cost = np.inf
        """Of the plan that the path keeps, and of the known one."""
        self._states: list[State] = []
        self.iterations = 0

    @np.errstate(all="ignore")  # The point of an unbounded program overflows, which is noticed.
    def answer(
        self, prepared: Prepared, opened: Callable[[Prepared], AbstractContextManager[Path]]
    ) -> Answer:
        """One that is `failed` says why, and has the best plan and bound so far."""
        status: Status = "failed"
        cause = "rounding errors kept it from proving the gap"
        if self._known is not None:
            self._known_cost = dot(prepared.program.cost, self._known)
        with opened(prepared) as path:
            try:
                if (no_optimum := self._follow(prepared, path)) is not None:
                    return no_optimum
            except OutOfTimeError:
                status, cause = "time_limit", ""
            except BreakdownError as error:
                cause = str(error)
            answer, product = self._proven(prepared, path, status, cause), path.mean_product
        if answer.status != "optimal" or answer.values is self._known:
            return answer
        allowed = tolerance(self._gap, answer.lower_bound, self._states[-1].size)
        ceiling = min(answer.lower_bound + allowed, self._known_cost)
        for program in without_small_builds(prepared, self._states, allowed):
            with (
                suppress(BreakdownError, InfeasibleError, OutOfTimeError),
                opened(tighter := Prepared(program, prepared.snapshot, self._tuning)) as path,
            ):
                if (values := plan_near(answer, product, tighter, path, ceiling, self._deadline)) is not None:
                    cost = dot(program.cost, values)
                    bound = min(answer.lower_bound, cost)
                    return replace(answer, objective=cost, lower_bound=bound, values=values)
        return answer

    def _follow(self, prepared: Prepared, path: Path) -> Answer | None:
        """Goes on until the gap is closed. Returns an answer only if the program has no optimum.

        An `unbounded` one may also be infeasible.
        """
        program = prepared.program
        # On a small model a few more iterations cost nothing, and give prices to the last digits.
        aim = _AIM * (SMALLEST_GAP if len(program.cost) <= self._tuning.small_variables else self._gap)
        while True:
            state, cost = path.state, self._note(path)
            if np.isfinite(cost) and cost - path.bound <= tolerance(aim, cost, state.size):
                return None
            # On an infeasible program, the prices grow along a ray that proves it so.
            is_doubtful = np.isinf(cost) and path.bound > _RUNAWAY * state.size
            if is_doubtful and (
                refuted := certificate.refutation(program, prepared.duals(path.kept_prices(), 0.0))
            ):
                return refuted
            is_falling = np.isinf(path.bound) and state.cost < -_RUNAWAY * self._states[0].size
            if is_falling and certificate.is_endless_descent(program, prepared.values(*path.values())):
                return Answer("unbounded")
            if self._has_stalled():
                raise BreakdownError(f"it had stopped converging after {self.iterations} iterations")
            self._deadline.check()
            # Rounding can keep a point that is cheap enough from being quite feasible.
            allowed = tolerance(aim, state.cost, state.size)
            if max(abs(state.cost - path.bound), state.complementarity) <= allowed and not state.is_feasible:
                path.project()
            else:
                path.advance(_LEAST_COMPLEMENTARITY * allowed)
            self.iterations += 1

    def _note(self, path: Path) -> float:
        """Keeps and reports what is best so far. Returns its cost."""
        self._states.append(state := path.state)
        if state.is_feasible and state.cost < self._cost:
            path.keep_values()
            self._cost = state.cost
        path.keep_prices()
        cost, estimate = min(self._cost, self._known_cost), state.complementarity / max(abs(state.cost), 1e-9)
        self._report(Round(self.iterations, min(path.bound, cost), cost, estimated_gap=estimate))
        return cost

    def _has_stalled(self) -> bool:
        """Whether neither the products nor the violations have lately come below their earlier least."""
        if len(self._states) <= _PATIENCE:
            return False
        errors = np.array(
            [(one.complementarity, 0.0 if one.is_feasible else one.violation) for one in self._states]
        )
        gains = errors[-_PATIENCE:].min(axis=0) < _LEAST_PROGRESS * errors[:-_PATIENCE].min(axis=0)
        return not gains.any() or self.iterations >= _MOST_ITERATIONS

    def _proven(self, prepared: Prepared, path: Path, status: Status, cause: str) -> Answer:
        """Optimal if the certificate shows that, and otherwise with this status and message."""
        program = prepared.program
        values, cost, duals, bound = self._known, self._known_cost, None, -np.inf
        if self._cost < cost:
            if certificate.is_feasible(program, found := prepared.values(*path.values(kept=True))):
                values, cost = found, dot(program.cost, found)
            elif status == "failed":
                cause = "its plan did not pass the check in the model's own rows"
        if np.isfinite(path.bound):
            bound = min(certificate.dual_bound(program, duals := prepared.duals(path.kept_prices())), cost)
        if values is not None and cost - bound <= tolerance(
            self._gap, cost, dot(abs(program.cost), abs(values))
        ):
            return Answer("optimal", cost, bound, values, duals)
        return Answer(status, cost, bound, values, duals, cause)
