"""Making a program smaller in steps, each of which can be undone for both values and duals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import dot, entry_rows, largest_in_rows, reduce_rows
from pypsa_coopt.solver.decomposition.presolve import RowBounds, row_bounds
from pypsa_coopt.solver.program import Program

FEASIBILITY = 1e-7
"""The violation that counts as none, in a row whose largest coefficient is 1."""
_MOST_ROUNDS = 8
# A free column costs precision, so it goes even where its entries become this many times as many.
_SMALLEST_PIVOT, _MOST_FILL = 1e-3, 5
# What the free size of a plant that never runs can seem to need.
_NO_NEED, _SPARE = 3 * FEASIBILITY, 1e-7


class InfeasibleError(Exception):
    """No point meets the program's rows."""

    def __init__(self, ray: np.ndarray) -> None:
        """`ray` weighs the rows so that they contradict each other, or the columns' bounds."""
        self.ray = ray


@dataclass(frozen=True)
class PresolveStep:
    """Keeps some rows and columns of a program. The other columns are fixed, and the other rows idle."""

    outer: Program
    rows: np.ndarray
    columns: np.ndarray
    fixed: np.ndarray
    """The values of the columns that are left out, and 0 for the rest."""

    def values(self, inner: np.ndarray) -> np.ndarray:
        values = self.fixed.copy()
        values[self.columns] = inner
        return values

    def duals(self, inner: np.ndarray, cost_weight: float) -> np.ndarray:
        duals = np.zeros(len(self.rows))
        duals[self.rows] = inner
        return duals


@dataclass(frozen=True)
class RowsAsBounds(PresolveStep):
    """A row that became a bound takes the reduced cost that presses on it."""

    sources: tuple[sparse.csr_array, sparse.csr_array]
    bounded: np.ndarray | slice
    """The columns that the sources are about."""

    def duals(self, inner: np.ndarray, cost_weight: float) -> np.ndarray:
        duals = super().duals(inner, cost_weight)
        reduced = (cost_weight * self.outer.cost - duals @ self.outer.matrix)[self.bounded]
        lower, upper = self.sources
        return np.asarray(duals + np.maximum(reduced, 0.0) @ lower + np.minimum(reduced, 0.0) @ upper)


@dataclass(frozen=True)
class FreeSizes(PresolveStep):
    """Investments that cost nothing and only ease rows. They end as small as those rows allow."""

    def values(self, inner: np.ndarray) -> np.ndarray:
        program, values = self.outer, super().values(inner)
        sizes = np.flatnonzero(~self.columns)
        entries, over = program.matrix[:, sizes].tocsc(), program.matrix @ values - program.limit
        # Those without an upper bound come first, as their rows are not yet met.
        for number in np.argsort(np.isfinite(program.upper[sizes]), kind="stable"):
            own, column = slice(*entries.indptr[number : number + 2]), sizes[number]
            rows, coefficients = entries.indices[own], entries.data[own]
            need = values[column] + (-over[rows] / coefficients).max(initial=-np.inf)
            least = program.lower[column] if np.isfinite(program.lower[column]) else min(need, 0.0)
            # A later solve with this size held needs some room.
            size = need + _SPARE * abs(need) if need > least + _NO_NEED else least
            size = min(size if np.isfinite(size) else 0.0, program.upper[column])
            over[rows] += coefficients * (size - values[column])
            values[column] = size
        return values


@dataclass(frozen=True)
class Substitution(PresolveStep):
    """Free columns, such as the flow of a store, that an equation gives in terms of others."""

    pivot_rows: np.ndarray
    pivots: np.ndarray
    """Both are in the order of the columns that are left out."""

    def values(self, inner: np.ndarray) -> np.ndarray:
        values, rows = super().values(inner), self.outer.rows(self.pivot_rows)
        values[~self.columns] = (rows.limit - rows.matrix @ values) / self.pivots
        return values

    def duals(self, inner: np.ndarray, cost_weight: float) -> np.ndarray:
        duals = super().duals(inner, cost_weight)
        duals[self.pivot_rows] = (cost_weight * self.outer.cost - duals @ self.outer.matrix)[
            ~self.columns
        ] / self.pivots
        return duals


class Presolved:
    """A column's bounds are `program.lower + slopes[0] * x` and `program.upper + slopes[1] * x`.

    Here `x` is the column that `investment` names, if it is not -1.
    """

    def __init__(self, program: Program, snapshot: np.ndarray) -> None:
        """Raises `InfeasibleError` where that is plain to see."""
        self.program, self.snapshot, self.constant = program, snapshot, 0.0
        self._steps: list[PresolveStep] = []
        for _ in range(_MOST_ROUNDS):
            if not (self._fix_and_bound() or self._drop_free_sizes()):
                break
        self._bound_by_investments()
        self._substitute()

    def values(self, values: np.ndarray) -> np.ndarray:
        for step in reversed(self._steps):
            values = step.values(values)
        return values

    def duals(self, duals: np.ndarray, cost_weight: float = 1.0) -> np.ndarray:
        """One of the wrong sign proves nothing, and counts as 0. A ray's costs weigh nothing."""
        lowest, highest = np.isinf(self.program.row_upper), np.isinf(self.program.row_lower)
        duals = np.clip(duals, np.where(lowest, 0.0, -np.inf), np.where(highest, 0.0, np.inf))
        for step in reversed(self._steps):
            duals = step.duals(duals, cost_weight)
        return duals

    def kept_columns(self, vector: np.ndarray) -> np.ndarray:
        for step in self._steps:
            vector = vector[step.columns]
        return vector

    def kept_rows(self, vector: np.ndarray) -> np.ndarray:
        for step in self._steps:
            vector = vector[step.rows]
        return vector

    def _take(self, step: PresolveStep, program: Program) -> None:
        """`program` has the step's new bounds and entries, and still all its rows and columns."""
        self._steps.append(step)
        self.constant += dot(program.cost, step.fixed)
        program = program.rows(step.rows)
        self.program = program if step.columns.all() else program.around(step.fixed, step.columns)
        self.snapshot = self.snapshot[step.columns]

    def _fix_and_bound(self) -> bool:
        """Rows on one column become bounds, and columns whose bounds meet are fixed."""
        program = self.program
        is_empty, found = np.diff(program.matrix.indptr) == 0, row_bounds(program)
        self._refuse_crossings(np.flatnonzero(is_empty), found)
        is_fixed, rows = found.upper - found.lower <= FEASIBILITY / 100, found.is_left & ~is_empty
        if rows.all() and not is_fixed.any():
            return False
        fixed = np.where(is_fixed, np.clip(found.lower, program.lower, program.upper), 0.0)
        step = RowsAsBounds(program, rows, ~is_fixed, fixed, found.sources, slice(None))
        self._take(step, replace(program, lower=found.lower, upper=found.upper))
        return True

    def _refuse_crossings(self, empty_rows: np.ndarray, found: RowBounds) -> None:
        program, ray = self.program, np.zeros(len(found.is_left))
        missed = np.clip(0.0, program.row_lower[empty_rows], program.row_upper[empty_rows])
        if (broken := np.abs(missed) > FEASIBILITY).any():
            ray[empty_rows[broken.argmax()]] = np.sign(missed[broken.argmax()])
        elif (crossed := _crosses(found.lower, found.upper)).any():
            ray = (found.sources[0] - found.sources[1])[[crossed.argmax()]].toarray()[0]
        else:
            return
        raise InfeasibleError(self.duals(ray, 0.0))

    def _drop_free_sizes(self) -> bool:
        program = self.program
        is_free = (self.snapshot < 0) & (program.cost == 0)
        if not is_free.any():
            return False
        entries = np.flatnonzero(is_free[program.matrix.indices])
        row, column = entry_rows(program.matrix)[entries], program.matrix.indices[entries]
        opposed = np.where(program.matrix.data[entries] > 0, program.row_upper[row], program.row_lower[row])
        is_free[column[np.isfinite(opposed)]] = False
        if not is_free.any():
            return False
        is_endless, rows = is_free & np.isinf(program.upper), np.ones(len(program.row_lower), dtype=bool)
        rows[row[is_endless[column]]] = False
        fixed = np.where(is_free & ~is_endless, program.upper, 0.0)
        self._take(FreeSizes(program, rows, ~is_free, fixed), program)
        return True

    def _bound_by_investments(self) -> None:
        """A row on one operating column and one investment is a bound. A column has only one investment."""
        program, operating = self.program, self.snapshot >= 0
        matrix, count = program.matrix, len(operating)
        pairs = np.flatnonzero((np.diff(matrix.indptr) == 2) & (program.row_lower < program.row_upper))
        one, other = (matrix.indices[matrix.indptr[pairs] + offset] for offset in (0, 1))
        column, investment = np.where(operating[one], one, other), np.where(operating[one], other, one)
        is_limit = operating[one] != operating[other]
        self.investment = np.full(count, -1)
        self.investment[column[is_limit][::-1]] = investment[is_limit][::-1]
        eligible = np.zeros(len(program.row_lower), dtype=bool)
        eligible[pairs] = is_limit & (self.investment[column] == investment)
        own, coupling = program.columns(operating), matrix[:, ~operating]
        found, falls = row_bounds(own, eligible, coupling), -coupling.sum(axis=1)
        # Bounds that an investment can cross also limit it, which their reduced cost alone would not show.
        spread, may_cross = (found.sources[1] - found.sources[0]) @ falls, np.zeros(count, dtype=bool)
        ends = np.where(
            spread > 0, *(side[self.investment[operating]] for side in (program.lower, program.upper))
        )
        may_cross[operating] = found.lower - found.upper > spread * np.where(spread == 0, 0.0, ends)
        if may_cross.any():
            eligible[pairs] &= ~may_cross[column]
            found = row_bounds(own, eligible, coupling)
        bounds, self.slopes = np.array([program.lower, program.upper]), np.zeros((2, count))
        bounds[:, operating] = found.lower, found.upper
        self.slopes[:, operating] = [source @ falls for source in found.sources]
        self.investment[~self.slopes.any(axis=0)] = -1
        everything, nothing = np.ones(count, dtype=bool), np.zeros(count)
        step = RowsAsBounds(program, found.is_left, everything, nothing, found.sources, operating)
        self._take(step, replace(program, lower=bounds[0], upper=bounds[1]))

    def _substitute(self) -> None:
        """Each pivot is in an equation with no other free column, so that all can be taken at once."""
        program, matrix = self.program, self.program.matrix
        is_free = (self.snapshot >= 0) & np.isinf(program.lower) & np.isinf(program.upper)
        holds_free = is_free[matrix.indices]
        is_eligible = reduce_rows(np.add, matrix, 1 * holds_free, 0) == 1
        is_eligible &= program.row_lower == program.row_upper
        entries = np.flatnonzero(holds_free & np.repeat(is_eligible, np.diff(matrix.indptr)))
        row, column, pivot = entry_rows(matrix)[entries], matrix.indices[entries], matrix.data[entries]
        across, down = np.diff(matrix.indptr)[row] - 1, np.bincount(matrix.indices)[column] - 1
        is_good = across * down <= _MOST_FILL * (across + down)
        is_good &= np.abs(pivot) >= _SMALLEST_PIVOT * largest_in_rows(matrix)[row]
        order = np.flatnonzero(is_good)[np.lexsort((across[is_good], column[is_good]))]
        chosen = order[np.diff(column[order], prepend=-1) > 0]
        if not len(chosen):
            return
        row, column, pivot = row[chosen], column[chosen], pivot[chosen]
        rows, columns = np.ones(len(is_eligible), dtype=bool), np.ones(len(is_free), dtype=bool)
        rows[row] = columns[column] = False
        multiples, priced = matrix[:, column] @ sparse.diags_array(1 / pivot), program.cost[column] / pivot
        limits, equations = program.row_lower[row], matrix[row]
        self.constant += dot(priced, limits)
        substituted = replace(
            program,
            cost=program.cost - priced @ equations,
            matrix=sparse.csr_array(matrix - multiples @ equations),
            row_lower=program.row_lower - multiples @ limits,
            row_upper=program.row_upper - multiples @ limits,
        )
        self._take(Substitution(program, rows, columns, np.zeros(len(columns)), row, pivot), substituted)
        self.slopes, moved = self.slopes[:, columns], self.investment[columns]
        self.investment = np.where(moved < 0, -1, np.cumsum(columns)[moved] - 1)


def _crosses(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.asarray(lower - upper > FEASIBILITY * (1 + 1e-3 * np.minimum(np.abs(lower), np.abs(upper))))
