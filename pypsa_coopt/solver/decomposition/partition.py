"""Finding the subproblems: groups of operating variables that share no row, bar a few rows that span many."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import column_components, entry_rows
from pypsa_coopt.solver.program import Program

_MOST_BUDGETS_PER_SUBPROBLEM = 24
# Smaller groups, such as islands and lone variables, are not worth a call to the solver.
_FEWEST_COLUMNS = 150
_MANY_SUBPROBLEMS = 400


@dataclass(frozen=True)
class Partition:
    subproblem: np.ndarray
    """Each column's subproblem, or -1 for the master's."""
    linking: np.ndarray
    """The rows that hold variables of several subproblems."""

    @property
    def count(self) -> int:
        return int(self.subproblem.max(initial=-1)) + 1


def partition(program: Program, snapshot: np.ndarray) -> Partition:
    """A row over two snapshots, as a storage balance is, joins them. A wider one links subproblems instead.

    Where that would give a subproblem too many links, the narrowest of them join their subproblems too.
    """
    operating = np.flatnonzero(snapshot >= 0)
    subproblem = np.full(len(snapshot), -1, dtype=np.int32)
    if not len(operating):
        return Partition(subproblem, np.zeros(0, dtype=np.int64))
    matrix, snapshot = program.matrix[:, operating], snapshot[operating]
    rows = np.flatnonzero((np.diff(matrix.indptr) > 1) & np.isfinite(program.limit))
    matrix = matrix[rows]
    spans = np.diff(_touched(matrix, snapshot).indptr)
    widest_joining = 2
    while True:
        wide = spans > widest_joining
        bundled = _bundled(column_components(matrix[~wide]), snapshot)
        touched = _touched(matrix[wide], bundled)
        linking = np.diff(touched.indptr) > 1
        if np.bincount(touched[linking].indices).max(initial=0) <= _MOST_BUDGETS_PER_SUBPROBLEM:
            break
        widest_joining = max(2 * widest_joining, spans[wide][linking].min())
    subproblem[operating] = bundled
    return Partition(subproblem, rows[wide][linking])


def _touched(matrix: sparse.csr_array, group: np.ndarray) -> sparse.csr_array:
    """Rows by groups of columns, with an entry wherever they meet."""
    entries = (np.ones(matrix.nnz, dtype=bool), (entry_rows(matrix), group[matrix.indices]))
    return sparse.csr_array(entries, shape=(matrix.shape[0], group.max() + 1))


def _bundled(component: np.ndarray, snapshot: np.ndarray) -> np.ndarray:
    """In the order of their snapshots. A small component goes with the largest of its snapshot."""
    size = np.bincount(component)
    start = np.full(len(size), snapshot.max())
    np.minimum.at(start, component, snapshot)
    order = np.lexsort((-size, start))
    opens = np.r_[True, np.diff(start[order]) > 0] | (size[order] >= _FEWEST_COLUMNS)
    subproblem = np.empty(len(size), dtype=np.int32)
    subproblem[order] = np.cumsum(opens) - 1
    return _neighbours_joined(subproblem[component])


def _neighbours_joined(subproblem: np.ndarray) -> np.ndarray:
    """Thousands of tiny subproblems would spend their time in calls, and swamp the master with cuts."""
    size = np.bincount(subproblem)
    if len(size) <= _MANY_SUBPROBLEMS:
        return subproblem
    columns = min(len(subproblem) // _MANY_SUBPROBLEMS, 4 * _FEWEST_COLUMNS)
    return np.unique((np.cumsum(size) - size) // columns, return_inverse=True)[1][subproblem]
