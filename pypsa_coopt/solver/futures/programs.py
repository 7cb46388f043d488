"""The futures' built models as one program, for the direct and the interior-point method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.errors import InputError
from pypsa_coopt.solver import highs
from pypsa_coopt.solver.arrays import dot, picker
from pypsa_coopt.solver.built import BuiltSolver, WholeSolver
from pypsa_coopt.solver.checkpoint import Origin, State
from pypsa_coopt.solver.contract import Outcome, Report, Solver, silence
from pypsa_coopt.solver.deadline import TimeLimit
from pypsa_coopt.solver.futures.stacking import LABELS_PER_FUTURE, Stacking, in_columns, stacked_program
from pypsa_coopt.solver.program import Answer, Labels, Program, has_special_constraints

# Of a row that adds up a future's cost.
_LARGEST_ENTRY = 1e3


class ProgramStack:
    """Each future has snapshots of its own. The criterion's columns and rows come last."""

    def __init__(self, members: Sequence[BuiltSolver], stacking: Stacking) -> None:
        self.members, criterion = members, stacking.criterion
        if any(has_special_constraints(one.model) for one in members):
            raise InputError(
                "A model with ordered sets, indicators or semi-continuous variables cannot be hedged."
            )
        variables, self._places = stacking.columns([one.labels.variables for one in members])
        weights = criterion.probabilities if criterion.is_expectation else criterion.least
        self.program, is_kept = stacked_program([one.program for one in members], self._places, weights)
        self._hessians = [one.model.matrices.Q if one.model.is_quadratic else None for one in members]
        self.hessian = self._expected_hessian(weights)
        self.labels = self._labels(variables, is_kept)
        if not criterion.is_expectation:
            if self.hessian is not None:
                raise InputError("With quadratic costs, only the expected cost can be minimized.")
            self._add_tail(stacking)

    def _expected_hessian(self, weights: np.ndarray) -> sparse.csc_matrix | None:
        parts = []
        for weight, places, hessian in zip(weights, self._places, self._hessians, strict=True):
            if hessian is not None:
                spread = picker(places, np.ones(len(places)), len(self.program.cost))
                parts.append(weight * (spread.T @ sparse.csr_array(hessian) @ spread))
        return sparse.csc_matrix(sum(parts)) if parts else None

    def _labels(self, variables: np.ndarray, is_kept: np.ndarray) -> Labels:
        snapshot, series = np.full((2, len(variables)), -1, dtype=np.int32)
        for places, own in zip(self._places, (one.labels for one in self.members), strict=True):
            snapshot[places] = np.where(own.operating, own.snapshot + snapshot.max(initial=-1) + 1, -1)
            series[places] = own.series + series.max(initial=-1) + 1
        rows = [one.labels.constraints.astype(np.int64) for one in self.members]
        constraints = np.concatenate([own + at * LABELS_PER_FUTURE for at, own in enumerate(rows)])
        return Labels(variables, constraints[is_kept], snapshot, series, None, 1.0)

    def _add_tail(self, stacking: Stacking) -> None:
        """cost(f) - offset(f) <= threshold + excess(f), as `Tail` has it"""
        tail, width = stacking.criterion.tail(np.zeros(len(self.members))), len(self.program.cost)
        rows = [sparse.csr_array(self.members[at].program.cost[None]) for at in tail.futures]
        costs = sparse.vstack(
            [in_columns(row, self._places[at], width) for at, row in zip(tail.futures, rows, strict=True)],
            "csr",
        )
        unit = highs.power_of_two(np.abs(costs.data).max(initial=1.0) / _LARGEST_ENTRY)
        own = tail.program(unit)
        lower = np.r_[-np.inf, np.zeros(len(tail.futures))]
        limits = -stacking.criterion.offsets[tail.futures] / unit
        self.program = self.program.extended(
            replace(own, cost=own.cost * unit, lower=lower, row_lower=limits), -costs / unit
        )
        added, none = len(self.members) * LABELS_PER_FUTURE + np.arange(len(lower)), np.full(len(lower), -1)
        self.labels = replace(
            self.labels,
            variables=np.r_[self.labels.variables, added],
            constraints=np.r_[self.labels.constraints, added[1:]],
            snapshot=np.r_[self.labels.snapshot, none].astype(np.int32),
            series=np.r_[self.labels.series, none],
        )

    def held(self, decisions: np.ndarray, values: np.ndarray) -> Program:
        """With the decisions at these places among all decisions pinned."""
        return self.program.held(np.flatnonzero(~self.labels.operating)[decisions], values)

    def hand_out(self, answer: Answer) -> tuple[float, ...]:
        """Give each future's solver its part of the values. Returns what each part costs."""
        assert answer.values is not None
        costs = []
        for member, places, hessian in zip(self.members, self._places, self._hessians, strict=True):
            values = answer.values[places]
            costs.append(
                dot(member.program.cost + (0.0 if hessian is None else hessian @ values / 2), values)
            )
            member.adopt_answer(Answer("optimal", costs[-1], values=values))
        return tuple(costs)


class StackedSolver(Solver):
    """Solves the stack whole, by either method."""

    def __init__(self, stack: ProgramStack, inner: WholeSolver) -> None:
        self._stack, self._inner, self.timings = stack, inner, inner.timings

    def solve(
        self,
        pinned: pd.Series | None = None,
        *,
        gap: float,
        time_limit: TimeLimit = None,
        progress: Report = silence,
        start: pd.Series | None = None,
    ) -> Outcome:
        outcome = self._inner.solve(pinned, gap=gap, time_limit=time_limit, progress=progress)
        if (answer := self._inner.answer) is None or answer.values is None:
            return outcome
        is_decision = outcome.decisions.index < len(self._stack.members) * LABELS_PER_FUTURE
        return replace(outcome, decisions=outcome.decisions[is_decision], costs=self._stack.hand_out(answer))

    def part(self, future: int) -> Solver:
        return self._stack.members[future]

    def write_solution(self) -> None:
        for member in self._stack.members:
            member.write_solution()

    def state(self) -> State:
        return self._inner.state()

    def restore(self, state: State, origin: Origin = "same") -> None:
        self._inner.restore(state, origin)

    def close(self) -> None:
        self._inner.close()
