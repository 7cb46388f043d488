"""Solving a program's equations for the columns that are hardly ever at a bound, as the flows of a grid are.

What is left are limits on linear functions of the other columns, whose coefficients are the shift factors.
They are never all formed: a sparse factorization gives every limit's value, or one limit's factors, at once.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import splu

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.arrays import column_components, first_of_each, reduce_rows, row_hashes, scale_rows
from pypsa_coopt.solver.decomposition.parametric import NONE, ParametricProgram
from pypsa_coopt.solver.program import Program


class CsrRows(NamedTuple):
    """A CSR matrix. Unsigned indices spare compiled code its test for negative ones."""

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray) -> CsrRows:
        matrix = sparse.csr_array(matrix)
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data * 1.0)


class Elimination(NamedTuple):
    """`matrix[equations, flows] = (1 + lower) @ (1 / pivots + upper)`.

    The limits are numbered: first the bounds of the `flows`, then the `other_rows`.
    """

    flows: np.ndarray
    equations: np.ndarray
    other_rows: np.ndarray
    lower: CsrRows
    upper: CsrRows
    pivots: np.ndarray
    flows_in_other_rows: CsrRows


class Structure(NamedTuple):
    """All that the kernel needs of a matrix."""

    elimination: Elimination
    columns: CsrRows
    """The transposed matrix."""
    at_least: np.ndarray
    at_most: np.ndarray
    shape_of: np.ndarray
    """Columns in proportion, as the plants at one bus are, have one shape. Flows have -1."""
    scale: np.ndarray
    """Each column as a multiple of its shape."""
    shapes: CsrRows


def structure_of(program: ParametricProgram) -> Structure:
    matrix, at_least, at_most, limits = program.matrix, program.at_least, program.at_most, program.limits
    is_free = np.diff(program.costs.coefficients.indptr) == 0
    moves = np.logical_or(*program.unstack(abs(limits.coefficients) @ (limits.factor != NONE) > 0)[1:])
    columns = matrix.T.tocsr()
    is_equation = at_least & at_most
    # A lone column with room both ways, as a phase shift is, only gives its equation a range.
    _, lower, upper = program.unstack(limits.coefficients @ (limits.factor == NONE) + limits.infinite)
    is_range = is_free & ~moves & (np.diff(columns.indptr) == 1) & (lower < 0) & (upper > 0)
    ties = is_equation.copy()
    ties[columns[is_range].indices] = False
    equations = reduce_rows(np.add, columns, ties[columns.indices].astype(np.int32), 0)
    is_flow = is_range | (is_free & (equations > 2))
    # A branch that is yet to be built, and that lies in no loop, would be at a bound in every hour.
    radial = np.flatnonzero(is_free & (equations == 2) & ~moves)
    is_flow[radial[_joins(columns[is_flow][:, ties], columns[radial][:, ties], (upper - lower)[radial])]] = (
        True
    )
    flows = np.flatnonzero(is_flow)
    elimination = _eliminate(_Flows(sparse.csr_array(matrix[:, flows]), is_equation))
    elimination = elimination._replace(flows=flows[elimination.flows].astype(np.uint32))

    filled = np.diff(columns.indptr) > 0
    scale = np.ones(len(filled))
    scale[filled] = columns.data[columns.indptr[:-1][filled]]
    scaled = scale_rows(columns, 1 / scale)
    shape_of, first = first_of_each(row_hashes(scaled))
    shape_of[elimination.flows] = -1
    # Copies, as a Dask worker may get read-only arrays, for which Numba would compile again.
    sides = at_least.copy(), at_most.copy()
    return Structure(
        elimination, CsrRows.of(columns), *sides, shape_of.astype(np.int64), scale, CsrRows.of(scaled[first])
    )


def _joins(flows: sparse.csr_array, branches: sparse.csr_array, room: np.ndarray) -> np.ndarray:
    """The widest branches that join the equations which the flows leave apart. Both have a row per column.

    A link beside the grid is no such branch. In place of a line, it would make the elimination unstable.
    """
    if not len(room):
        return np.zeros(0, dtype=np.int64)
    ends, joined, chosen = column_components(flows)[branches.indices].reshape(-1, 2), DisjointSet(), []
    for branch in np.argsort(-room, kind="stable").tolist():
        for end in ends[branch]:
            joined.add(end)
        if joined.merge(*ends[branch]):
            chosen.append(branch)
    return np.array(chosen, dtype=np.int64)


class _Flows:
    """The columns that may be eliminated, comparable by content, since all snapshots have the same."""

    def __init__(self, matrix: sparse.csr_array, is_equation: np.ndarray) -> None:
        self.matrix, self.is_equation = matrix, is_equation
        parts = (matrix.indptr, matrix.indices, matrix.data, is_equation)
        self._content = (matrix.shape, *(part.tobytes() for part in parts))

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flows) and self._content == other._content


@lru_cache(maxsize=8)
def _eliminate(candidates: _Flows) -> Elimination:
    equations = np.flatnonzero(candidates.is_equation)
    flows, rows = _independent(candidates.matrix[equations])
    equations = equations[rows]
    lower = upper = sparse.csr_array((0, 0))
    if len(flows):
        # Of the transpose, since ordering a grid's equations leaves far less fill than ordering its flows.
        factors = splu(sparse.csc_array(candidates.matrix[equations][:, flows].T), permc_spec="COLAMD")
        equations, flows = equations[np.argsort(factors.perm_c)], flows[np.argsort(factors.perm_r)]
        pivots = factors.U.diagonal()
        lower, upper = factors.U.T @ sparse.diags_array(1 / pivots), sparse.diags_array(pivots) @ factors.L.T
    others = np.setdiff1d(np.arange(len(candidates.is_equation)), equations)
    return Elimination(
        flows,
        equations.astype(np.uint32),
        others.astype(np.uint32),
        CsrRows.of(sparse.tril(lower, -1)),
        CsrRows.of(sparse.triu(upper, 1)),
        1 / upper.diagonal(),
        CsrRows.of(candidates.matrix[others][:, flows]),
    )


def _independent(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The columns and rows of a largest regular part. HiGHS finds one when it repairs a basis."""
    height, width = matrix.shape
    nothing = np.zeros(0, dtype=np.int64)
    if not matrix.nnz:
        return nothing, nothing
    zeros, rows = np.zeros(width), np.zeros(height)
    instance = highs.load(Program(zeros, zeros - 1, zeros + 1, matrix, rows, rows, zeros.astype(bool)))
    highs.start_from(instance, np.arange(width + height) < width, foreign=True)
    # If it finds the basis singular only as it factorizes, it reports an error, and has repaired it by then.
    for _ in range(3):
        if (basic := highs.basic_variables(instance)) is not None:
            return np.flatnonzero(basic[:width]), np.flatnonzero(~basic[width:])
    return nothing, nothing
