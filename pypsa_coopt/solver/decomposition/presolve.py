"""Presolve: singleton rows become bounds, and duplicate columns are merged.

Both reductions are those of Andersen and Andersen (1995). Here each must hold in every hour and for every
plan, so it rests on the ranges of the parameters and of the master's variables.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import first_of_each, largest_in_rows, mix, picker, row_hashes, scale_rows
from pypsa_coopt.solver.decomposition.parametric import NO_PARAMETERS, NONE, ParametricProgram
from pypsa_coopt.solver.program import Program


class Ranges(NamedTuple):
    """Rows that span the parameters of every hour, and the bounds on the master's variables."""

    parameters: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Presolve:
    """`program` is the smaller one. Its limits are `stacking @ limits` of the original."""

    def __init__(self, original: ParametricProgram, ranges: Ranges, group: np.ndarray | int = 0) -> None:
        """Only columns of the same `group` are merged."""
        self._limits, (height, width) = original.limits, original.matrix.shape
        self.rows, lower, upper = _bounds_from_rows(original, ranges, np.ones(height, dtype=bool))
        row_scale = 1 / largest_in_rows(original.matrix[self.rows])
        matrix, self._bounds = scale_rows(original.matrix[self.rows], row_scale), (lower, upper)

        # A sum of bounds would hide that one member's bounds cross, so only those that never do are merged.
        is_finite = np.isfinite(lower @ self._limits.infinite) & np.isfinite(upper @ self._limits.infinite)
        narrowest = self._limits.combined(scale_rows(upper - lower, is_finite * 1.0)).range(*ranges)[0]
        columns = sparse.hstack([matrix.T.tocsr(), original.costs.coefficients], format="csr")
        self.merged, self.columns, self._factor = _duplicates(columns, group, is_finite & (narrowest >= 0))
        up, down = (
            picker(np.where(members, self.merged, -1), self._factor, len(self.columns)).T
            for members in (self._factor > 0, self._factor < 0)
        )
        parts = picker(self.rows, row_scale, height + 2 * width), up @ lower + down @ upper
        self.stacking = sparse.vstack([*parts, up @ upper + down @ lower], format="csr")
        self.program = ParametricProgram(
            matrix[:, self.columns],
            original.at_least[self.rows],
            original.at_most[self.rows],
            original.costs.select(self.columns),
            self._limits.combined(self.stacking),
        )

    def values(self, chosen: np.ndarray, plan: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Gives these original columns' values by hour, from the smaller program's and the parameters.

        The members of a merged column all run at the same fraction of their ranges.
        """
        shared = np.flatnonzero(np.bincount(self.merged)[self.merged[chosen]] > 1)
        members = chosen[shared]
        sums, sum_of = np.unique(self.merged[members], return_inverse=True)
        merged = [self.stacking[len(self.rows) + skip + sums] for skip in (0, len(self.columns))]
        bounds = self._limits.combined(sparse.vstack([*(side[members] for side in self._bounds), *merged]))

        def values(reduced: np.ndarray, parameters: np.ndarray) -> np.ndarray:
            found = reduced[:, self.merged[chosen]]
            own, summed = np.hsplit(bounds.at(parameters, plan), [2 * len(members)])
            lower, upper = np.split(own, 2, axis=1)
            least, most = (side[:, sum_of] for side in np.split(summed, 2, axis=1))
            share = np.divide(
                found[:, shared] - least, most - least, np.zeros_like(least), where=most > least
            )
            share = np.where(self._factor[members] > 0, share, 1 - share).clip(0.0, 1.0)
            found[:, shared] = lower + share * (upper - lower)
            return found

        return values


class RowBounds(NamedTuple):
    is_left: np.ndarray
    """For each row, whether it still matters."""
    lower: np.ndarray
    upper: np.ndarray
    sources: tuple[sparse.csr_array, sparse.csr_array]
    """Each side is its source times the rows' limits. A column that keeps its own bound has no entry."""


def row_bounds(
    program: Program, eligible: np.ndarray | bool = True, coupling: sparse.csr_array | None = None
) -> RowBounds:
    """From the `eligible` singleton rows. If rows also hold `coupling @ x`, the bounds are those at x = 0."""
    parametric, matters = ParametricProgram.of(program, coupling), np.isfinite(program.limit)
    free, is_left = np.full(0 if coupling is None else coupling.shape[1], np.inf), np.zeros_like(matters)
    rows, lower, upper = _bounds_from_rows(parametric, Ranges(NO_PARAMETERS, -free, free), eligible & matters)
    is_left[rows], limits = matters[rows], np.concatenate([program.limit, program.lower, program.upper])
    return RowBounds(
        is_left, lower @ limits, upper @ limits, (lower[:, : len(matters)], upper[:, : len(matters)])
    )


def without_singleton_rows(
    program: Program, eligible: np.ndarray | bool = True
) -> tuple[Program, np.ndarray, sparse.csr_array]:
    """The program with such `eligible` rows as bounds, and without rows that have no limit.

    Also returns the rows that are left, and the matrix that takes the multipliers of its stacked limits back
    to the duals of the original rows.
    """
    is_left, lower, upper, sources = row_bounds(program, eligible)
    rows = np.flatnonzero(is_left)
    stacking = sparse.vstack([picker(rows, np.ones(len(rows)), len(is_left)), *sources], format="csr")
    return replace(program.rows(rows), lower=lower, upper=upper), rows, stacking.T


def _bounds_from_rows(
    program: ParametricProgram, ranges: Ranges, eligible: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array, sparse.csr_array]:
    """The rows that are left, and the matrices that pick each column's two bounds from the stacked limits.

    A bound stays one affine function, so a row that is the tightest only at times stays a row. So does an
    equation that depends on the plan.
    """
    limits, (height, width), starts = program.limits, program.matrix.shape, program.matrix.indptr
    moves = abs(limits.coefficients[:height]) @ (limits.factor != NONE) > 0
    rows = np.flatnonzero(eligible & (np.diff(starts) == 1) & ~(program.at_least & program.at_most & moves))
    is_needed, sides = np.zeros(height, dtype=bool), []
    for sign in (-1.0, 1.0):  # Lower bounds are found as the upper bounds of the negated variables.
        is_upper = sign * program.matrix.data[starts[rows]] > 0
        own = rows[np.where(is_upper, program.at_most[rows], program.at_least[rows])]
        column, scale = program.matrix.indices[starts[own]], 1 / program.matrix.data[starts[own]]
        source, factor = height + width * int(sign > 0) + np.arange(width), np.ones(width)
        (own_least, bound), (least, most) = (
            limits.combined(picker(places, sign * weights, len(limits))).range(*ranges)
            for places, weights in ((source, factor), (own, scale))
        )
        order = np.lexsort((least, most, column))
        best = order[np.diff(column[order], prepend=-1) > 0]
        best = best[most[best] <= own_least[column[best]]]
        source[column[best]], factor[column[best]], bound[column[best]] = own[best], scale[best], most[best]
        is_needed[np.delete(own, np.r_[best, np.flatnonzero(least >= bound[column])])] = True
        sides.append(picker(source, factor, len(limits)))
    return np.delete(np.arange(height), rows[~is_needed[rows]]), sides[0], sides[1]


def _duplicates(
    columns: sparse.csr_array, group: np.ndarray | int, eligible: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's merged column, each of those one's first member, and each column's multiple of that."""
    filled, lead = np.diff(columns.indptr) > 0, np.ones(columns.shape[0])
    lead[filled] = columns.data[columns.indptr[:-1][filled]]
    keys = mix(row_hashes(scale_rows(columns, 1 / lead)), group)
    keys[~eligible] = np.flatnonzero(~eligible)
    merged, first = first_of_each(keys)
    return merged, first, lead / lead[first][merged]
