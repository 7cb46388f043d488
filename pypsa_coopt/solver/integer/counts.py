"""The sums of integer variables that subproblems depend on, such as a line's circuits in a year."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.decomposition.problem import Decomposition
from pypsa_coopt.solver.integer.rounding import IntegerColumns
from pypsa_coopt.solver.program import Program


class Counts:
    """One for each total that holds an integer which `master` leaves free, or the size tied to one."""

    def __init__(self, problem: Decomposition, master: Program, point: np.ndarray) -> None:
        """`point` is any that meets the master's rows."""
        self.master = master
        integers, width = IntegerColumns(master), len(master.cost)
        is_free = master.integer & (master.lower < master.upper)
        seen = np.diff(problem.totals.tocsc().indptr) > 0
        # The master prices a size against the cuts, so rows and costs for a count must be on sizes too.
        by_size = seen[integers.partner]
        size = np.where(is_free, np.where(by_size, integers.partner, np.arange(width)), -1)
        members = sparse.csr_array(problem.totals @ picker(size, np.ones(width), width).T)
        self._members = members[np.diff(members.indptr) > 0]
        self.slopes = self._members @ picker(size, np.where(by_size, 1 / integers.ratio, 1.0), width)
        """The change in each count for a change in the master's variables."""
        self.price = _shared_out(self._members, integers.price)
        self.first_members = self._members.indices[self._members.indptr[:-1]]
        self._offset = self.slopes @ point - self.at(point)

    def at(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(self._members @ point)

    def between(self, least: np.ndarray, most: np.ndarray) -> Program:
        """The master with rows that limit the counts."""
        master, offset, open_side = self.master, self._offset, np.full(len(least), np.inf)
        return replace(
            master,
            matrix=sparse.vstack([master.matrix, self.slopes, self.slopes], format="csr"),
            row_lower=np.concatenate([master.row_lower, least + offset, -open_side]),
            row_upper=np.concatenate([master.row_upper, open_side, most + offset]),
        )


def _shared_out(members: sparse.csr_array, prices: np.ndarray) -> np.ndarray:
    """What one more in a count alone costs: a circuit in the last year, or bringing one forward."""
    left, shares = prices.copy(), np.zeros(members.shape[0])
    spans = list(pairwise(members.indptr))
    for count in np.argsort(-np.diff(members.indptr), kind="stable"):
        columns = members.indices[slice(*spans[count])]
        shares[count] = left[columns].min()
        left[columns] -= shares[count]
    return shares
