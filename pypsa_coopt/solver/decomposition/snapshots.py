"""Decomposing a model that is built with all its snapshots, and putting its solution together again."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pypsa_coopt.solver.arrays import reduce_rows
from pypsa_coopt.solver.decomposition.parametric import NO_PARAMETERS, ParametricProgram
from pypsa_coopt.solver.decomposition.partition import Partition
from pypsa_coopt.solver.decomposition.presolve import Presolve, Ranges, without_singleton_rows
from pypsa_coopt.solver.decomposition.problem import decompose
from pypsa_coopt.solver.decomposition.subproblem import Subproblem
from pypsa_coopt.solver.program import Labels, Program
from pypsa_coopt.solver.tuning import Tuning


class BuiltModel:
    """All subproblems are presolved at once, as one block-diagonal program, which is then sliced."""

    def __init__(self, program: Program, labels: Labels, parts: Partition, tuning: Tuning) -> None:
        self.row_subproblem = reduce_rows(
            np.maximum, program.matrix, parts.subproblem[program.matrix.indices], -1
        )
        """-1 for the master's rows, the linking ones included."""
        self.row_subproblem[parts.linking] = -1
        matters, self._decisions = np.isfinite(program.limit), np.flatnonzero(parts.subproblem < 0)
        self._yearly_rows = np.flatnonzero(matters & (self.row_subproblem < 0))
        self._rows = _in_order(np.where(matters, self.row_subproblem, -1))
        self._columns = _in_order(parts.subproblem)

        own, linked = program.rows(self._rows), program.rows(self._yearly_rows)
        yearly = linked.columns(self._decisions)
        bounds = without_singleton_rows(yearly, ~np.isin(self._yearly_rows, parts.linking))[0]
        operation = ParametricProgram.of(
            own.columns(self._columns), own.matrix[:, self._decisions], linked.matrix[:, self._columns]
        )
        ranges = Ranges(NO_PARAMETERS, bounds.lower, bounds.upper)
        self._presolve = presolve = Presolve(operation, ranges, parts.subproblem[self._columns])

        whole, numbers, subproblems = presolve.program, np.arange(parts.count + 1), []
        rows, columns = self._rows[presolve.rows], self._columns[presolve.columns]
        starts = (
            np.searchsorted(self.row_subproblem[rows], numbers),
            np.searchsorted(parts.subproblem[columns], numbers),
        )
        self._places = list[np.ndarray]()
        """Of each subproblem's stacked limits among those of all."""
        for (top, bottom), (left, right) in zip(*map(pairwise, starts), strict=True):
            r, c = slice(top, bottom), slice(left, right)
            self._places.append(np.r_[r, len(rows) + np.r_[c], len(rows) + len(columns) + np.r_[c]])
            terms = whole.costs.select(np.r_[c]), whole.limits.select(self._places[-1])
            part = ParametricProgram(whole.matrix[r, c], whole.at_least[r], whole.at_most[r], *terms)
            subproblem = Subproblem(
                part.normalized(NO_PARAMETERS),
                by_kernel=len(self._columns) >= tuning.kernel_variables
                and bottom - top <= tuning.kernel_rows,
                constraints=labels.constraints[rows[r]],
                variables=labels.variables[columns[c]],
            )
            subproblems.append(subproblem)
        del presolve.program
        self.problem = decompose(yearly, labels.variables[self._decisions], subproblems)

    def values(self, plan: np.ndarray, dispatch: Sequence[np.ndarray]) -> np.ndarray:
        """Of the model's columns, from those of each subproblem."""
        values, spread = np.empty(len(self._decisions) + len(self._columns)), np.arange(len(self._columns))
        values[self._decisions] = decisions = plan[: len(self._decisions)]
        reduced = np.concatenate([np.zeros(0), *dispatch])[None]
        values[self._columns] = self._presolve.values(spread, decisions)(reduced, NO_PARAMETERS)[0]
        return values

    def duals(self, yearly: np.ndarray, multipliers: Sequence[np.ndarray]) -> np.ndarray:
        """Of the model's rows, from the master's duals and each subproblem's multipliers."""
        stacked, duals = np.zeros(self._presolve.stacking.shape[0]), np.zeros(len(self.row_subproblem))
        for places, own in zip(self._places, multipliers, strict=True):
            stacked[places] = own
        duals[self._rows] = (stacked @ self._presolve.stacking)[: len(self._rows)]
        duals[self._yearly_rows] = yearly
        return duals


def _in_order(subproblem: np.ndarray) -> np.ndarray:
    """The places that belong to a subproblem, one subproblem after the other."""
    places = np.flatnonzero(subproblem >= 0)
    return places[np.argsort(subproblem[places], kind="stable")]
